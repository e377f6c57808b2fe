"""A mean that drifts: each observation moves it a small share of the way toward itself.

This is the steady-state filter of a random walk in noise. With bounded observations it is the
robust, observation-driven level of Harvey and Luati (2014).
"""

import numpy as np

from bayesdfm.internals.jit import Floats, Floats1, Floats2, kernel


@kernel
def drifting_means(values: Floats2, steps: Floats2, start: Floats1, gain: float) -> Floats:
    """Return the means given earlier periods, and their derivatives for `gain`: (2, n, T).

    `values` (n, T) are finite. `steps` holds the periods that each stands for, zero if absent.
    """
    n, periods = values.shape
    out, level, slope = np.empty((2, n, periods)), start.copy(), np.zeros(n)
    for t in range(periods):
        for i in range(n):
            out[0, i, t], out[1, i, t] = level[i], slope[i]
            move = steps[i, t] * (values[i, t] - level[i])
            slope[i] += move - gain * steps[i, t] * slope[i]
            level[i] += gain * move
    return out
