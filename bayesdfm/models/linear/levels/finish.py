"""Quasi-Newton steps on the exact likelihood of a model of levels."""

from dataclasses import replace

import numpy as np
from scipy import optimize

from bayesdfm.core.results.optimum import Convergence
from bayesdfm.models.linear.levels.estimate import (
    MAX_AR,
    NOISE_FLOOR,
    normal_equations,
)
from bayesdfm.models.linear.structure import LinearStructure
from bayesdfm.primitives.dynamics.cointegration import straight_lines
from bayesdfm.primitives.dynamics.var import damped, spectral_radius
from bayesdfm.primitives.statespace.linear import LinearParameters, linear_loglikelihood
from bayesdfm.primitives.statespace.parameters import as_system

_KEPT = 2 / 3  # of a cycle after a year, at most; a slower cycle is a trend in disguise


def finish(
    structure: LinearStructure,
    start: LinearParameters,
    n_trends: int,
    walking: list[int],
    max_iter: int,
    tol: float,
) -> tuple[LinearStructure, LinearParameters, Convergence]:
    """Climb in coordinates that are about standard errors, were the factors known."""
    (periods, n), r = structure.panel.values.shape, structure.n_factors
    data, lines, k = structure.data(), straight_lines(periods), r - n_trends
    steady, step = ~np.isin(range(n), walking), periods**-0.5
    turns = np.linalg.cholesky(np.linalg.inv(normal_equations(structure, start, walking)))
    turns[~steady, 0], root = 0, np.linalg.cholesky(start.shock)
    cycles = np.arange(r) < k
    lower_blocks = np.tril(cycles == cycles[:, None])
    free = np.outer(cycles, np.tile(cycles, structure.lags))
    stops, base = np.cumsum([n * (r + 2), n, n, free.sum(), r * r]), as_system(start)

    held = slice(*stops[2:4])
    limit = max(_KEPT ** (1 / structure.panel.per_year), 0.8)

    def dynamics(z: np.ndarray) -> np.ndarray:
        """Shrink the cycles' roots smoothly, to stay below the limit."""
        own = (start.coefficients[free] + 0.3 * step * z).reshape(k, k * structure.lags)
        radius = spectral_radius(own) if k else 0.0
        return damped(own, radius / (1 + (radius / limit) ** 40) ** (1 / 40)).ravel() if k else z

    def unpack(z: np.ndarray) -> tuple[np.ndarray, LinearParameters, np.ndarray]:
        slopes, ar, variance, coefficients, shock = np.split(z, stops[:-1])
        slopes = (turns @ slopes.reshape(n, -1, 1))[..., 0]
        own = root @ (np.eye(r) + step * shock.reshape(r, r) * lower_blocks)
        transition = start.coefficients.copy()
        transition[free] = dynamics(coefficients)
        x = LinearParameters(
            start.loadings + slopes[:, 2:],
            start.noise_ar + (step * ar * steady)[:, None],
            start.noise_variance * np.exp(step * variance),
            transition,
            own @ own.T,
        )
        return slopes[:, :2], x, own

    def objective(z: np.ndarray) -> tuple[float, np.ndarray]:
        shifts, x, own = unpack(z)
        system = base.changed(
            loadings=x.loadings[None], offsets=lines @ shifts.T, noise_ar=x.noise_ar,
            noise_variance=x.noise_variance, coefficients=x.coefficients, shock_root=own,
        )  # fmt: skip
        value, (d_dynamics, d, _) = linear_loglikelihood(data, system.as_arrays())
        if not np.isfinite(value):  # this shortens the step
            return 1e3 - (path[-1] if path else 0.0), 0 * z
        slopes, pull = np.c_[d.offsets.T @ lines, d.loadings[0]], d_dynamics.coefficients[free]
        parts = [
            turns.mT @ slopes[..., None],
            step * d.noise_ar[:, 0] * steady,
            step * d.noise_variance * x.noise_variance,
            optimize.approx_fprime(z[held], lambda y: dynamics(y) @ pull, 1e-6),
            step * root.T @ d_dynamics.shock_root * lower_blocks,
        ]
        return -value, -np.concatenate(parts, axis=None)

    def record(intermediate_result: optimize.OptimizeResult) -> None:
        path.append(-intermediate_result.fun)
        if settled():
            raise StopIteration

    def settled() -> bool:
        return len(path) > 10 and bool(path[-1] - path[-11] < tol * 10 * data.counts.sum())

    lower, upper = np.outer([-1, 1], np.full(stops[-1], np.inf))
    ends = (np.array([[-MAX_AR], [MAX_AR]]) - start.noise_ar[:, 0] * steady) / step
    lower[stops[0] : stops[1]], upper[stops[0] : stops[1]] = ends
    lower[stops[1] : stops[2]] = np.log(NOISE_FLOOR / start.noise_variance) / step
    path: list[float] = []
    path.append(-objective(np.zeros(stops[-1]))[0])
    point = np.zeros(stops[-1])
    for _ in range(2):
        options = {"maxiter": max(max_iter + 1 - len(path), 1), "ftol": 0, "maxcor": 30}
        found = optimize.minimize(
            objective, point, jac=True, method="L-BFGS-B", callback=record,
            bounds=optimize.Bounds(lower, upper), options=options | {"maxfun": 5 * max_iter},
        )  # fmt: skip
        if found.status == 1:
            break
        # At the limit the largest root has a kink, where a climb stalls. So hold the VAR there.
        point = found.x
        lower[held] = upper[held] = point[held]
    converged = settled() or found.status == 0 or np.abs(np.delete(found.jac, held)).max() < 0.1
    reason = f"it reached {max_iter=}" if found.status == 1 else "no step raised the likelihood"
    reason = f"the gain fell below tol after {len(path) - 1} iterations" if converged else reason
    shifts, x, _ = unpack(found.x)
    mean, drifts = structure.scale * shifts.T
    structure = replace(structure, mean=structure.mean + mean, drifts=structure.drifts + drifts)
    return structure, x, Convergence(np.array(path), bool(converged), reason)
