"""A mean that drifts: each observation moves it a small share of the way toward itself.

This is the steady-state filter of a random walk in noise. With bounded observations it is the
robust, observation-driven level of Harvey and Luati (2014).
"""

from typing import NamedTuple

import numpy as np

from bayesdfm.internals.hints import Floats, Floats1, Floats2
from bayesdfm.internals.jit import kernel


class MovingMeans(NamedTuple):
    """Each (n, T)."""

    means: Floats  # given earlier periods
    slopes: Floats  # their derivatives for the gain


@kernel
def moving_means(values: Floats2, steps: Floats2, start: Floats1, gain: float) -> MovingMeans:
    """Move each mean by `gain` times its error.

    `values` (n, T) are finite. `steps` holds the periods that each stands for, zero if absent.
    """
    n, periods = values.shape
    out = MovingMeans(np.empty((n, periods)), np.empty((n, periods)))
    level, slope = start.copy(), np.zeros(n)
    for t in range(periods):
        for i in range(n):
            out.means[i, t], out.slopes[i, t] = level[i], slope[i]
            move = steps[i, t] * (values[i, t] - level[i])
            slope[i] += move - gain * steps[i, t] * slope[i]
            level[i] += gain * move
    return out
