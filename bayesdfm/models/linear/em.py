"""EM, accelerated by SQUAREM (Varadhan and Roland, 2008).

The missing data are the factors, and the monthly noise of quarterly series. Each directly observed
series gets an exact conditional maximisation. The VAR and the quarterly noise also enter the
stationary start, where no closed form exists. They take the usual update, written in terms of the
likelihood's exact gradient so that its fixed points are true maxima, and that part of the step is
shortened if the likelihood would fall.
"""

from typing import NamedTuple

import numpy as np

from bayesdfm.core.progress import Report
from bayesdfm.errors import SpecificationError
from bayesdfm.models.linear.filtering import Run, run
from bayesdfm.models.linear.structure import LinearStructure
from bayesdfm.primitives.dynamics import var
from bayesdfm.primitives.regression.least_squares import masked_solve
from bayesdfm.primitives.statespace.linear import (
    LinearParameters,
    dynamics_gradient,
    linear_gradient,
)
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
        ar = parameters.noise_ar.clip(-MAX_NOISE_AR, MAX_NOISE_AR)
        variance = np.maximum(parameters.noise_variance, self.floor)
        admissible = parameters._replace(noise_ar=ar, noise_variance=variance, shock=shock)
        result = run(self.data, admissible)
        return result if np.isfinite(result.loglikelihood) else None


def em_step(problem: Problem, current: Run) -> Run:
    """Return the next iterate, or `current` if rounding leaves no step that is not downhill."""
    exact = _update_series(problem, current)
    guarded = _update_dynamics(problem, current, exact)
    for share in (1.0, 0.5, 0.1, 0.0):
        between = (a + share * (b - a) for a, b in zip(exact, guarded, strict=True))
        trial = problem.evaluate(LinearParameters(*between))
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
        products = weights[:, :, None] * weights[:, None] / inflation[:, None, None]
        groups = np.einsum("gab,gaubv->guv", products, moments)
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
    loadings[summed], ar[summed] = old.loadings[summed], old.noise_ar[summed]
    variance[summed] = old.noise_variance[summed]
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
    d_transition, d_shock = dynamics_gradient(current.model.state_space, smoothed)
    new, m, r = LinearParameters(*(x.copy() for x in parameters)), data.size, data.n_factors
    means, visits = smoothed.means[:, :m], np.bincount(smoothed.node)
    covariances = smoothed.covariances[: len(visits), :m, :m]
    second = means.T @ means + np.einsum("k,kab->ab", visits, covariances)
    periods = len(means) - 1 + data.stacked // r
    for block, columns, _ in problem.blocks:
        shock, past = old.shock[block, block], second[np.ix_(columns, columns)]
        change = shock @ d_transition[block, columns] @ np.linalg.pinv(past, hermitian=True)
        new.coefficients[block, columns] += change
        step = 2 * shock @ d_shock[block, block] @ shock - change @ past @ change.T
        new.shock[block, block] += step / periods
    if not len(data.summed):
        return new

    span, slope = old.loadings.shape[1], linear_gradient(data, old, current.model, smoothed)
    for (i, first, months), weights in zip(data.summed, data.weights, strict=True):
        summing = np.sum([weights[k] * np.eye(span, m, k * r) for k in range(months)], axis=0)
        moments = -2 * np.einsum("g,gab->ab", data.regular[:, i], smoothed.d_information[:, :m, :m])
        information = summing @ moments @ summing.T / current.model.variance[i]
        new.loadings[[i]] += masked_solve(information[None], slope.loadings[[i]], problem.free[[i]])
        variance = old.noise_variance[i]
        count = periods + data.counts[i]
        new.noise_variance[i] += 2 * variance**2 * slope.noise_variance[i] / count
        new.noise_ar[i] += variance * slope.noise_ar[i] / (1.5 * second[first, first])
    return new


class Climb(NamedTuple):
    """Where an iteration ended, and why."""

    parameters: LinearParameters
    path: list[float]
    converged: bool
    reason: str


def iterate(
    problem: Problem, current: Run, max_iter: int, tol: float, accelerate: bool, report: Report
) -> Climb:
    """Climb until three iterations together gain less than `tol` per observed cell."""
    path, trail, reach = [current.loglikelihood], [current.parameters], 4.0
    while len(path) <= max_iter:
        following = None
        if accelerate and len(trail) == 3:
            following, reach = _extrapolate(problem, trail, current.loglikelihood, reach)
            trail = [] if following else trail[-1:]
        current = following or em_step(problem, current)
        trail = [*trail[-2:], current.parameters]
        path.append(current.loglikelihood)
        report(path)
        if len(path) > 3 and path[-1] - path[-4] < tol * problem.cells.sum():
            reason = f"the gain fell below tol after {len(path) - 1} iterations"
            return Climb(current.parameters, path, True, reason)
    return Climb(current.parameters, path, False, f"it reached max_iter={max_iter}")


def _extrapolate(
    problem: Problem, trail: list[LinearParameters], level: float, reach: float
) -> tuple[Run | None, float]:
    """Jump along two successive steps and take one more; refuse the result if it is lower."""
    first, second, third = (x._replace(noise_variance=np.log(x.noise_variance)) for x in trail)
    step = [b - a for a, b in zip(first, second, strict=True)]
    bend = [c - 2 * b + a for a, b, c in zip(first, second, third, strict=True)]
    sizes = [float(np.linalg.norm(np.concatenate(x, axis=None))) for x in (step, bend)]
    length = float(np.clip(sizes[0] / max(sizes[1], 1e-300), 1, reach))
    terms = zip(first, step, bend, strict=True)
    far = LinearParameters(*(a + 2 * length * s + length**2 * b for a, s, b in terms))
    variance = np.exp(far.noise_variance.clip(-200, 200))
    landed = problem.evaluate(far._replace(noise_variance=variance))
    if landed is not None and (landed := em_step(problem, landed)).loglikelihood >= level:
        return landed, reach * (4 if length == reach else 1)
    return None, max(2.0, length / 2)
