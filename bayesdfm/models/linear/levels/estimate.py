"""EM for cycles and trends.

A random walk is an autoregression whose root is all but one, so the usual filter serves. Each step
regresses the series on the factors and a line, and then splits the factors anew, which saves EM
from turning them a little at a time.

The split is Johansen's, and not the likelihood's own. That would choose the trends by how little
their steps persist, and on real data lets a slow change in growth into the cycles. So the iteration
ends near the likelihood's maximum, and not at it.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg

from bayesdfm.core.levels import Panic, principal_axes
from bayesdfm.core.results.optimum import Convergence
from bayesdfm.errors import SpecificationError
from bayesdfm.models.linear.filtering import run
from bayesdfm.models.linear.kernels import PLAIN
from bayesdfm.models.linear.structure import LinearStructure
from bayesdfm.primitives.dynamics import var
from bayesdfm.primitives.dynamics.cointegration import split, straight_lines
from bayesdfm.primitives.regression.least_squares import masked_solve
from bayesdfm.primitives.statespace.linear import LinearParameters
from bayesdfm.primitives.statespace.parameters import rotated

UNIT_ROOT = 1 - 1e-6
_LEAST_GAIN = 1e-4  # for each cell
_MAX_AR, _FLOOR = 0.98, 1e-4


def anchored(start: Panic, chosen: bool) -> Panic:
    """See that series with stationary noise tell the trends' level, or rounding ruins the filter.

    If too many random walks were `chosen` by tests, the smallest of them become AR(1).
    """
    loadings, walking = start.loadings[:, -start.n_trends :], list(start.walking)
    spread = np.nanstd(start.structure.values() - start.factors @ start.loadings.T, axis=0)
    while True:
        steady = np.delete(loadings, walking, axis=0)
        sizes, axes = np.linalg.eigh(steady.T @ steady)
        if sizes[0] > (0.01 if chosen else 1e-6) or not walking:
            return replace(start, walking=walking)
        if not chosen:
            raise SpecificationError(
                "random_walks leaves no series to follow one of the trends. Leave out one for each."
            )
        walking.pop(int(np.argmax((np.abs(loadings @ axes[:, 0]) / spread)[walking])))


def climb(
    start: Panic, lags: int, max_iter: int, tol: float
) -> tuple[LinearStructure, LinearParameters, Convergence]:
    """Iterate from PANIC's estimate while the likelihood clearly rises."""
    (periods, r), n = start.factors.shape, len(start.loadings)
    # One lag more than the VAR's puts all that the steps need into one period's state.
    structure = LinearStructure(
        **vars(start.structure.on(start.calm())), blocks=[[0, r, r]], lags=lags + 1, loading_lags=0,
        noise_order=1, free_loadings=np.ones((n, r)), parts=PLAIN,
    )  # fmt: skip
    padded = np.pad(start.factors, ((lags, 0), (0, 0)), "edge")
    means = np.hstack([padded[lags - k :][:periods] for k in range(lags + 1)])
    covariances, path = np.zeros((periods, *means.shape[1:] * 2)), list[float]()
    walking = np.isin(range(n), start.walking)
    roots = np.where(walking, 1.0, 0.5)
    least = max(tol, _LEAST_GAIN) * np.isfinite(structure.panel.values).sum()
    for _ in range(max_iter + 1):
        structure, x = _step(structure, means, covariances, roots, walking, start.n_trends)
        found, m = run(structure.data(), x), len(means.T)
        if converged := bool(path) and not found.loglikelihood > path[-1] + least:
            break
        best = structure, x
        path.append(found.loglikelihood)
        means, roots = found.smoothed.means[:, :m], x.noise_ar[:, 0]
        covariances = found.smoothed.covariances[found.smoothed.node, :m, :m]
    reason = f"the gain became small after {len(path) - 1} iterations"
    structure = replace(best[0], lags=lags, panel=start.structure.panel)
    x = _normalised(r, best[1]._replace(coefficients=best[1].coefficients[:, :-r]), start.n_trends)
    reason = reason if converged else f"it reached {max_iter=}"
    return structure, x, Convergence(np.array(path), converged, reason)


def _normalised(r: int, x: LinearParameters, n_trends: int) -> LinearParameters:
    """Give the cycles and the trends' steps unit variance, and each orthogonal loadings."""
    transition = var.companion(x.coefficients)
    k, shock = r - n_trends, np.pad(x.shock, (0, len(transition) - r))
    spreads = var.stationary_covariance(transition, shock)[:k, :k], x.shock[k:, k:]
    basis = linalg.block_diag(*map(np.linalg.cholesky, spreads))
    return rotated(x, basis @ principal_axes(x.loadings @ basis, n_trends))


def normal_equations(
    structure: LinearStructure, x: LinearParameters, walking: list[int]
) -> np.ndarray:
    """Return the information (n, 2 + r, 2 + r) on each series' line and loadings."""
    smoothed, m = run(structure.data(), x).smoothed, 2 * structure.n_factors
    covariances = smoothed.covariances[smoothed.node, :m, :m]
    moments = _pair_moments(structure.values(), smoothed.means[:, :m], covariances)
    normal = _filtered(moments, x.noise_ar[:, 0])[:, 1:, 1:]
    normal[walking, 0, 0] += 1  # a random walk has no level to estimate
    return normal / x.noise_variance[:, None, None]


def _pair_moments(values: np.ndarray, means: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """Sum the products of ``[y, 1, t, f]`` now and a period before, where a series has both.

    `means` (T, 2r) and `covariances` are those of f then. The shape is (n, 2, 3 + r, 2, 3 + r).
    """
    (periods, n), r = values.shape, means.shape[1] // 2
    lines, z = straight_lines(periods), np.zeros((periods - 1, 2, 3 + r))
    z[:, 0, 1:], z[:, 1, 1:] = np.c_[lines[1:], means[1:, :r]], np.c_[lines[:-1], means[1:, r:]]
    products = np.einsum("tau,tbv->taubv", z, z)
    products[:, :, 3:, :, 3:] += covariances[1:].reshape(-1, 2, r, 2, r)
    pairs = np.stack([values[1:], values[:-1]]).transpose(2, 0, 1)
    seen = ~np.isnan(pairs).any(axis=1)
    pairs, out = np.nan_to_num(pairs) * seen[:, None], np.tensordot(seen, products, 1)
    cross = np.tensordot(pairs, z, 1)
    out[:, :, 0], out[..., 0] = cross, cross.transpose(0, 2, 3, 1)
    out[:, :, 0, :, 0] = pairs @ pairs.mT
    return out.reshape(n, 2, 3 + r, 2, 3 + r)


def _filtered(moments: np.ndarray, roots: np.ndarray) -> np.ndarray:
    """Return the normal equations (n, 3 + r, 3 + r) after filtering out the noise's persistence."""
    taps = np.c_[np.ones(len(roots)), -roots]
    return np.einsum("ia,iaubv,ib->iuv", taps, moments, taps)


def _step(
    structure: LinearStructure,
    means: np.ndarray,
    covariances: np.ndarray,
    roots: np.ndarray,
    walking: np.ndarray,
    n_trends: int,
) -> tuple[LinearStructure, LinearParameters]:
    values, r, lags = structure.values(), structure.n_factors, structure.lags - 1
    moments = _pair_moments(values, means[:, : 2 * r], covariances[:, : 2 * r, : 2 * r])
    normal = _filtered(moments, np.where(walking, 1.0, roots))
    free = np.c_[~walking, np.ones((len(roots), 1 + r))]
    slopes = masked_solve(normal[:, 1:, 1:], normal[:, 1:, 0], free)
    error = np.c_[np.ones(len(roots)), -slopes]
    squares = np.einsum("iu,iaubv,iv->iab", error, moments, error)
    roots = np.where(walking, 1.0, (squares[:, 0, 1] / squares[:, 1, 1]).clip(-_MAX_AR, _MAX_AR))
    variance = squares[:, 0, 0] - 2 * roots * squares[:, 0, 1] + roots**2 * squares[:, 1, 1]
    variance = (variance / moments[:, 0, 1, 0, 1]).clip(_FLOOR)
    z = np.c_[straight_lines(len(values)), means]
    slopes[walking, 0] = np.nanmean(values - z[:, : 2 + r] @ slopes.T, axis=0)[walking]

    second = z[lags:].T @ z[lags:]
    second[2:, 2:] += covariances[lags:].sum(axis=0)
    found, k = split(second, r, n_trends), r - n_trends
    loadings = slopes[:, 2:] @ np.linalg.inv(found.turn)
    mean, drifts = structure.scale * (slopes[:, :2] + loadings @ found.lines).T
    coefficients = np.zeros((r, lags + 1, r))
    coefficients[:k, :lags, :k] = found.coefficients.reshape(k, lags, k)
    coefficients[k:, 0, k:] = UNIT_ROOT * np.eye(n_trends)
    noise = roots.clip(max=UNIT_ROOT)[:, None], variance
    return (
        replace(structure, mean=structure.mean + mean, drifts=structure.drifts + drifts),
        LinearParameters(loadings, *noise, coefficients.reshape(r, -1), found.shock),
    )
