"""Quasi-Newton steps on the exact gradient of a linear model, and its standard errors."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse

from bayesdfm.core.orientation import Orientation
from bayesdfm.core.progress import Report
from bayesdfm.models.linear.estimators.curvature import information_blocks
from bayesdfm.models.linear.estimators.em import Climb, iterate
from bayesdfm.models.linear.estimators.noise_step import MAX_NOISE_AR
from bayesdfm.models.linear.estimators.problem import Estimate, Point, Problem
from bayesdfm.models.linear.estimators.two_step import normalise
from bayesdfm.primitives.dynamics import var
from bayesdfm.primitives.regression.variances import inverse_information
from bayesdfm.primitives.statespace.linear import value_and_gradient
from bayesdfm.primitives.statespace.links import scale_ratios

_ROUND = 150  # steps between measurements of the curvature
_MOST_AR = np.arctanh(MAX_NOISE_AR)
_RIDGE = 0.01  # of a rough information


class _Fields(NamedTuple):
    """The order of the coordinates."""

    loadings: np.ndarray
    noise_ar: np.ndarray
    noise_variance: np.ndarray
    noise_links: np.ndarray
    effects: np.ndarray
    coefficients: np.ndarray
    impact: np.ndarray


class Coordinates:
    """The free parameters as one vector, zero at `centre` and in rough standard errors.

    Variances are in logarithms, and partial autocorrelations in inverse hyperbolic tangents. The
    shock covariance is a matrix with one column per shock times its transpose. Links are slopes of
    shocks on shocks, and with them the errors are those of `curvature`.
    """

    def __init__(self, problem: Problem, centre: Estimate) -> None:
        impact, moving = np.zeros(centre.shock.shape), np.zeros(centre.shock.shape)
        coupled, share = np.zeros(centre.coefficients.shape), problem.cells**-0.5
        for block, columns, rank in problem.blocks:
            used = slice(block.start, block.start + rank)
            impact[block, used] = var.leading_root(centre.shock[block, block], rank)
            moving[block, used] = coupled[block, columns] = 1
        size = np.diag(centre.shock).clip(1e-3)[:, None] ** 0.5 * share.min()
        ar, variance = (
            np.arctanh(var.partial_from_ar(centre.noise_ar)),
            np.log(centre.noise_variance),
        )
        pairs = problem.structure.pairs
        slopes = centre.noise_links / scale_ratios(pairs, centre.noise_variance**0.5)
        origin = centre.loadings, ar, variance, slopes, centre.effects, centre.coefficients, impact
        noise = centre.noise_variance.clip(problem.clear_of_floor) ** 0.5
        steps = (share * noise * problem.structure.spread)[:, None]
        own = (
            problem.free * steps / problem.structure.gain[:, None],
            share[:, None] * problem.structure.free_ar,
        )
        noise_steps = 1.4 * share, share[pairs[:, 0]]
        scale = *own, *noise_steps, problem.free_effects * steps, size * coupled, size * moving
        self.problem, self.shapes = problem, [x.shape for x in origin]
        self.origin, self.scale = (np.concatenate(x, axis=None) for x in (origin, scale))
        self.free = self.scale > 0
        lower, upper = (
            _Fields._make(np.full(shape, end) for shape in self.shapes) for end in (-np.inf, np.inf)
        )
        self.mixing = self._mixing(centre) if len(pairs) else None
        if self.mixing is None:  # mixed coordinates are clipped instead
            upper.noise_ar[:], lower.noise_ar[:] = _MOST_AR, -_MOST_AR
        lower.noise_variance[:] = np.log(problem.floor)
        low, high = (np.concatenate(x, axis=None) - self.origin for x in (lower, upper))
        self.bounds = optimize.Bounds(*(x[self.free] / self.scale[self.free] for x in (low, high)))

    def _mixing(self, centre: Estimate) -> sparse.csr_array | None:
        """Return the matrix from coordinates of about unit information to the plain ones."""
        if (point := self.problem.evaluate(centre)) is None:
            return None
        firsts = np.cumsum([0, *map(np.prod, self.shapes)])
        place, alone = np.cumsum(self.free) - 1, np.ones(self.free.sum(), dtype=bool)
        roots, order = [], []
        for field, entries, information in information_blocks(self.problem, point):
            if len(entries := entries + firsts[_Fields._fields.index(field)]):
                scaled = information * np.outer(self.scale[entries], self.scale[entries])
                roots.append(
                    np.linalg.inv(np.linalg.cholesky(scaled + _RIDGE * np.eye(len(scaled)))).T
                )
                order.append(place[entries])
                alone[place[entries]] = False
        back = np.argsort(np.concatenate([*order, np.flatnonzero(alone)]))
        whole = sparse.csr_array(sparse.block_diag([*roots, sparse.eye_array(alone.sum())]))
        return whole[back][:, back]

    def parameters(self, x: np.ndarray) -> tuple[Estimate, np.ndarray]:
        """Return the parameters at x, and the square root of their shock covariance."""
        point = self.origin.copy()
        point[self.free] += self.scale[self.free] * (x if self.mixing is None else self.mixing @ x)
        parts = np.split(point, np.cumsum([np.prod(shape) for shape in self.shapes])[:-1])
        z = _Fields._make(map(np.reshape, parts, self.shapes))
        ar = var.ar_rows(np.tanh(z.noise_ar.clip(-_MOST_AR, _MOST_AR)))
        variance, shock = np.exp(z.noise_variance.clip(max=200)), z.impact @ z.impact.T
        links = z.noise_links * scale_ratios(self.problem.structure.pairs, variance**0.5)
        return Estimate(z.loadings, ar, variance, z.coefficients, shock, links, z.effects), z.impact

    def objective(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """Return minus the log-likelihood, and its gradient."""
        p, impact = self.parameters(x)
        value, d = self._gradient(p)
        if not np.isfinite(value):
            return np.inf, np.zeros(len(x))
        partial, d_ar = var.partial_from_ar(p.noise_ar), np.empty(p.noise_ar.shape)
        for lag, unit in enumerate(
            np.eye(p.noise_ar.shape[1])
        ):  # the terms are linear in each partial
            d_ar[:, lag] = (d.noise_ar * (var.ar_rows(partial + unit) - p.noise_ar)).sum(axis=1)
        pairs, d_log_variance = self.problem.structure.pairs, d.noise_variance * p.noise_variance
        np.add.at(d_log_variance, pairs, np.outer(d.noise_links * p.noise_links, [-0.5, 0.5]))
        d_slopes = d.noise_links * scale_ratios(pairs, p.noise_variance**0.5)
        noise = d_ar * (1 - partial**2), d_log_variance, d_slopes
        each = d.loadings, *noise, d.effects, d.coefficients, 2 * d.shock @ impact
        slope = (np.concatenate(each, axis=None) * self.scale)[self.free]
        return -value, -(slope if self.mixing is None else slope @ self.mixing)

    def _gradient(self, p: Estimate) -> tuple[float, Estimate]:
        problem, effects = self.problem, np.zeros(p.effects.shape)
        series, offsets = problem.shifted, problem.offsets(p.effects)
        value, d, d_offsets = value_and_gradient(problem.data, p.linear, offsets)
        design = problem.design[: len(offsets)]
        effects[series] = np.einsum("tic,ti->ic", design, d_offsets[:, series])
        return value, Estimate(*d, effects)


def normalised(
    problem: Problem, estimate: Estimate, orientation: Orientation | None = None
) -> Estimate:
    """Apply `normalise`, which leaves the effects as they are."""
    return Estimate(*normalise(problem.structure, estimate.linear, orientation), estimate.effects)


def maximise(
    problem: Problem,
    first: Point,
    max_iter: int,
    tol: float,
    accelerate: bool = True,
    polish: bool = False,
    report: Report = len,
) -> Climb:
    """Climb by EM, and then by quasi-Newton steps if they are asked for or needed.

    EM cannot move the part of a singular VAR that has no shocks, and it crawls where most of the
    periods behind the data are unseen. It has no step for links, so a start whose links are zero
    first climbs without them.
    """
    x = problem.structure
    if len(x.pairs):
        if not first.parameters.noise_links.any():
            first = _linked_start(problem, first.parameters, max_iter, report) or first
        begun = Climb(first.parameters, [first.loglikelihood], False, "")
        return quasi_newton(problem, begun, max_iter, tol / 100 if polish else tol, report)
    most = 20 if x.panel.cumulates else 50 if x.rank < x.n_factors else None
    climb = iterate(problem, first, min(max_iter, most or max_iter), tol, accelerate, report)
    if polish or most:
        climb = quasi_newton(problem, climb, max_iter, tol / 100 if polish else tol, report)
    return climb


def _linked_start(problem: Problem, start: Estimate, max_iter: int, report: Report) -> Point | None:
    plain = Problem(replace(problem.structure, noise_pairs=None))
    first = plain.begin(start.linear._replace(noise_links=np.zeros(0)))
    found = plain.evaluate(maximise(plain, first, max_iter, 1e-5, report=report).parameters)
    return found and problem.relinked(found.parameters, plain.shocks(found))


def quasi_newton(
    problem: Problem, climb: Climb, max_iter: int, tol: float, report: Report
) -> Climb:
    """Continue a climb by L-BFGS, until ten steps together gain less than `tol` per cell."""
    last = len(climb.path) + max_iter
    while len(climb.path) < last:
        steps = min(_ROUND, last - len(climb.path))
        before, climb = len(climb.path), _round(problem, climb, steps, tol, report)
        if climb.converged or len(climb.path) == before:
            return climb
    return climb._replace(reason=f"it reached max_iter={max_iter}")


def _round(problem: Problem, climb: Climb, steps: int, tol: float, report: Report) -> Climb:
    """Take some steps in coordinates fitted to the present curvature."""
    space = Coordinates(problem, normalised(problem, climb.parameters))
    path = list(climb.path)
    best, settled = np.zeros(space.free.sum()), False
    # The VAR's coordinates come last. Without a full set of shocks their scales differ widely.
    count = sum((x.stop - x.start) * (len(columns) + rank) for x, columns, rank in problem.blocks)
    base, probes = space.objective(best)[1], 1e-4 * np.eye(count, len(best), len(best) - count)
    curvature = np.array([(space.objective(x)[1] - base)[-count:] for x in probes]) / 1e-4
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    root = vectors / np.sqrt(np.abs(values).clip(0.01))

    def stretched(z: np.ndarray) -> np.ndarray:
        return np.r_[z[:-count], root @ z[-count:]]

    def objective(z: np.ndarray) -> tuple[float, np.ndarray]:
        value, slope = space.objective(stretched(z))
        value = value if np.isfinite(value) else 100 - path[-1]  # turns the line search back
        return value, np.r_[slope[:-count], slope[-count:] @ root]

    def record(intermediate_result: optimize.OptimizeResult) -> None:
        nonlocal best, settled
        if -intermediate_result.fun >= path[-1]:
            best = intermediate_result.x.copy()
            path.append(-intermediate_result.fun)
        report(path)
        enough = len(path) > len(climb.path) + 10
        settled = enough and path[-1] - path[-11] < tol * problem.cells.sum()
        if settled:
            raise StopIteration

    found = optimize.minimize(
        objective, best, jac=True, method="L-BFGS-B", bounds=space.bounds, callback=record,
        options={"maxiter": steps, "ftol": 0, "maxcor": 30},
    )  # fmt: skip
    inside = (best > space.bounds.lb) & (best < space.bounds.ub)
    converged = settled or bool(np.abs(found.jac[inside]).max() < 0.01)
    if not converged and found.nit < steps:  # the line search failed
        converged = _gain(objective, best, inside) < tol * problem.cells.sum()
    reason = f"quasi-Newton steps reached the maximum after {len(path) - 1} iterations"
    estimate = space.parameters(stretched(best))[0]
    reason = reason if converged else "no step raised the likelihood"
    return Climb(estimate, path, converged, reason)


def _gain(
    objective: Callable[[np.ndarray], tuple[float, np.ndarray]], x: np.ndarray, free: np.ndarray
) -> float:
    """Return what a Newton step down the gradient would gain.

    The loadings of a series without noise are so sharply curved that a steep slope gains nothing.
    """
    slope = objective(x)[1] * free
    way = slope / np.linalg.norm(slope)
    curvature = (slope - objective(x - 1e-3 * way)[1]) @ way / 1e-3
    return slope @ slope / (2 * curvature) if curvature > 0 else np.inf


def standard_errors(problem: Problem, estimate: Estimate, varimax: bool) -> Estimate:
    """Return errors of the normalised parameters, by the delta method from the curvature."""
    space = Coordinates(problem, estimate)
    zero = np.zeros(space.free.sum())
    inside = (space.bounds.lb < -1e-6) & (space.bounds.ub > 1e-6)
    # Rescaling or rotating the factors leaves the likelihood flat, and the normalised values alone.
    covariance = inverse_information(lambda x: -space.objective(x)[1], zero, inside, flat=1e-4)
    steps = 1e-4 * np.eye(len(zero))
    same = Orientation(varimax, estimate.loadings[:, : problem.structure.n_factors])
    ends = [
        [normalised(problem, space.parameters(x)[0], same) for x in side]
        for side in (steps, -steps)
    ]
    errors = []
    for which, value in enumerate(estimate):
        pairs = zip(*ends, strict=True)
        jacobian = np.array([(up[which] - down[which]).ravel() / 2e-4 for up, down in pairs])
        variances = (jacobian * (covariance @ jacobian)).sum(axis=0).clip(0)
        errors.append(np.sqrt(variances).reshape(value.shape))
    return Estimate(*errors)
