"""Maximum likelihood for the switching models, by quasi-Newton steps on the exact gradient."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from bayesdfm.core.results.optimum import Convergence
from bayesdfm.core.saving.fields import saved_as
from bayesdfm.models.switching.choice import FREE_NAMES, Estimated, filter_at
from bayesdfm.models.switching.cycle.search import cycle_search
from bayesdfm.models.switching.cycle.structure import CycleStructure
from bayesdfm.models.switching.faults import distance_from_cycle
from bayesdfm.models.switching.search import Search, Values, link
from bayesdfm.models.switching.textbook.start import textbook_search
from bayesdfm.primitives.regression.variances import inverse_information
from bayesdfm.streams import Stream, generator

_DRAWS = 200
_FLAT = 0.25  # the least curvature: a standard deviation of two in the coordinates
_Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]


@dataclass(frozen=True, eq=False)
class Estimate:
    """The parameters at a maximum, under their public names."""

    convergence: Convergence
    seed: int
    values: dict[str, np.ndarray] = saved_as(among=FREE_NAMES)
    errors: dict[str, np.ndarray] = saved_as("{}_se", among=FREE_NAMES)

    def raised(self, by: float) -> "Estimate":
        """Add a constant to the log-likelihood."""
        path = self.convergence.loglikelihood_path + by
        return replace(self, convergence=self.convergence._replace(loglikelihood_path=path))

    def faults(self) -> list[str]:
        """Say so if it did not converge, or if an effect on the odds has no finite estimate."""
        effects = self.values.keys() & {"duration_effect", "second_effect"}
        return self.convergence.faults() + [
            f"{name} is at the bound of the search: there are too few spells to estimate it. Its "
            "prior would help, so use fit or fit_laplace."
            for name in effects
            if np.abs(self.values[name]).max() >= link(name).bound
        ]


class _Space:
    """A search as one vector, of the coordinates that move."""

    def __init__(self, search: Search) -> None:
        self.search = search
        self.names = np.concatenate([[name] * x.size for name, x in search.start.items()])
        flat = [np.concatenate(list(x.values()), axis=None) for x in search[:3]]
        self.start, self.lower, upper = flat
        self.moving = self.lower < upper
        self.bounds = optimize.Bounds(self.lower[self.moving], upper[self.moving])

    def unpack(self, x: np.ndarray) -> Values:
        point, shapes = self.lower.astype(x.dtype), self.search.start
        point[self.moving] = x
        parts = {name: point[self.names == name].reshape(y.shape) for name, y in shapes.items()}
        return self.search.publish({name: link(name).forward(y) for name, y in parts.items()})

    def pack(self, values: Values) -> np.ndarray:
        linked = self.search.withdraw(values)
        parts = [link(name).backward(linked[name]) for name in self.search.start]
        return np.concatenate(parts, axis=None)[self.moving]


def search_for(structure: Estimated) -> Search:
    """Return where a model's likelihood is climbed."""
    if isinstance(structure, CycleStructure):
        return cycle_search(structure)
    return textbook_search(structure)


def draws_around(structure: Estimated, search: Search, estimate: Estimate) -> Values:
    """Draw from the estimator's normal limit. Parameters on their bounds count as known.

    The curvature is that of the data which the structure now holds.
    """
    space, rng = _Space(search), generator(estimate.seed, Stream.ESTIMATES)
    peak, bounds = space.pack(estimate.values), space.bounds
    objective = _objective(structure, search, space.unpack, space.names, space.moving)
    inside = (peak > bounds.lb + 1e-7) & (peak < bounds.ub - 1e-7)
    hessian = optimize.approx_fprime(peak, lambda x: objective(x)[1], 1e-6)[np.ix_(inside, inside)]
    # At a saddle, or off the peak after an update, the curvature's size still gives the scale.
    sizes, axes = np.linalg.eigh((hessian + hessian.T) / 2)
    steps = np.zeros((_DRAWS // 2, len(peak)))
    steps[:, inside] = (
        rng.normal(0, np.abs(sizes).clip(_FLAT) ** -0.5, (len(steps), len(sizes))) @ axes.T
    )
    points = (peak + np.r_[steps, -steps]).clip(bounds.lb, bounds.ub)
    sets = [space.unpack(x) for x in points]
    return {name: np.array([x[name] for x in sets]) for name in search.start}


def maximise(
    structure: Estimated, search: Search, starts: int, max_iter: int, seed: int
) -> Estimate:
    """Climb from the usual start and from `starts` - 1 random ones.

    The highest peak that is a business cycle is kept. While there is none, up to twice as many
    further starts are tried, and failing those the highest with a minority of recession is kept.
    """
    space, rng = _Space(search), np.random.default_rng(seed)
    names, moving, bounds, unpack = space.names, space.moving, space.bounds, space.unpack
    objective, full = _objective(structure, search, unpack, names, moving), space.start

    def climb(x: np.ndarray) -> tuple[int, optimize.OptimizeResult, list[float]]:
        path = [-objective(x)[0]]
        found = optimize.minimize(
            objective, x, jac=True, method="L-BFGS-B", bounds=bounds,
            callback=lambda intermediate_result: path.append(-intermediate_result.fun),
            options={"maxiter": max_iter, "maxfun": 20 * max_iter, "ftol": 1e-12, "maxcor": 30},
        )  # fmt: skip
        smoothed = filter_at(structure, [unpack(found.x)], seed).probabilities().smoothed[0]
        recession = smoothed[:, : structure.recession_regimes].sum(axis=1)
        return distance_from_cycle(structure.by_period("", recession)), found, path

    spread = 0.4 * np.where(names == "loadings", np.abs(full), 1.0)[moving]
    points = full[moving] + spread * rng.standard_normal((3 * starts - 2, moving.sum()))
    points[0], runs = full[moving], []
    for point in points.clip(bounds.lb, bounds.ub):
        runs.append(climb(point))
        if len(runs) >= starts and not all(run[0] for run in runs):
            break
    _, best, path = min(runs, key=lambda run: (run[0], run[1].fun))

    inside = (best.x > bounds.lb) & (best.x < bounds.ub)
    converged = best.status != 1 and np.abs(best.jac[inside]).max() < 0.05
    reason = "the gradient vanished" if converged else "no step raised the likelihood"
    if best.status == 1:
        reason = f"it reached max_iter={max_iter}"
    covariance = inverse_information(lambda x: -objective(x)[1], best.x, inside)
    slopes = [unpack(best.x + 1e-30j * step) for step in np.eye(len(best.x))]
    errors = {}
    for name in search.start:
        jacobian = np.array([slope[name].imag * 1e30 for slope in slopes])
        variance = np.einsum("a...,ab,b...->...", jacobian, covariance, jacobian)
        errors[name] = np.array(np.sqrt(variance))
    values = {name: np.asarray(x) for name, x in unpack(best.x).items()}
    return Estimate(Convergence(np.array(path), bool(converged), reason), seed, values, errors)


def _objective(
    structure: Estimated,
    search: Search,
    unpack: Callable[[np.ndarray], Values],
    names: np.ndarray,
    moving: np.ndarray,
) -> _Objective:
    """Return minus the log-likelihood and its gradient, as a function of those that move."""
    # A series' parameters move its own rows only, so one complex step serves all series.
    data, n = structure.data(), len(structure.panel.columns)
    owner, colour = np.full(len(names), -1), np.arange(len(names))
    for name in (x for x, dims in structure.free_dims().items() if dims[:1] == ("series",)):
        where = np.flatnonzero(names == name).reshape(n, -1)
        owner[where], colour[where] = np.arange(n)[:, None], where[0]
    owner, colour = owner[moving], colour[moving]
    shapes = structure.parameters(unpack(np.zeros(moving.sum())))[: search.by_series]
    row = np.concatenate([np.repeat(np.arange(n), x.size // n) for x in shapes])

    def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = search.kernel(data, structure.parameters(unpack(x)))
        if not np.isfinite(value):
            return 1e12, np.zeros(len(x))
        flat, slope = np.concatenate(gradient, axis=None), np.empty(len(x))
        for which in np.unique(colour):
            step = colour == which
            moved = np.concatenate(structure.parameters(unpack(x + 1e-30j * step)), axis=None)
            change = flat * moved.imag * 1e30  # the complex step is exact
            slope[step] = np.r_[np.bincount(row, change[: len(row)]), change.sum()][owner[step]]
        return -value, -slope

    return objective
