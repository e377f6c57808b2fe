"""The scale, signs and rotation of the factors that suit the user's own priors.

The data cannot tell those, so by default they are held at the EM estimate's. A prior which makes
that estimate implausible has to move them, or it would lose to a mere convention.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import optimize

from bayesdfm.aliases import Priors
from bayesdfm.models.linear.estimators.start import Start
from bayesdfm.models.linear.parts.base import Coords
from bayesdfm.models.linear.structure import LinearStructure, mixable
from bayesdfm.primitives.masks import spread
from bayesdfm.primitives.statespace.linear import LinearParameters
from bayesdfm.primitives.statespace.parameters import rotated

Moments = Mapping[str, tuple[np.ndarray, np.ndarray]]  # the middle and the spread of some priors
_PLAUSIBLE = 4.0  # mean square distance from a prior's middle, in its spreads


def conforming(start: Start, coords: Coords, priors: Priors) -> Start:
    """Return a start as it is, or else the equivalent one that the priors like best."""
    from bayesdfm.sampling.variables import prior_moments

    moments = prior_moments(
        coords, {"loadings": ("series", "factor"), "shock_sd": ("factor",)}, priors
    )
    return replace(start, parameters=_turned(start.structure, start.parameters, moments))


def signed_as_priors(start: Start, coords: Coords, priors: Priors) -> Start:
    """Mirror each factor of a hierarchy that the priors clearly want the other way round."""
    from bayesdfm.sampling.variables import prior_moments

    n, free, loadings = len(start.held), start.levels.free, start.levels.loadings.copy()
    dims = {"loadings": ("loading",), "factor_loadings": ("link",)}
    pulls = np.zeros(loadings.shape)
    for name, (middle, sd) in prior_moments(coords, dims, priors).items():
        rows = slice(n) if name == "loadings" else slice(n, None)
        pulls[rows][free[rows] > 0] = middle / sd**2 * (np.abs(middle) > 0.3 * sd)
    for k in reversed(range(loadings.shape[1])):  # a factor's own links follow its sign
        if loadings[:, k] @ pulls[:, k] < -2:
            loadings[:, k], loadings[n + k] = -loadings[:, k], -loadings[n + k]
    return replace(start, hierarchy=start.levels._replace(loadings=loadings))


def _turned(
    structure: LinearStructure, start: LinearParameters, moments: Moments
) -> LinearParameters:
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
