"""Random walks as sums of their first eigenfunctions, which are cosines.

A walk here has mean zero over its T periods, and a mean square of one in expectation.
"""

import numpy as np

from bayesdfm.internals.hints import Floats


def step_sd(periods: int) -> float:
    """Return the standard deviation of one step."""
    return float(np.sqrt(6 * periods / (periods**2 - 1)))


def cosine_basis(periods: int, count: int) -> Floats:
    """Return the (T, count) matrix that turns standard normal weights into a walk.

    With T - 1 columns the walk is exact. Column k has k half waves.
    """
    frequency = np.pi * np.arange(1, count + 1) / periods
    waves = np.sqrt(2 / periods) * np.cos(np.outer(np.arange(periods) + 0.5, frequency))
    return waves * step_sd(periods) / (2 * np.sin(frequency / 2))


def omitted_part(basis: Floats, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    """Draw what a basis leaves out of walks, shape (T, *shape)."""
    walk = step_sd(len(basis)) * rng.standard_normal((len(basis), int(np.prod(shape)))).cumsum(0)
    walk -= walk.mean(axis=0) + basis / (basis**2).sum(axis=0) @ (basis.T @ walk)
    return walk.reshape(len(basis), *shape)


def continued(walk: Floats, periods: int, rng: np.random.Generator) -> Floats:
    """Cut walks of shape (T, ...) to `periods` rows, or draw the further steps."""
    steps = rng.standard_normal((max(periods - len(walk), 0), *walk.shape[1:]))
    return np.concatenate([walk[:periods], walk[-1] + step_sd(len(walk)) * steps.cumsum(axis=0)])
