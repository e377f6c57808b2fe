"""Quasi-Newton steps on the exact gradient of a linear model, and its standard errors."""

import numpy as np
from scipy import optimize

from bayesdfm.core.orientation import Orientation
from bayesdfm.core.progress import Report
from bayesdfm.models.linear.estimators.em import Climb, iterate
from bayesdfm.models.linear.estimators.noise_step import MAX_NOISE_AR
from bayesdfm.models.linear.estimators.problem import Estimate, Point, Problem
from bayesdfm.models.linear.estimators.two_step import normalise
from bayesdfm.primitives.dynamics import var
from bayesdfm.primitives.regression.variances import inverse_information
from bayesdfm.primitives.statespace.linear import value_and_gradient

_ROUND = 150  # steps between measurements of the curvature


class Coordinates:
    """The free parameters as one vector, zero at `centre` and in rough standard errors.

    Variances are in logarithms, and partial autocorrelations in inverse hyperbolic tangents. The
    shock covariance is a matrix with one column per shock times its transpose.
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
        origin = centre.loadings, ar, variance, centre.effects, centre.coefficients, impact
        noise = centre.noise_variance.clip(problem.clear_of_floor) ** 0.5
        steps = (share * noise * problem.structure.spread)[:, None]
        own = (
            problem.free * steps / problem.structure.gain[:, None],
            share[:, None] * problem.structure.free_ar,
        )
        scale = *own, 1.4 * share, problem.free_effects * steps, size * coupled, size * moving
        self.problem, self.shapes = problem, [x.shape for x in origin]
        self.origin, self.scale = (np.concatenate(x, axis=None) for x in (origin, scale))
        self.free = self.scale > 0
        lower, upper = ([np.full(shape, end) for shape in self.shapes] for end in (-np.inf, np.inf))
        upper[1][:], lower[1][:] = np.arctanh(MAX_NOISE_AR), -np.arctanh(MAX_NOISE_AR)
        lower[2][:] = np.log(problem.floor)
        low, high = (np.concatenate(x, axis=None) - self.origin for x in (lower, upper))
        self.bounds = optimize.Bounds(*(x[self.free] / self.scale[self.free] for x in (low, high)))

    def parameters(self, x: np.ndarray) -> tuple[Estimate, np.ndarray]:
        """Return the parameters at x, and the square root of their shock covariance."""
        point = self.origin.copy()
        point[self.free] += self.scale[self.free] * x
        parts = np.split(point, np.cumsum([np.prod(shape) for shape in self.shapes])[:-1])
        loadings, ar, variance, effects, coefficients, impact = map(np.reshape, parts, self.shapes)
        noise = var.ar_rows(np.tanh(ar)), np.exp(variance.clip(max=200))
        return Estimate(loadings, *noise, coefficients, impact @ impact.T, effects), impact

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
        noise = d_ar * (1 - partial**2), d.noise_variance * p.noise_variance
        slope = d.loadings, *noise, d.effects, d.coefficients, 2 * d.shock @ impact
        return -value, -(np.concatenate(slope, axis=None) * self.scale)[self.free]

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
    periods behind the data are unseen.
    """
    x = problem.structure
    most = 20 if x.panel.cumulates else 50 if x.rank < x.n_factors else None
    climb = iterate(problem, first, min(max_iter, most or max_iter), tol, accelerate, report)
    if polish or most:
        climb = quasi_newton(problem, climb, max_iter, tol / 100 if polish else tol, report)
    return climb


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
    reason = f"quasi-Newton steps reached the maximum after {len(path) - 1} iterations"
    estimate = space.parameters(stretched(best))[0]
    reason = reason if converged else "no step raised the likelihood"
    return Climb(estimate, path, converged, reason)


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
