"""The streams of random numbers behind a result. Saved fits need each to keep its number."""

from enum import IntEnum

import numpy as np


class Stream(IntEnum):
    """What is drawn from a fit's seed."""

    PATHS = 1  # of factors and regimes, given the data
    PREDICTIONS = 2
    NOISE = 3  # of cells, given such paths
    FURTHER_STEPS = 4  # of random walks, past the fitted periods
    POSTERIOR_PANELS = 5
    PRIOR_PANELS = 6
    FAST_DRIFT = 7  # what the cosines omit
    SCALES = 8
    UNSEEN_SCALES = 9  # of the shocks that no data bear on
    FACTORS_AHEAD = 10
    WEIGHTS = 11
    MEAN_ERRORS = 12
    FILTERED = 13
    ESTIMATES = 14  # around a maximum of the likelihood
    # An analysis has a seed of its own, so it can use the same numbers.
    BOOTSTRAP = 1
    ROTATIONS = 2


NOISE_WITHIN = 1  # the branch of a stream that draws the noise, beside the states


def generator(seed: int, stream: Stream, *branch: int) -> np.random.Generator:
    """Return the start of a stream, or of a branch of it."""
    return np.random.default_rng([seed, stream, *branch])


def fixed_generator(branch: int = 0) -> np.random.Generator:
    """Return the same numbers every time, for what takes no seed."""
    return np.random.default_rng(branch)
