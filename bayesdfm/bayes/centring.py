"""How far to centre the weights of each random walk (Papaspiliopoulos, Roberts and Sköld, 2007).

A weight that the data determine samples best as it is, and one that they do not as a multiple of
its scale. This is a choice of coordinates, and leaves the posterior as it is.
"""

import numpy as np

from bayesdfm.primitives.statespace.cells import common_part
from bayesdfm.primitives.statespace.linear import LinearParameters
from bayesdfm.results.linear_paths import run
from bayesdfm.results.posterior_setup import PosteriorSetup


def centring(setup: PosteriorSetup, start: LinearParameters) -> dict[str, np.ndarray]:
    """Return, by name, the data's share from 0 to 1 in the precision of each weight."""
    r, states = setup["n_factors"], run(setup.data(), start).smoothed.means
    errors = setup.values() - common_part(states, start.loadings, r, setup.sums())
    spread, seen, factors = np.nanstd(errors, axis=0) + 1e-8, ~np.isnan(errors), states[:, :r]
    errors = np.nan_to_num(errors / spread)
    regressors = (seen / spread)[:, setup["drifting"], None] * factors[:, None]
    return {
        "drift_z": _share(
            setup.basis, regressors * errors[:, setup["drifting"], None], regressors**2
        ),
        "noise_volatility_z": _share(setup.basis, (errors**2).clip(max=9) - seen, 2.0 * seen),
    }


def _share(basis: np.ndarray, score: np.ndarray, information: np.ndarray) -> np.ndarray:
    """Take each period's score and information for a path; use the least scale that they allow."""
    score, information = np.tensordot(basis.T, score, 1), np.tensordot(basis.T**2, information, 1)
    ratios = np.multiply.outer(np.r_[0, np.geomspace(0.01, 1, 20)] ** 2, information)
    fit = (score**2 / (information + 1e-12) * ratios / (1 + ratios) - np.log1p(ratios)).sum(axis=1)
    least = (fit >= fit.max(axis=0) - 8).argmax(axis=0)
    ratio = np.take_along_axis(ratios, least[None, None], axis=0)[0]
    return ratio / (1 + ratio)
