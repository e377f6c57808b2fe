"""The scale, signs and rotation of the factors that suit the user's own priors.

The data cannot tell those, so by default they are held at the EM estimate's. A prior which makes
that estimate implausible has to move them, or it would lose to a mere convention.
"""

from collections.abc import Mapping

import numpy as np
from scipy import optimize

from bayesdfm.models.linear.bayesian.structure import PosteriorStructure
from bayesdfm.models.linear.structure import mixable
from bayesdfm.primitives.masks import spread
from bayesdfm.primitives.statespace.linear import LinearParameters
from bayesdfm.primitives.statespace.parameters import rotated

Moments = Mapping[str, tuple[np.ndarray, np.ndarray]]  # the middle and the spread of some priors
_PLAUSIBLE = 4.0  # mean square distance from a prior's middle, in its spreads


def conforming(
    structure: PosteriorStructure, start: LinearParameters, moments: Moments
) -> LinearParameters:
    """Return an estimate as it is, or else the equivalent one that the priors like best."""
    allowed, free = mixable(structure), structure.free_loadings > 0

    def squares(x: LinearParameters) -> list[np.ndarray]:
        named = structure.named(x)
        scores = {name: (named[name] - middle) / sd for name, (middle, sd) in moments.items()}
        return [(z[free] if name == "loadings" else z) ** 2 for name, z in scores.items()]

    def basis_of(entries: np.ndarray) -> np.ndarray:
        return spread(entries, allowed)

    def cost(entries: np.ndarray) -> float:
        basis = basis_of(entries)
        sizes = np.linalg.svd(basis, compute_uv=False)
        if sizes[-1] < 1e-5 * sizes[0]:
            return 1e30
        # Larger loadings have more room, without which a prior centred on zero would shrink them.
        room = ("loadings" in moments) * free.sum(axis=0).mean() * np.log(sizes).sum()
        still = 0.01 * ((basis / sizes.mean() - np.diag(np.sign(np.diag(basis)))) ** 2).sum()
        return sum(x.sum() for x in squares(rotated(start, basis))) / 2 - room + still

    if all(x.mean() < _PLAUSIBLE for x in squares(start)):
        return start
    trials = [np.eye(len(allowed))[allowed]]
    if "loadings" in moments:
        middle, sd = moments["loadings"]
        trials.append(_nearest(start.loadings, middle, sd, allowed)[allowed])
    found = min((optimize.minimize(cost, x) for x in trials), key=lambda x: x.fun)
    return rotated(start, basis_of(found.x))


def _nearest(
    loadings: np.ndarray, middle: np.ndarray, sd: np.ndarray, allowed: np.ndarray
) -> np.ndarray:
    """Return the basis (r, r) that brings loadings (n, r) nearest to a prior's middle."""
    basis = np.zeros(allowed.shape)
    for k, column in enumerate(allowed.T):
        x, y = loadings[:, column] / sd[:, [k]], middle[:, k] / sd[:, k]
        basis[column, k] = np.linalg.lstsq(x, y, rcond=None)[0]
    return basis + 0.01 * np.abs(basis).max() * np.diag(np.where(np.diag(basis) < 0, -1, 1))
