"""A model of levels at one set of parameters: its diffuse likelihood, and its cycles' errors."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NoReturn

import numpy as np
from threadpoolctl import threadpool_limits

from bayesdfm.core.levels import Panic
from bayesdfm.core.prediction.forecast import normal_widths
from bayesdfm.core.results.optimum import Convergence
from bayesdfm.errors import SpecificationError
from bayesdfm.models.linear.engine import LinearEngine
from bayesdfm.models.linear.levels.estimate import climb, normal_equations
from bayesdfm.primitives.dynamics import var
from bayesdfm.primitives.dynamics.cointegration import detrended, moments_of, split
from bayesdfm.primitives.statespace.gaps import precision_times
from bayesdfm.streams import fixed_generator

_DRAWS, _BURN = 300, 200


@dataclass(frozen=True, eq=False)
class LevelsEngine(LinearEngine):
    """The last factors are random walks, and so is some series' noise."""

    convergence: Convergence
    n_trends: int
    walking: list[int]
    wild: list[int]  # the rows that were left out of the estimate

    @cached_property
    def loglikelihood(self) -> float:
        """That with each series' starting level integrated out, under a flat prior."""
        values, x = self.structure.values(), self.parameters
        smoother, blank = self._smoother(values), 0 * values

        def sums(cells: np.ndarray) -> np.ndarray:
            """Multiply cells by the data's inverse covariance, and add up each series'."""
            noise = cells - smoother.mean(cells).factors[:, : len(x.shock)] @ x.loadings.T
            return np.nansum(precision_times(noise, x.noise_ar, np.sqrt(x.noise_variance)), axis=0)

        information = np.array([sums(blank + unit) for unit in np.eye(len(x.loadings))])
        score, sizes = sums(values), np.linalg.slogdet(information / (2 * np.pi))[1]
        return (
            self.run.loglikelihood + float(score @ np.linalg.solve(information, score) - sizes) / 2
        )

    @property
    def n_parameters(self) -> int:
        (n, r), d = self.loadings.shape, self.n_trends
        dynamics = self.structure.lags * (r - d) ** 2 + (d * (d + 1) + (r - d) * (r - d + 1)) // 2
        return n * (r + 3) - len(self.walking) + dynamics - d**2 - (r - d) ** 2

    @cached_property
    def factor_draws(self) -> np.ndarray:
        """Paths (D, T, r) given the data, at the estimate."""
        smoother, rng = self._smoother(self.structure.values()), fixed_generator()
        r = self.structure.n_factors
        return np.array([smoother.draw(rng).factors[:, :r] for _ in range(_DRAWS)])

    @cached_property
    def cycle_draws(self) -> np.ndarray:
        """The series' cycles (D, T, n) in their units, with the errors of the estimate too.

        Those of the split, and of the lines, come from splitting simulated factors.
        """
        x, structure, rng = self.parameters, self.structure, fixed_generator(1)
        (_, periods, r), k = self.factor_draws.shape, structure.n_factors - self.n_trends
        shocks = rng.standard_normal((_BURN + periods, _DRAWS, r)) @ np.linalg.cholesky(x.shock).T
        paths, out = var.run_var(self._unbiased(), shocks)[_BURN:].swapaxes(0, 1), []
        doubts = np.linalg.inv(normal_equations(structure, x, self.walking))
        roots = np.linalg.cholesky(doubts[:, 2:, 2:])[:, :k]
        for drawn, path in zip(self.factor_draws, paths, strict=True):
            found = split(moments_of(path, structure.lags), r, self.n_trends)
            error = found.applied(path)[:, :k] @ np.linalg.inv(found.turn)[:, :k].T
            error[:, :k] -= path[:, :k]
            loadings = x.loadings[:, :k] + (roots @ rng.standard_normal((len(roots), r, 1)))[..., 0]
            out.append(detrended(drawn[:, :k]) @ loadings.T - error @ x.loadings.T)
        return structure.scale * np.array(out)

    def _unbiased(self) -> np.ndarray:
        """Return the VAR with the cycles' roots raised by the bias of an AR(1) around a line."""
        out, (periods, r) = self.parameters.coefficients.copy(), self.factors.shape
        k, lags = r - self.n_trends, np.arange(out.shape[1]) // r + 1
        if root := k and var.spectral_radius(out[:k, np.arange(out.shape[1]) % r < k]):
            out[:k] *= max(min(root + (2 + 4 * root) / periods, 0.99) / root, 1) ** lags
        return out

    def band_widths(self, rotation: np.ndarray, prob: float) -> np.ndarray:
        return normal_widths(self.variances(rotation.T), prob)

    def refitter(self) -> NoReturn:
        raise SpecificationError("A fit in levels has no bootstrap. Fit the changes, and cumulate.")


def estimate_levels(start: Panic, lags: int, max_iter: int, tol: float) -> LevelsEngine:
    """Climb. The path is shifted to end at the diffuse likelihood."""
    with threadpool_limits(1):
        own = start.n_trends, start.walking, start.wild
        engine = LevelsEngine(*climb(start, lags, max_iter, tol), *own)
        path = engine.convergence.loglikelihood_path
        path = path + engine.loglikelihood - path[-1]
    return replace(engine, convergence=engine.convergence._replace(loglikelihood_path=path))
