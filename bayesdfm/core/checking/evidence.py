"""What the checks look at, for any kind of fit."""

from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from bayesdfm.core.protocols import State
from bayesdfm.data.panel import Panel
from bayesdfm.primitives.regression.least_squares import masked_solve, outer_sums, regress
from bayesdfm.primitives.regression.shared_noise import Standardised

_STEPS = 30


@runtime_checkable
class Whitening(Protocol):
    """A state that knows what its model makes of the noise."""

    def leftovers(self) -> Standardised:
        """Return the noise's shocks, which the model takes to be independent standard normals."""


class Modelled(NamedTuple):
    """What a model allows for already, and its anchors."""

    persistence: bool = False
    tails: bool = False
    volatility: bool = False
    blocks: bool = False  # some of its factors are meant to be narrow
    anchors: tuple[int, ...] = ()
    meant: tuple[str, ...] = ()  # kinds of finding that are no fault here
    remedies: dict[str, str] = {}  # noqa: RUF012  (those that differ from the linear models')


def leftovers_of(state: State, modelled: Modelled) -> Standardised:
    """Take a state's own, or else those of a factor analysis that starts from its loadings."""
    if isinstance(state, Whitening):
        return state.leftovers()
    structure = state.structure
    adjusted, rows = structure.adjusted(), state.loadings[:, : structure.n_factors].copy()
    noise = adjusted.values - (state.common - adjusted.location) / adjusted.scale
    noise[:, structure.panel.indirect], rows[structure.panel.indirect] = np.nan, 0
    factors = np.nan_to_num(state.factors)
    factors = factors - factors.mean(axis=0)
    values = (prewhitened(noise) if modelled.persistence else noise) + factors @ rows.T
    return factor_analysis(values, rows * factors.std(axis=0), mean_squares_of(noise))


def factor_analysis(values: np.ndarray, rows: np.ndarray, variance: np.ndarray) -> Standardised:
    """Take some steps of EM from loadings (n, r), whose zeros stay, and the noise's variances.

    Unlike the residuals of unweighted components, those of this model have known correlations.
    """
    seen, x, free = 1.0 * ~np.isnan(values), np.nan_to_num(values), 1.0 * (rows != 0)
    squares = mean_squares_of(values)
    for _ in range(_STEPS):
        variance = variance.clip(0.02 * squares)
        sd, whole = np.sqrt(variance), rows / np.sqrt(variance)[:, None]
        covariances = np.linalg.inv(np.eye(len(rows.T)) + outer_sums(seen, whole))
        z = np.einsum("tab,tb->ta", covariances, x / sd @ whole)
        moments = np.tensordot(seen.T, covariances + z[:, :, None] * z[:, None], 1)
        rows = masked_solve(moments, sums := x.T @ z, free)
        variance = squares - (rows * sums).sum(axis=1) / seen.sum(axis=0).clip(1)
    usual = covariances[np.argsort(covariances[:, 0, 0])[len(x) // 2]]
    return Standardised(values / sd - z @ whole.T, whole, usual)


def mean_squares_of(values: np.ndarray) -> np.ndarray:
    """Return those (n,) of the known cells; one for a series without any."""
    counts = (~np.isnan(values)).sum(axis=0)
    return np.where(counts, np.nansum(values**2, axis=0) / counts.clip(1), 1.0).clip(1e-12)


def autocorrelations(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each series' first one (n,), and the pairs of periods behind it."""
    products = values[1:] * values[:-1]
    counts = (~np.isnan(products)).sum(axis=0)
    return np.nansum(products, axis=0) / counts.clip(1) / mean_squares_of(values), counts


def prewhitened(values: np.ndarray) -> np.ndarray:
    """Take out each series' own first autocorrelation, and keep its variance."""
    rho = autocorrelations(values)[0].clip(-0.99, 0.99)
    out = np.full(values.shape, np.nan)
    out[1:] = (values[1:] - rho * values[:-1]) / np.sqrt(1 - rho**2)
    return out


def fits_on(panel: Panel, factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each direct series' R squared (n,) on the factors, and its loadings (n, r).

    Those are on uncorrelated factors of unit variance, in units of the series' noise.
    """
    values = panel.values - np.nanmean(panel.values, axis=0)
    z = np.nan_to_num(factors - np.nanmean(factors, axis=0))
    z = np.linalg.svd(z, full_matrices=False)[0] * np.sqrt(len(z))
    slopes, residuals = regress(values, np.c_[np.ones(len(z)), z])
    noise, enough = mean_squares_of(residuals), (~np.isnan(values)).sum(axis=0) > 5 * z.shape[1] + 5
    direct = ~np.isin(range(len(noise)), panel.indirect) & enough
    weights = direct / np.sqrt(noise.clip(1e-9 * mean_squares_of(values)))
    return (1 - noise / mean_squares_of(values)) * direct, slopes[:, 1:] * weights[:, None]
