"""One step of EM. The missing data are the factors, and the monthly noise of quarterly series.

Each directly observed series gets an exact conditional maximisation. The VAR and the quarterly
noise also enter the stationary start, where no closed form exists. They take the usual update,
written in terms of the likelihood's exact gradient so that its fixed points are true maxima, and
that part of the step is shortened if the likelihood would fall.
"""

import numpy as np

from bayesdfm.errors import SpecificationError
from bayesdfm.models.linear.filtering import Run, run
from bayesdfm.models.linear.structure import LinearStructure
from bayesdfm.primitives.dynamics import var
from bayesdfm.primitives.regression.least_squares import masked_solve
from bayesdfm.primitives.statespace.linear import LinearParameters, linear_gradient
from bayesdfm.primitives.statespace.moments import irregular_moments, regular_moments
from bayesdfm.primitives.statespace.parameters import variance_floor

MAX_NOISE_AR = 0.9999


class Problem:
    """What stays fixed while the parameters move."""

    def __init__(self, structure: LinearStructure) -> None:
        self.structure, self.data, self.blocks = structure, structure.data(), structure.spans()
        self.free, self.floor = structure.free_loadings, variance_floor(structure.values())
        data, n = self.data, len(self.free)
        # A group is a series' cells that follow the same gap; an infinite one starts the series.
        gaps = data.kind_lags[:, -1].astype(float)
        self.series = np.r_[np.arange(n), data.kind_series]
        self.gaps = np.r_[np.ones(n), np.where(gaps > 0, gaps, np.inf)]
        self.counts = np.r_[data.counts, np.bincount(data.cell_kind, minlength=len(gaps))]
        self.cells = self.by_series(self.counts)

    def by_series(self, values: np.ndarray) -> np.ndarray:
        """Add up one number per group."""
        return np.bincount(self.series, values)

    def begin(self, parameters: LinearParameters) -> Run:
        """Evaluate a start, which must be admissible."""
        if (first := self.evaluate(parameters)) is None:
            raise SpecificationError(
                "The model has no likelihood at its start. Try fewer factors or lags."
            )
        return first

    def evaluate(self, parameters: LinearParameters) -> Run | None:
        """Run the smoother at the nearest admissible parameters, if there are any."""
        if not all(np.isfinite(x).all() for x in parameters):
            return None
        shock = np.zeros(parameters.shock.shape)
        for block, _, rank in self.blocks:
            root = var.leading_root(parameters.shock[block, block], rank)
            if not root[:, -1].any():
                return None
            shock[block, block] = root @ root.T
        admissible = parameters._replace(
            noise_ar=parameters.noise_ar.clip(-MAX_NOISE_AR, MAX_NOISE_AR),
            noise_variance=np.maximum(parameters.noise_variance, self.floor),
            shock=shock,
        )
        result = run(self.data, admissible)
        return result if np.isfinite(result.loglikelihood) else None


def em_step(problem: Problem, current: Run) -> Run:
    """Return the next iterate, or `current` if rounding leaves no step that is not downhill."""
    exact = _update_series(problem, current)
    guarded = _update_dynamics(problem, current, exact)
    for share in (1.0, 0.5, 0.1, 0.0):
        trial = problem.evaluate(
            LinearParameters(*(a + share * (b - a) for a, b in zip(exact, guarded, strict=True)))
        )
        if trial is not None and trial.loglikelihood >= current.loglikelihood:
            return trial
    return current


def _update_series(problem: Problem, current: Run) -> LinearParameters:
    """Maximise over loadings given the AR term, then over it and the variance given those."""
    data, old, n = problem.data, current.parameters, len(problem.free)
    moments, rho = regular_moments(data, current.smoothed), old.noise_ar.sum(axis=1)
    if old.noise_ar.size:
        moments = np.concatenate([moments, irregular_moments(data, current.smoothed, 2)])
        decay, inflation = _gap_terms(problem, rho)
        weights = np.column_stack([np.ones(len(decay)), -decay])
        groups = np.einsum(
            "gab,gaubv->guv",
            weights[:, :, None] * weights[:, None] / inflation[:, None, None],
            moments,
        )
        normal = groups[:n]
        np.add.at(normal, data.kind_series, groups[n:].copy())
    else:
        normal = moments[:, 0, :, 0]
    loadings = masked_solve(normal[:, 1:, 1:], normal[:, 1:, 0], problem.free)
    residual = np.column_stack([np.ones(n), -loadings])[problem.series]
    squares = np.einsum("gaub,gu->gab", np.einsum("gaubv,gv->gaub", moments, residual), residual)
    variance = squares[:, 0, 0] / problem.counts.clip(1)
    if old.noise_ar.size:
        rho, variance = _update_noise(problem, squares, rho)
    ar, summed = rho[:, None][:, : old.noise_ar.shape[1]].copy(), data.summed[:, 0]
    loadings[summed], ar[summed], variance[summed] = (
        old.loadings[summed],
        old.noise_ar[summed],
        old.noise_variance[summed],
    )
    return old._replace(loadings=loadings, noise_ar=ar, noise_variance=variance)


def _gap_terms(problem: Problem, rho: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each group's weight on its previous noise, and its variance over the shock's."""
    rho = rho[problem.series]
    decay = rho**problem.gaps
    return decay, (1 - decay**2) / (1 - rho**2)


def _update_noise(
    problem: Problem, squares: np.ndarray, rho: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Take a Newton step in each series' AR term, kept only where it helps."""

    def profile(rho: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        decay, inflation = _gap_terms(problem, rho)
        errors = squares[:, 0, 0] - 2 * decay * squares[:, 0, 1] + decay**2 * squares[:, 1, 1]
        total = problem.by_series(errors / inflation)
        variance = np.maximum(total / problem.cells, problem.floor)
        cost = total / variance + problem.cells * np.log(variance)
        return cost + problem.by_series(problem.counts * np.log(inflation)), variance

    step = 1e-3 * (1 - np.abs(rho))
    below, best, above = (profile(rho + h)[0] for h in (-step, 0, step))
    curvature = np.maximum((above - 2 * best + below) / step**2, 0.1 * problem.cells)
    start, move = rho, (below - above) / (2 * step) / curvature
    for share in (1.0, 0.3, 0.03):
        trial = (start + share * move).clip(-MAX_NOISE_AR, MAX_NOISE_AR)
        cost = profile(trial)[0]
        rho, best = np.where(cost < best, trial, rho), np.minimum(cost, best)
    return rho, profile(rho)[1]


def _update_dynamics(
    problem: Problem, current: Run, parameters: LinearParameters
) -> LinearParameters:
    """Step along the gradient, scaled by the information that the complete data would have."""
    data, old, smoothed = problem.data, current.parameters, current.smoothed
    slope = linear_gradient(data, old, current.model, smoothed)
    new, m, r = LinearParameters(*(x.copy() for x in parameters)), data.size, data.n_factors
    means, visits = smoothed.means[:, :m], np.bincount(smoothed.node)
    second = means.T @ means + np.einsum(
        "k,kab->ab", visits, smoothed.covariances[: len(visits), :m, :m]
    )
    periods = len(means) - 1 + data.stacked // r
    for block, columns, _ in problem.blocks:
        shock, past = old.shock[block, block], second[np.ix_(columns, columns)]
        change = shock @ slope.coefficients[block, columns] @ np.linalg.pinv(past, hermitian=True)
        new.coefficients[block, columns] += change
        new.shock[block, block] += (
            2 * shock @ slope.shock[block, block] @ shock - change @ past @ change.T
        ) / periods

    span = old.loadings.shape[1]
    for (i, first, months), weights in zip(data.summed, data.weights, strict=True):
        summing = sum(weights[month] * np.eye(span, m, month * r) for month in range(months))
        moments = -2 * np.einsum("g,gab->ab", data.regular[:, i], smoothed.d_information[:, :m, :m])
        information = summing @ moments @ summing.T / current.model.variance[i]
        new.loadings[i] += masked_solve(information[None], slope.loadings[[i]], problem.free[[i]])[
            0
        ]
        variance = old.noise_variance[i]
        new.noise_variance[i] += (
            2 * variance**2 * slope.noise_variance[i] / (periods + data.counts[i])
        )
        new.noise_ar[i] += variance * slope.noise_ar[i] / (1.5 * second[first, first])
    return new
