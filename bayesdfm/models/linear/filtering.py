"""Run the Kalman filter and smoother at one set of parameters, and measure what stays unknown."""

from typing import NamedTuple

import numpy as np

from bayesdfm.primitives.statespace.collapse import period_constants
from bayesdfm.primitives.statespace.collapse_linked import collapse_linked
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


def period_terms(data: Observations, parameters: LinearParameters) -> np.ndarray:
    """Return the log densities (T,) of each period given the earlier ones."""
    model = linear_model(data, parameters)
    if len(links := parameters.noise_links):
        constants = collapse_linked(data, model.design, model.ar, model.variance, links).constants
    else:
        constants = period_constants(data, model.ar, model.variance)
    return constants + kalman_filter(model.state_space).loglikelihoods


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
            missing = np.isnan(values[:, i])
            if len(dates := rows[missing[rows]]):
                found = _variance_in_gaps(model, filtered, i, missing, common[:, j], dates)
                variance[missing[rows], j] = found
    return np.sqrt(variance.clip(0))


def _variance_in_gaps(
    model: LinearModel,
    filtered: Filtered,
    i: int,
    missing: np.ndarray,
    common: np.ndarray,
    dates: np.ndarray,
) -> np.ndarray:
    """Return the variance of missing cells of a series with autoregressive noise.

    Such a cell is its common part, plus a combination of the noise nearby, plus new noise.
    """
    design, space = model.design[i], model.state_space
    near, weights, left = neighbours(missing, dates, model.ar[i])
    covariances = np.empty((len(near), len(missing)))  # of the common part, at those and all dates
    for date, row in zip(near, covariances, strict=True):
        impulse = np.zeros(space.score.shape)
        impulse[date, : len(design)] = design
        row[:] = smoothed_means(space, filtered, impulse)[:, : len(design)] @ design
    cross = weights @ covariances[:, near] - 2 * covariances[:, dates].T
    return common[dates] + (cross * weights).sum(axis=1) + left * model.variance[i]
