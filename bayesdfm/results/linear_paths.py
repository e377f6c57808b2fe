"""Run the Kalman filter and smoother at one set of parameters, and forecast."""

from typing import NamedTuple

import numpy as np

from bayesdfm.primitives.kalman import Filtered, Smoothed, kalman_filter, kalman_smoother
from bayesdfm.primitives.linear import LinearModel, LinearParameters, linear_model
from bayesdfm.primitives.observations import Observations
from bayesdfm.primitives.timeline import expand_transition
from bayesdfm.results.linear_setup import LinearSetup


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


def forecast(
    setup: LinearSetup, parameters: LinearParameters, horizon: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and standard deviation (horizon, n) of the standardised future data."""
    values, data = setup.values(), setup.data(horizon)
    _, model, filtered, smoothed, _ = run(data, parameters)
    design, (periods, n), k = model.design, values.shape, model.design.shape[1]
    common = smoothed.means[:, :k] @ design.T
    spread = combination_variance(design, smoothed.covariances, smoothed.node)
    if not setup["noise_order"]:
        return common[periods:], np.sqrt(spread[periods:] + model.variance)

    # y[t] = design a[t] + rho^gap (y[last] - design a[last]) + noise not yet drawn
    last, rho = periods - 1 - np.isnan(values)[::-1].argmin(axis=0), model.ar[:, 0]
    decay, at_last = rho ** (periods + np.arange(horizon)[:, None] - last), (last, np.arange(n))
    line, moves = data.timeline, expand_transition(data.timeline, model.state_space.transition)
    carried, between = np.zeros((n, smoothed.means.shape[1])), []  # Cov(design a[last], a[t])
    for t in range(last.min(), periods + horizon):
        g, node = line.pattern[t], filtered.node[t]
        size, before = line.size[g], line.previous[g]
        step = (
            moves.backward[moves.which[g], :before, :size] @ filtered.retained[node, :size, :size].T
        )
        carried[:, :size] = carried[:, :before] @ step
        carried[last == t, :size] = (
            design[last == t] @ filtered.filtered_covariances[node, :k, :size]
        )
        if t >= periods:
            between.append((carried[:, :k] * design).sum(axis=1))
    variance = spread[periods:] - 2 * decay * between + decay**2 * spread[at_last]
    variance += model.variance * (1 - decay**2) / (1 - rho**2)
    return common[periods:] + decay * (values - common[:periods])[at_last], np.sqrt(variance)
