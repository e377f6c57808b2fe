"""EM, accelerated by SQUAREM (Varadhan and Roland, 2008).

The missing data are the factors, and the noise behind slower series. Each directly observed
series gets an exact conditional maximisation. The VAR and that noise also enter the
stationary start, where no closed form exists. They take the usual update, written in terms of the
likelihood's exact gradient so that its fixed points are true maxima, and that part of the step is
shortened if the likelihood would fall.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from bayesdfm.core.progress import Report
from bayesdfm.models.linear.estimators.noise_step import update_noise
from bayesdfm.models.linear.estimators.problem import Estimate, Point, Problem
from bayesdfm.primitives.regression.least_squares import masked_solve
from bayesdfm.primitives.statespace.gaps import precision_times
from bayesdfm.primitives.statespace.layout import series_in, sums_in
from bayesdfm.primitives.statespace.linear import (
    dynamics_gradient,
    linear_gradient,
)
from bayesdfm.primitives.statespace.moments import irregular_moments, regular_moments


def em_step(problem: Problem, current: Point) -> Point:
    """Return the next iterate, or `current` if rounding leaves no step that is not downhill."""
    exact, information = _update_series(problem, current)
    guarded = _update_dynamics(problem, current, exact, information)
    if len(problem.shifted):
        _update_effects(problem, current, guarded, information)
    for share in (1.0, 0.5, 0.1, 0.0):
        between = (a + share * (b - a) for a, b in zip(exact, guarded, strict=True))
        trial = problem.evaluate(Estimate(*between))
        if trial is not None and trial.loglikelihood >= current.loglikelihood:
            return trial
    return current


def _update_series(problem: Problem, current: Point) -> tuple[Estimate, np.ndarray]:
    """Maximise over loadings given the AR terms, then over those and the variance.

    The information (n, span, span) of the loadings is returned too.
    """
    data, old, n, groups = current.data, current.parameters, len(problem.free), problem.groups
    moments, ar = regular_moments(data, current.run.smoothed), old.noise_ar
    if ar.size:
        extra = (0, groups.terms - moments.shape[1])
        moments = np.pad(moments, [(0, 0), extra, (0, 0), extra, (0, 0)]) if extra[1] else moments
        odd = irregular_moments(data, current.run.smoothed, groups.terms)
        moments, (weights, inflation) = np.concatenate([moments, odd]), groups.predictors(ar)
        products = weights[:, :, None] * weights[:, None] / inflation[:, None, None]
        each = np.einsum("gab,gaubv->guv", products, moments)
        normal = each[:n]
        np.add.at(normal, data.kind_series, each[n:].copy())
    else:
        normal = moments[:, 0, :, 0]
    loadings = masked_solve(normal[:, 1:, 1:], normal[:, 1:, 0], problem.free)
    residual = np.column_stack([np.ones(n), -loadings])[groups.series]
    squares = np.einsum("gaub,gu->gab", np.einsum("gaubv,gv->gaub", moments, residual), residual)
    variance, summed = squares[:, 0, 0] / groups.counts.clip(1), series_in(data.summed)
    if ar.size:
        ar, variance = update_noise(groups, squares, ar, problem.structure.free_ar, problem.floor)
    loadings[summed], ar[summed] = old.loadings[summed], old.noise_ar[summed]
    variance[summed] = old.noise_variance[summed]
    information = normal[:, 1:, 1:] / old.noise_variance[:, None, None]
    return old._replace(loadings=loadings, noise_ar=ar, noise_variance=variance), information


def _update_effects(problem: Problem, current: Point, new: Estimate, known: np.ndarray) -> None:
    """Maximise over some series' loadings and effects together, given the loadings' information."""
    old, model, series = current.parameters, current.run.model, problem.shifted
    states, span = current.run.smoothed.means[:, : model.design.shape[1]], old.loadings.shape[1]
    net = problem.values - problem.offsets(old.effects)
    noise = net[:, series] - states @ model.design[series].T
    factors = np.tile(states[:, None, :span], (1, len(series), 1))
    stack = problem.structure.stack()
    for j in np.flatnonzero(np.isin(series, list(stack.sums))):
        factors[:, j] = stack.summed(series[j], states, span)
    solve = partial(precision_times, ar=model.ar[series], sd=np.sqrt(model.variance[series]))
    both = np.dstack([factors, problem.design])
    solved = np.dstack([solve(x + 0 * noise) for x in problem.design.transpose(2, 0, 1)])
    information = np.zeros((len(series), *both.shape[2:] * 2))
    information[:, :span, :span] = known[series]
    information[:, span:] = solved.transpose(1, 2, 0) @ both.transpose(1, 0, 2)
    information[:, span:] *= (model.variance / _unexplained(problem, current))[series, None, None]
    information[:, :span, span:] = information[:, span:, :span].mT
    # The loadings' own step has the same gradient, with the effects held.
    own = np.einsum("iab,ib->ia", known[series], (new.loadings - old.loadings)[series])
    slope = np.c_[own, np.einsum("tic,ti->ic", solved, np.nan_to_num(noise))]
    step = masked_solve(information, slope, np.c_[problem.free, problem.free_effects][series])
    new.loadings[series] = old.loadings[series] + step[:, :span]
    new.effects[series] += step[:, span:]


def _update_dynamics(
    problem: Problem, current: Point, parameters: Estimate, information: np.ndarray
) -> Estimate:
    """Step along the gradient, scaled by the information that the complete data would have.

    That of sums' loadings is written into `information`.
    """
    data, (old, model, _, smoothed, _) = current.data, current.run
    d_transition, d_shock = dynamics_gradient(model.state_space, smoothed)
    new, m, r = Estimate(*(x.copy() for x in parameters)), data.size, data.n_factors
    states, visits = smoothed.means[:, :m], np.bincount(smoothed.node)
    covariances = smoothed.covariances[: len(visits), :m, :m]
    second = states.T @ states + np.einsum("k,kab->ab", visits, covariances)
    periods = len(states) - 1 + data.stacked // r
    for block, columns, _ in problem.blocks:
        shock, past = old.shock[block, block], second[np.ix_(columns, columns)]
        change = shock @ d_transition[block, columns] @ np.linalg.pinv(past, hermitian=True)
        new.coefficients[block, columns] += change
        step = 2 * shock @ d_shock[block, block] @ shock - change @ past @ change.T
        new.shock[block, block] += step / periods
    if not len(data.summed):
        return new

    span, slope = old.loadings.shape[1], linear_gradient(data, old, model, smoothed)
    stack, unexplained = problem.structure.stack(), _unexplained(problem, current)
    cumulated = problem.structure.panel.cumulates
    for x in sums_in(data.summed):
        i, first = x.series, x.noise
        summing = stack.summed(i, np.eye(m), span).T
        moments = -2 * np.einsum("g,gab->ab", data.regular[:, i], smoothed.d_information[:, :m, :m])
        information[i] = summing @ moments @ summing.T / unexplained[i]
        new.loadings[[i]] += masked_solve(information[[i]], slope.loadings[[i]], problem.free[[i]])
        variance = old.noise_variance[i]
        count = periods * (not cumulated) + data.counts[i]
        new.noise_variance[i] += 2 * variance**2 * slope.noise_variance[i] / count
        step = variance * slope.noise_ar[i] / (1.5 * second[first, first])
        new.noise_ar[i] += step * problem.structure.free_ar[i]
    return new


def _unexplained(problem: Problem, current: Point) -> np.ndarray:
    """Return the variances (n,) that scale the steps of loadings and effects.

    Cumulators leave so little noise to the measurement that EM's own steps would be tiny. Theirs
    are scaled by all the noise in the sum.
    """
    old, out, x = current.parameters, current.run.model.variance.copy(), problem.structure
    for i in series_in(current.data.summed) if x.panel.cumulates else ():
        persistence = old.noise_ar[i, :1].sum().clip(0)
        lasting = min((1 + persistence) / (1 - persistence), (x.gain[i] / x.spread[i]) ** 2)
        out[i] = old.noise_variance[i] * x.spread[i] ** 2 * lasting / (1 - persistence**2)
    return out


class Climb(NamedTuple):
    """Where an iteration ended, and why."""

    parameters: Estimate
    path: list[float]
    converged: bool
    reason: str


def iterate(
    problem: Problem, current: Point, max_iter: int, tol: float, accelerate: bool, report: Report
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
    problem: Problem, trail: list[Estimate], level: float, reach: float
) -> tuple[Point | None, float]:
    """Jump along two successive steps and take one more; refuse the result if it is lower."""
    first, second, third = (x._replace(noise_variance=np.log(x.noise_variance)) for x in trail)
    step = [b - a for a, b in zip(first, second, strict=True)]
    bend = [c - 2 * b + a for a, b, c in zip(first, second, third, strict=True)]
    sizes = [float(np.linalg.norm(np.concatenate(x, axis=None))) for x in (step, bend)]
    length = float(np.clip(sizes[0] / max(sizes[1], 1e-300), 1, reach))
    terms = zip(first, step, bend, strict=True)
    far = Estimate(*(a + 2 * length * s + length**2 * b for a, s, b in terms))
    variance = np.exp(far.noise_variance.clip(-200, 200))
    landed = problem.evaluate(far._replace(noise_variance=variance))
    if landed is not None and (landed := em_step(problem, landed)).loglikelihood >= level:
        return landed, reach * (4 if length == reach else 1)
    return None, max(2.0, length / 2)
