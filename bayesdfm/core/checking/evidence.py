"""What the checks look at, for any kind of fit."""

from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from bayesdfm.core.protocols import State
from bayesdfm.data.panel import Panel
from bayesdfm.primitives.regression.least_squares import regress
from bayesdfm.primitives.regression.shared_noise import Standardised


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
    remedies: dict[str, str] = {}  # noqa: RUF012  (those that differ from the linear models')


def leftovers_of(state: State, modelled: Modelled) -> Standardised:
    """Take a state's own, or else residuals of least squares on the factors."""
    if isinstance(state, Whitening):
        return state.leftovers()
    structure = state.structure
    adjusted = structure.adjusted()
    values = adjusted.values - (state.common - adjusted.location) / adjusted.scale
    values[:, structure.panel.indirect] = np.nan
    if modelled.persistence:
        values = prewhitened(values)
    rows = state.loadings[:, : structure.n_factors].copy()
    rows[structure.panel.indirect] = 0
    squares, leverage = mean_squares_of(values), np.zeros(len(rows))
    for _ in range(5):  # each residual lacks its own part in the factors
        sd = np.sqrt(squares / (1 - leverage.clip(max=0.9)))
        covariance = np.linalg.pinv((rows.T / sd**2) @ rows)
        leverage = (rows @ covariance * rows).sum(axis=1) / sd**2
    return Standardised(values / sd, rows / sd[:, None], covariance)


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
    """Return each direct series' R squared (n,) on the factors, and the hat matrix (n, n).

    That says what each series' common component takes from each series, were their noise
    independent.
    """
    values = panel.values - np.nanmean(panel.values, axis=0)
    z = np.nan_to_num(factors - np.nanmean(factors, axis=0))
    slopes, residuals = regress(values, np.c_[np.ones(len(z)), z])
    noise, enough = mean_squares_of(residuals), (~np.isnan(values)).sum(axis=0) > 5 * z.shape[1] + 5
    direct = ~np.isin(range(len(noise)), panel.indirect) & enough
    weighted = (
        slopes[:, 1:] * (direct / np.sqrt(noise.clip(1e-9 * mean_squares_of(values))))[:, None]
    )
    return (1 - noise / mean_squares_of(values)) * direct, weighted @ np.linalg.pinv(weighted)
