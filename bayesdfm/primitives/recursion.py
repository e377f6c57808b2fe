"""Paths of a vector autoregression."""

import numpy as np

from bayesdfm.primitives.jit import Floats


def run_var(coefficients: Floats, shocks: Floats) -> Floats:
    """Run a VAR with (r, r * p) coefficients from zero, on shocks (T, ..., r)."""
    r, m = coefficients.shape
    out, state = shocks.copy(), np.zeros((*shocks.shape[1:-1], m))
    for row in out if m else ():
        row += state @ coefficients.T
        state = np.concatenate([row, state[..., : m - r]], axis=-1)
    return out
