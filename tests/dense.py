"""Slow, obvious reference computations that share no arithmetic with the package."""

import itertools

import numpy as np
import pytest
from scipy import linalg, signal, special, stats

from bayesdfm.internals.packing import leaves, nested


def state_covariance(transition, shocks, initial):
    """Covariance of all states stacked; shocks[t] leads into period t."""
    periods, m = len(shocks), len(transition)
    response = np.zeros((periods, m, periods, m))
    for t in range(periods):
        for s in range(t + 1):
            response[t, :, s] = np.linalg.matrix_power(transition, t - s)
    response = response.reshape(periods * m, periods * m)
    return response @ linalg.block_diag(initial, *shocks[1:]) @ response.T


def noise_covariance(ar, variance, periods):
    """Covariance of the noise, stacked period by period, from long moving-average sums."""
    n = len(variance)
    out = np.zeros((periods, n, periods, n))
    for i in range(n):
        psi = signal.lfilter([1], np.r_[1, -np.asarray(ar[i])], np.arange(20_000) == 0)
        gamma = [psi[: len(psi) - k] @ psi[k:] for k in range(periods)]
        out[:, i, :, i] = variance[i] * linalg.toeplitz(gamma)
    return out.reshape(periods * n, periods * n)


def condition(values, design, noise, covariance, mean=None):
    """Log density of the observed cells, and the mean and covariance of the states given them."""
    periods, seen = len(values), ~np.isnan(values).ravel()
    mean = np.zeros(len(covariance)) if mean is None else mean
    if not seen.any():
        return 0.0, mean.reshape(periods, -1), covariance
    m = len(covariance) // periods
    z = np.kron(np.eye(periods), np.pad(design, ((0, 0), (0, m - design.shape[1]))))[seen]
    total = z @ covariance @ z.T + noise[np.ix_(seen, seen)]
    error = values.ravel()[seen] - z @ mean
    gain = np.linalg.solve(total, z @ covariance).T
    density = stats.multivariate_normal(cov=total).logpdf(error)
    return density, (mean + gain @ error).reshape(periods, m), covariance - gain @ z @ covariance


def stationary_states(coefficients, shock, size, periods):
    """Covariance of `size` stacked factors and lags over all periods."""
    r = len(shock)
    transition, shock = np.eye(size, k=-r), np.pad(shock, (0, size - r))
    transition[:r, : coefficients.shape[1]] = coefficients
    initial = linalg.solve_discrete_lyapunov(transition, shock)
    return state_covariance(transition, [shock] * periods, initial)


def linear(values, parameters, size):
    """`condition` for a stationary linear factor model."""
    loadings, ar, variance, coefficients, shock = parameters[:5]
    covariance = stationary_states(coefficients, shock, size, len(values))
    return condition(values, loadings, noise_covariance(ar, variance, len(values)), covariance)


def mixed(values, parameters, sums):
    """Log density, factor means, and the mean and sd of every cell, with summed series."""
    loadings, ar, variance, coefficients, shock = parameters[:5]
    (periods, n), size = values.shape, max(loadings.shape[1], coefficients.shape[1])
    states = stationary_states(coefficients, shock, size, periods + 4)
    design = np.kron(np.eye(periods + 4), np.pad(loadings, ((0, 0), (0, size - loadings.shape[1]))))
    add = np.zeros((periods, n, periods + 4, n))
    for i in range(n):
        for month, weight in enumerate(sums.get(i, [1])):
            add[range(periods), i, np.arange(periods) + 4 - month, i] = weight
    add, seen = add.reshape(periods * n, -1), ~np.isnan(values).ravel()
    cells = add @ (design @ states @ design.T + noise_covariance(ar, variance, periods + 4)) @ add.T
    total, y = cells[np.ix_(seen, seen)], values.ravel()[seen]
    means = states @ (add @ design)[seen].T @ np.linalg.solve(total, y)
    gain = np.linalg.solve(total, cells[seen]).T
    spread = np.diag(cells - gain @ cells[seen]).clip(0) ** 0.5
    moments = (gain @ y).reshape(periods, n), spread.reshape(periods, n)
    return stats.multivariate_normal(cov=total).logpdf(y), means.reshape(-1, size)[4:], moments


def directional_derivative(function, point, direction, step=1e-5):
    """Fourth-order central difference of a function of several arrays."""

    def at(h):
        return function(*(x + h * d for x, d in zip(point, direction, strict=True)))

    return (8 * (at(step) - at(-step)) - (at(2 * step) - at(-2 * step))) / (12 * step)


def switching(values, parameters, switching_mean, covariates=None):
    """Exact log-likelihood, regime probabilities and mean of the first factor, by enumeration.

    One factor is written out as a moving average over a long presample in the initial regime.
    Further factors are plain autoregressions.
    """
    loadings, noise_ar, noise_sd, factor_ar, means, sds, transition, effect = parameters[:8]
    periods, r, regimes, burn = len(values), len(factor_ar), len(means), 80
    total, seen, terms = (
        burn + periods,
        ~np.isnan(values).ravel(),
        loadings.shape[1] // len(factor_ar),
    )
    responses, designs = [], []
    for k in range(r):
        column = np.r_[1, -factor_ar[k], np.zeros(total - 1 - factor_ar.shape[1])]
        responses.append(np.linalg.inv(np.tril(linalg.toeplitz(column))))
        shifts = [np.eye(periods, total, burn - lag) for lag in range(terms)]
        designs.append(
            sum(np.kron(shifts[j], loadings[:, [j * r + k]]) for j in range(terms))[seen]
        )
    fixed = noise_covariance(noise_ar, noise_sd**2, periods)[np.ix_(seen, seen)]
    for design, response in zip(designs[1:], responses[1:], strict=True):
        fixed += design @ response @ response.T @ design.T
    moves = np.tile(transition, (periods, 1, 1))
    if covariates is not None:
        moves[:, range(regimes), range(regimes)] *= np.exp(covariates @ effect.T)
        moves /= moves.sum(axis=2, keepdims=True)
    stationary = np.linalg.matrix_power(transition, 4096)[0]
    paths = np.array(list(itertools.product(range(regimes), repeat=periods + 1)))
    weights, factors, impact = [], [], designs[0] @ responses[0]
    for path in paths:
        long = np.r_[np.full(burn - 1, path[0]), path]
        mean = means[long] if switching_mean else responses[0] @ means[long]
        variance = np.resize(sds, regimes)[long] ** 2
        covariance = (impact * variance) @ impact.T + fixed
        error = values.ravel()[seen] - designs[0] @ mean
        solved = np.linalg.solve(covariance, error)
        density = -0.5 * (error @ solved + np.linalg.slogdet(2 * np.pi * covariance)[1])
        prior = stationary[path[0]] * moves[range(periods), path[:-1], path[1:]].prod()
        weights.append(np.log(prior) + density)
        factors.append((mean + responses[0] @ (variance * (impact.T @ solved)))[burn:])
    loglikelihood = special.logsumexp(weights)
    weights = np.exp(weights - loglikelihood)
    probabilities = np.einsum("p,ptj->tj", weights, paths[:, 1:, None] == np.arange(regimes))
    return loglikelihood, probabilities, weights @ np.array(factors)


def varying(values, system, sums=None, pairs=()):
    """Log density, and mean and covariance of all cells, with paths of loadings and volatility.

    The noise's shocks take `cell_volatility` in every period, whether it has a cell or not.
    """
    coefficients, root, shock_volatility = system.dynamics
    loadings, offsets, ar, variance, _, noise_volatility, by_cell, carried = system.measurement
    (periods, n), r, sums = values.shape, len(root), sums or {}
    offsets, by_cell, carried = (
        np.broadcast_to(x, values.shape) for x in (offsets, by_cell, carried)
    )
    terms, size = loadings.shape[2] // r, max(r, coefficients.shape[1])
    burn, transition = 3 + terms, np.eye(size, k=-r)
    transition[:r, : coefficients.shape[1]] = coefficients
    scales = np.exp(2 * np.broadcast_to(shock_volatility, (periods, r)))
    shocks = [np.pad(root * s @ root.T, (0, size - r)) for s in [*[scales[0]] * burn, *scales]]
    initial = linalg.solve_discrete_lyapunov(transition, shocks[0])
    on_state = np.zeros((periods, n, periods + burn, size))
    on_noise = np.zeros((periods, n, periods + burn, n))
    for t, i in np.ndindex(periods, n):
        scale = np.exp(noise_volatility[t % len(noise_volatility), i])
        for month, weight in enumerate(sums.get(i, [1])):
            for lag, part in enumerate(loadings[t % len(loadings), i].reshape(terms, r)):
                on_state[t, i, t + burn - month - lag, :r] += weight * part
            on_noise[t, i, t + burn - month, i] = weight * scale
    on_state, on_noise = (x.reshape(periods * n, -1) for x in (on_state, on_noise))
    noise = np.zeros((periods + burn, n) * 2)
    for i in range(n):
        own = ar[i : i + 1, : 1 if i in sums else None]
        root = np.linalg.cholesky(noise_covariance(own, variance[i : i + 1], periods + burn))
        root *= np.exp(np.pad((carried if i in sums else by_cell)[:, i], (burn, 0), "edge"))
        noise[:, i, :, i] = root @ root.T
    cells = on_state @ state_covariance(transition, shocks, initial) @ on_state.T
    cells += on_noise @ noise.reshape(on_noise.shape[1], -1) @ on_noise.T
    seen = ~np.isnan(values).ravel()
    total, y = cells[np.ix_(seen, seen)], (values - offsets).ravel()[seen]
    if len(pairs):  # then the density alone is right
        stretch = np.exp(np.broadcast_to(noise_volatility, values.shape)).ravel()[seen]
        extra = linked_noise(values, ar, variance, pairs, system.measurement.noise_links)
        total = total + extra * np.outer(stretch, stretch)
    gain = np.linalg.solve(total, cells[seen]).T
    root = stats.Covariance.from_cholesky(np.linalg.cholesky(total))
    density = stats.multivariate_normal(cov=root).logpdf(y)
    return density, offsets + (gain @ y).reshape(periods, n), cells - gain @ cells[seen]


def linked_noise(values, ar, variance, pairs, links):
    """What links add to the covariance of the observed cells' noise.

    Each cell's error given its series' earlier cells has that series' correlations with the other
    errors of its period. With white noise that is exact.
    """
    (periods, n), seen = values.shape, ~np.isnan(values).ravel()
    root = np.eye(n)
    root[*np.transpose(pairs)] = -links
    own = np.linalg.cholesky(noise_covariance(ar, variance, periods)[np.ix_(seen, seen)])
    across = np.kron(np.eye(periods), np.linalg.inv(root.T @ root))[np.ix_(seen, seen)]
    return own @ (across - np.eye(seen.sum())) @ own.T


def assert_gradient(function, parameters, seed, step=1e-4, rel=1e-6):
    """Check a kernel's derivative for each parameter, in a random direction."""
    rng, point = np.random.default_rng(seed), list(leaves(parameters))
    for which, derivative in enumerate(leaves(function(parameters)[1])):
        direction = [np.zeros_like(x) for x in point]
        direction[which] = rng.normal(size=derivative.shape)
        expected = directional_derivative(
            lambda *x: function(nested(x, type(parameters)))[0], point, direction, step
        )
        found = (derivative * direction[which]).sum()
        assert found == pytest.approx(expected, rel=rel, abs=rel / 10), which


def spectrum(values, weights, frequencies):
    """The lag-window estimate, from every autocovariance matrix."""
    periods, total = len(values), 0
    for k, weight in enumerate(weights):
        term = (
            weight
            * values[k:].T
            @ values[: periods - k]
            * np.exp(-1j * k * frequencies)[:, None, None]
        )
        total = total + (term + term.conj().mT if k else term)
    return total / (2 * np.pi * periods)


def dynamic_pca(values, count, window):
    """The two-sided estimator, with a full decomposition at each frequency."""
    frequencies, periods = 2 * np.pi * np.arange(window + 1) / (2 * window + 1), len(values)
    matrices = spectrum(values, 1 - np.arange(window + 1) / (window + 1), frequencies)
    vectors = np.linalg.eigh(matrices)[1][..., -count:]
    taps = np.fft.irfft(vectors @ vectors.conj().mT, 2 * window + 1, axis=0)
    padded = np.pad(values, ((window, window), (0, 0)))
    return sum(padded[window - k :][:periods] @ taps[k].T for k in range(-window, window + 1))
