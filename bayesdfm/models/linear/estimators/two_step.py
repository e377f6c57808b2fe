"""Parameters of a linear model from principal components, and their normalisation."""

import itertools

import numpy as np
from scipy import linalg

from bayesdfm.core.orientation import Orientation
from bayesdfm.data.spreading import spread_out
from bayesdfm.models.linear.parts.mean import free_effects, moved
from bayesdfm.models.linear.structure import LinearStructure
from bayesdfm.primitives.components.extraction import (
    components_for_regressions,
)
from bayesdfm.primitives.components.rows import mean_squares, row_weights, well_seen
from bayesdfm.primitives.components.stock_watson import Rounds
from bayesdfm.primitives.dynamics import var
from bayesdfm.primitives.regression.least_squares import regress
from bayesdfm.primitives.statespace.linear import LinearParameters
from bayesdfm.primitives.statespace.parameters import rotated, variance_floor

_MAX_ROOT = 0.995
_RECENTRINGS = 5  # at most; in a narrow panel, a wrong mean bends the components


def two_step_parameters(
    structure: LinearStructure, rounds: Rounds, variant: int = 0
) -> LinearParameters:
    """Estimate as Doz, Giannone and Reichlin (2011) do. A period counts by what is known in it.

    A `variant` above zero takes other combinations of the components, as a start for EM.
    Any links are zero.
    """
    values, free = structure.values(), structure.free_loadings
    factors, known = _components(structure, values, rounds, variant)
    slopes, residuals = _regress(structure, values, factors, known, np.zeros(len(free)))
    loadings, variance = slopes[:, 1:].copy(), mean_squares(residuals, known.max(axis=1))
    panel = structure.panel
    variance = np.maximum(
        variance / panel.squares, 1000 * variance_floor(values) / structure.spread**2
    )
    variance = np.maximum(variance, structure.noise_floor())
    ar = np.zeros((len(variance), structure.noise_order))
    if ar.size:
        product = np.nansum(residuals[1:] * residuals[:-1], axis=0)
        ar[:, 0] = (product / (np.nansum(residuals**2, axis=0) + variance)).clip(-0.99, 0.99)
        # A series never seen twice in a row has a flat likelihood at zero.
        ar[panel.indirect, 0] = 0.3 ** (3 / panel.lengths[panel.indirect])
        ar[list(panel.sums), 0] = 0
        ar *= structure.free_ar

    coefficients, shock = dynamics_of(structure, factors, known, loadings, variance)
    variance, links = variance * (1 - (ar**2).sum(axis=1)), np.zeros(len(structure.pairs))
    return LinearParameters(loadings, ar, variance, coefficients, shock, links)


def dynamics_of(
    structure: LinearStructure,
    factors: np.ndarray,
    known: np.ndarray,
    loadings: np.ndarray,
    variance: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Fit each block's VAR to estimated factors (T, r), of which a share (T, r) is known."""
    r = structure.n_factors
    coefficients, shock = np.zeros((r, r * structure.lags)), np.zeros((r, r))
    for block, columns, rank in structure.spans():
        projection = np.linalg.pinv(loadings[:, block])
        error = float(np.linalg.norm((projection * variance) @ projection.T, 2))
        lags = len(columns) // len(projection)
        fitted = _dynamics(factors[:, block], known[:, block].min(axis=1), lags, rank, error)
        coefficients[block, columns], shock[block, block] = fitted
    return coefficients, shock


def centred(structure: LinearStructure) -> LinearStructure:
    """Estimate the means that are free, by regressions on the components and a constant."""
    free = free_effects(structure)
    for _ in range(_RECENTRINGS * bool(structure.estimated_means)):
        values, effects = structure.values(), np.zeros(free.shape)
        factors, known = _components(structure, values, Rounds.START, 0)
        slopes, _ = _regress(structure, values, factors - factors.mean(axis=0), known, free[:, 0])
        effects[:, 0] = slopes[:, 0]
        structure = moved(structure, effects)
        if np.abs(effects).max() < 0.01 * np.nanstd(values, axis=0).mean() * len(free) ** 0.5:
            break
    return structure


def _regress(
    structure: LinearStructure,
    values: np.ndarray,
    factors: np.ndarray,
    known: np.ndarray,
    constant: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the slopes on a constant, where that is marked, and on the factors; and residuals."""
    lags, free = structure.loading_lags, np.c_[constant, structure.free_loadings]
    lagged, ones = var.lag_matrix(np.pad(factors, ((lags, 0), (0, 0))), lags), np.ones(len(values))
    weights = row_weights(known.max(axis=1), lags)
    slopes, residuals = regress(values, np.c_[ones, factors, lagged], free, weights)
    for i in structure.panel.indirect:
        summed = structure.panel.added_up(i, np.c_[factors, lagged])
        slopes[[i]], residuals[:, [i]] = regress(
            values[:, [i]], np.c_[ones, summed], free[[i]], weights
        )
    return slopes, residuals


def normalise(
    structure: LinearStructure, parameters: LinearParameters, orientation: Orientation | None = None
) -> LinearParameters:
    """Give the factors unit variance and a sign, and where no zeros forbid it a rotation.

    Rotated factors are uncorrelated; by default with orthogonal loadings of decreasing size.
    """
    r, blocks = structure.n_factors, rotatable(structure)
    transition = var.companion(parameters.coefficients)
    shocks = np.pad(parameters.shock, (0, len(transition) - r))
    covariance = var.stationary_covariance(transition, shocks)
    basis = np.diag(np.diag(covariance)[:r] ** 0.5)
    for block in blocks:
        values, vectors = np.linalg.eigh(covariance[block, block])
        root = vectors * np.sqrt(values.clip(1e-12 * values.max()))
        turn = np.linalg.svd(parameters.loadings[:, block] @ root, full_matrices=False)[2]
        basis[block, block] = root @ turn.T
    groups = [np.arange(r)[block] for block in blocks]
    turn = (orientation or Orientation()).turn(parameters.loadings[:, :r] @ basis, groups)
    return rotated(parameters, basis @ turn)


def rotatable(structure: LinearStructure) -> list[slice]:
    """Return the blocks whose factors all load on the same series."""
    free = structure.free_loadings
    return [x for x, _, _ in structure.spans() if (free[:, x] == free[:, x][:, :1]).all()]


def _components(
    structure: LinearStructure, values: np.ndarray, rounds: Rounds, variant: int
) -> tuple[np.ndarray, np.ndarray]:
    """Take each run of factors with the same series from what the earlier runs left.

    Return the factors (T, r), and the share (T, r) of each that is known.
    """
    free, panel = structure.free_loadings > 0, structure.panel
    found, known = np.zeros((2, len(values), structure.n_factors))
    left, indirect = spread_out(panel, values), np.isin(np.arange(len(free)), panel.indirect)
    for _, run in itertools.groupby(range(structure.n_factors), lambda k: free[:, k].tobytes()):
        ks = list(run)
        members = free[:, ks[0]]
        # Beside many monthly series, one or two weekly ones are mostly their own noise.
        enough = max(len(ks), (members & indirect).sum() * panel.cumulates)
        used = members & ~indirect if (members & ~indirect).sum() >= enough else members
        count = min(len(ks) + min(variant, 3), used.sum(), len(left))
        own = components_for_regressions(left[:, used], count, structure.fill, rounds)
        factors, known[:, ks] = own.factors, own.known[:, None]
        if count > len(ks):
            factors = factors @ _mixture(count, len(ks), variant)
        found[:, ks] = factors[:, np.arange(len(ks)) % factors.shape[1]]
        if ks[-1] + 1 < structure.n_factors:
            left[:, members] = regress(left[:, members], factors)[1]
    return found, known


def _mixture(count: int, wanted: int, variant: int) -> np.ndarray:
    """Pass over the last component wanted for the next one, or else mix them all at random."""
    if variant == 1:
        return np.delete(np.eye(count), wanted - 1, axis=1)
    return np.linalg.qr(np.random.default_rng(variant).standard_normal((count, wanted)))[0]


def _dynamics(
    factors: np.ndarray, known: np.ndarray, lags: int, shocks: int, error: float
) -> tuple[np.ndarray, np.ndarray]:
    """Fit a stationary VAR to factors whose estimation error has at most variance `error`."""
    r = factors.shape[1]
    if shocks == r:
        coefficients, covariance = var.fit_var(factors, lags, row_weights(known, lags))
    else:
        # Each lag adds at least `shocks` dimensions; others count if error cannot explain them.
        factors = factors[well_seen(known)]
        past = var.lag_matrix(factors, lags)
        strong = (linalg.svdvals(past) ** 2 > 2 * error * len(past)).sum()
        rank = max(r + (lags - 1) * shocks, strong)
        coefficients, covariance = var.yule_walker(factors, lags, rank)
    root = var.leading_root(covariance + 1e-8 * np.eye(r), shocks)
    return var.damped(coefficients, _MAX_ROOT), root @ root.T
