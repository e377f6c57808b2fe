"""Maximum likelihood for the switching model, by quasi-Newton steps on the exact gradient."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from bayesdfm.core.results.optimum import Convergence
from bayesdfm.core.saving.fields import saved_as
from bayesdfm.models.switching.filtering import Filter
from bayesdfm.models.switching.start import starting_values
from bayesdfm.models.switching.structure import FREE_DIMS, SwitchingStructure
from bayesdfm.primitives.regimes.switching import switching_loglikelihood
from bayesdfm.primitives.regression.variances import inverse_information


@dataclass(frozen=True, eq=False)
class Estimate:
    """The parameters at a maximum, under their public names."""

    convergence: Convergence
    seed: int
    values: dict[str, np.ndarray] = saved_as(among=tuple(FREE_DIMS))
    errors: dict[str, np.ndarray] = saved_as("{}_se", among=tuple(FREE_DIMS))

    def filter(self, structure: SwitchingStructure) -> Filter:
        """Return the filter at these parameters."""
        return Filter(structure, [structure.parameters(self.values)], self.seed)


class _Link(NamedTuple):
    """From the real line to a parameter's range and back. `forward` takes complex numbers."""

    forward: Callable[[np.ndarray], np.ndarray]
    backward: Callable[[np.ndarray], np.ndarray]
    bound: float


def _shares(x: np.ndarray) -> np.ndarray:
    weights = np.exp(np.pad(x, ((0, 0), (1, 0))))
    return weights / weights.sum(axis=1, keepdims=True)


_REAL = _Link(np.asarray, np.asarray, np.inf)

_POSITIVE = _Link(np.exp, np.log, 25.0)

_CORRELATION = _Link(np.tanh, np.arctanh, 4.0)

_LINKS = {
    "noise_sd": _POSITIVE,
    "regime_gap": _POSITIVE,
    "relative_sd": _POSITIVE,
    "noise_pacf": _CORRELATION,
    "factor_pacf": _CORRELATION,
    "stay": _Link(lambda x: 1 / (1 + np.exp(-x)), special.logit, 12.0),
    "destination": _Link(_shares, lambda x: np.log(x[:, 1:] / x[:, :1]), 12.0),
}


def maximise(
    structure: SwitchingStructure, starts: int, max_iter: int, seed: int, noiseless: bool = False
) -> Estimate:
    """Climb from the usual start and from `starts` - 1 random ones, and keep the highest.

    `noiseless` holds the noise at a thousandth of its usual start: the series is the factor.
    """
    data, rng = structure.data(), np.random.default_rng(seed)
    initial = {k: _LINKS.get(k, _REAL).backward(x) for k, x in starting_values(structure).items()}
    names = np.concatenate([[name] * x.size for name, x in initial.items()])
    full = np.concatenate([x.ravel() for x in initial.values()])
    upper = np.array([_LINKS.get(name, _REAL).bound for name in names])
    lower, moving = -upper, np.full(len(full), True)
    mask, r = structure.free_loadings, structure.n_factors
    moving[names == "loadings"] = mask.ravel() > 0
    moving[names == "noise_pacf"] = structure.free_noise().ravel() > 0
    lower[np.ravel_multi_index((structure.anchors, range(r)), mask.shape)] = (
        0  # loadings come first
    )
    lower[names == "noise_sd"] = full[names == "noise_sd"] - np.log(1000)
    moving[names == "noise_sd"] = not noiseless

    def unpack(x: np.ndarray) -> dict[str, np.ndarray]:
        point = np.where(names == "noise_sd", lower, 0).astype(x.dtype)
        point[moving] = x
        parts = {name: point[names == name].reshape(x.shape) for name, x in initial.items()}
        return {name: _LINKS.get(name, _REAL).forward(x) for name, x in parts.items()}

    def natural(x: np.ndarray) -> np.ndarray:
        return np.concatenate(structure.parameters(unpack(x)), axis=None)

    # Each loading and noise parameter moves its own series only, so one step serves all series.
    n, owner = len(mask), np.full(len(full), -1)
    colour = np.arange(len(full))
    for name in {"loadings", "noise_sd", "noise_pacf"} & set(initial):
        where = np.flatnonzero(names == name).reshape(n, -1)
        owner[where], colour[where] = np.arange(n)[:, None], where[0]
    owner, colour = owner[moving], colour[moving]
    shapes = structure.parameters(unpack(full[moving]))
    row = np.concatenate([np.repeat(np.arange(n), x.size // n) for x in shapes[:3]])
    row = np.r_[row, np.full(sum(x.size for x in shapes[3:]), -1)]

    def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = switching_loglikelihood(data, structure.parameters(unpack(x)))
        if not np.isfinite(value):
            return 1e12, np.zeros(len(x))
        flat, slope = np.concatenate(gradient, axis=None), np.empty(len(x))
        for which in np.unique(colour):
            step = colour == which
            change = flat * natural(x + 1e-30j * step).imag * 1e30  # the complex step is exact
            slope[step] = np.bincount(row + 1, change, minlength=n + 1)[owner[step] + 1]
        return -value, -slope

    def climb(x: np.ndarray) -> tuple[optimize.OptimizeResult, list[float]]:
        path = [-objective(x)[0]]
        found = optimize.minimize(
            objective, x, jac=True, method="L-BFGS-B", bounds=bounds,
            callback=lambda intermediate_result: path.append(-intermediate_result.fun),
            options={"maxiter": max_iter, "maxfun": 20 * max_iter, "ftol": 1e-12, "maxcor": 30},
        )  # fmt: skip
        return found, path

    bounds = optimize.Bounds(lower[moving], upper[moving])
    spread = 0.4 * np.where(names == "loadings", np.abs(full), 1.0)[moving]
    points = full[moving] + spread * rng.standard_normal((starts, moving.sum()))
    points[0] = full[moving]
    best, path = min(map(climb, points.clip(bounds.lb, bounds.ub)), key=lambda run: run[0].fun)

    inside = (best.x > bounds.lb) & (best.x < bounds.ub)
    converged = best.status != 1 and np.abs(best.jac[inside]).max() < 0.05
    reason = "the gradient vanished" if converged else "no step raised the likelihood"
    if best.status == 1:
        reason = f"it reached max_iter={max_iter}"
    covariance = inverse_information(lambda x: -objective(x)[1], best.x, inside)
    slopes = [unpack(best.x + 1e-30j * step) for step in np.eye(len(best.x))]
    errors = {}
    for name in initial:
        jacobian = np.array([slope[name].imag * 1e30 for slope in slopes])
        variance = np.einsum("a...,ab,b...->...", jacobian, covariance, jacobian)
        errors[name] = np.array(np.sqrt(variance))
    values = {name: np.asarray(x) for name, x in unpack(best.x).items()}
    return Estimate(Convergence(np.array(path), bool(converged), reason), seed, values, errors)
