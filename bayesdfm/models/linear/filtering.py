"""Run the Kalman filter and smoother at one set of parameters, and measure what stays unknown."""

from typing import NamedTuple

import numpy as np

from bayesdfm.primitives.statespace.gaps import neighbours
from bayesdfm.primitives.statespace.kalman import (
    Filtered,
    Smoothed,
    kalman_filter,
    kalman_smoother,
    smoothed_means,
)
from bayesdfm.primitives.statespace.linear import LinearModel, LinearParameters, linear_model
from bayesdfm.primitives.statespace.observations import Observations


class Run(NamedTuple):
    """One pass forward and one back."""

    parameters: LinearParameters
    model: LinearModel
    filtered: Filtered
    smoothed: Smoothed
    loglikelihood: float  # -inf where it is undefined


def run(data: Observations, parameters: LinearParameters) -> Run:
    """Filter and smooth."""
    parameters = LinearParameters(*(np.array(x, dtype=float, order="C") for x in parameters))
    model = linear_model(data, parameters)
    filtered = kalman_filter(model.state_space)
    with np.errstate(invalid="ignore", over="ignore"):
        value = model.constant + float(filtered.loglikelihoods.sum())
    smoothed = kalman_smoother(model.state_space, filtered)
    return Run(parameters, model, filtered, smoothed, value if np.isfinite(value) else -np.inf)


def combination_variance(
    weights: np.ndarray, covariances: np.ndarray, node: np.ndarray
) -> np.ndarray:
    """Return the (T, n) variances of `weights` (n, k) times the state's leading entries."""
    k, used = weights.shape[1], node.max() + 1
    products = (weights[:, :, None] * weights[:, None]).reshape(len(weights), -1)
    return (covariances[:used, :k, :k].reshape(used, -1) @ products.T).clip(0)[node]


def cell_sd(
    model: LinearModel, filtered: Filtered, values: np.ndarray, rows: np.ndarray, columns: slice
) -> np.ndarray:
    """Return the standard deviation of scaled cells, given the (T, n) values that were filtered."""
    smoothed = kalman_smoother(model.state_space, filtered)
    common = combination_variance(model.design[columns], smoothed.covariances, smoothed.node)
    variance = common[rows] + model.variance[columns]
    for j, i in enumerate(range(columns.start, columns.stop)):
        if model.ar[i].any():
            seen = np.flatnonzero(~np.isnan(values[:, i]))
            variance[:, j] = _variance_in_gaps(model, filtered, i, seen, common[:, j], rows)
    return np.sqrt(variance.clip(0))


def _variance_in_gaps(
    model: LinearModel,
    filtered: Filtered,
    i: int,
    seen: np.ndarray,
    common: np.ndarray,
    rows: np.ndarray,
) -> np.ndarray:
    """Return the variance of a series with AR(1) noise, which its two nearest cells predict.

    A missing cell is its common part, plus a and b times the noise at those cells, plus new noise.
    """
    rho, design, space = model.ar[i, 0], model.design[i], model.state_space

    def covariances(date: int) -> np.ndarray:
        """Of the common part at a date with that at every date: the smoother of an impulse."""
        impulse = np.zeros(space.score.shape)
        impulse[date, : len(design)] = design
        return smoothed_means(space, filtered, impulse)[:, : len(design)] @ design

    out, gaps = np.zeros(len(rows)), np.where(np.isin(rows, seen), -1, np.searchsorted(seen, rows))
    for gap in np.unique(gaps[gaps >= 0]):
        t = rows[gaps == gap]
        ends, (a, b), left = neighbours(seen, t, rho)
        before, after = ends[:, 0]
        earlier, later = covariances(before), covariances(after)
        out[gaps == gap] = (
            common[t]
            + a * (a * common[before] - 2 * earlier[t] + 2 * b * earlier[after])
            + b * (b * common[after] - 2 * later[t])
            + left * model.variance[i] / (1 - rho**2)
        )
    return out
