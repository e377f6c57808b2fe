"""The factors' dynamics: a VAR in each block, or independent autoregressions."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesdfm.aliases import Named, Tensor
from bayesdfm.core.parameters import PARTIAL_AUTOCORRELATION, Parameter, Restriction, prior
from bayesdfm.models.linear import block_shares
from bayesdfm.models.linear.parts.base import Coords, Output, Part, Point, Stage
from bayesdfm.models.linear.structure import LinearStructure
from bayesdfm.primitives.dynamics import var
from bayesdfm.primitives.statespace.linear import LinearParameters
from bayesdfm.primitives.statespace.system import System

if TYPE_CHECKING:
    from bayesdfm.models.linear.bayesian.engine import PosteriorEngine
    from bayesdfm.models.linear.bayesian.structure import PosteriorStructure
    from bayesdfm.models.linear.estimators.start import Start


@dataclass(frozen=True, eq=False)
class Factors(Part):
    """A stationary VAR with a Minnesota prior. Its shocks' root is a triangle within each block."""

    key = "factors"
    stage = Stage.FACTORS

    def coords(self, structure: PosteriorStructure) -> Coords:
        names = structure.factor_names
        return {"factor_pair": [f"{names[i]}, {names[j]}" for i, j in _pairs(structure)]}

    def parameters(self, structure: PosteriorStructure, start: Start) -> dict[str, Parameter]:
        first, estimate = self.named(structure, start.parameters), start.parameters
        default = prior("Gamma", alpha=3.0, beta=4.0)
        if len(structure.pairs):
            # Links free a factor to be a mere lag of others. Without any shock of its own the
            # VAR's regressors would be collinear, and the posterior a funnel.
            default = prior("InverseGamma", alpha=4.0, beta=2.5)
        sd = Parameter(("factor",), default, first["shock_sd"])
        out, periods = {"shock_sd": sd}, len(structure.panel.index)
        if pairs := _pairs(structure):
            steps = np.sqrt(np.diag(estimate.shock)[[i for i, _ in pairs]] / periods)
            cross = prior("Normal", mu=0.0, sigma=0.5)
            out["shock_cross"] = Parameter(
                ("factor_pair",), cross, first["shock_cross"], steps=steps
            )
        if structure.lags:
            out["var_coefficients"] = _coefficients(structure, start)
        return out

    def extend(
        self, structure: PosteriorStructure, start: Start, named: Named
    ) -> dict[str, Tensor]:
        import pymc as pm

        root = _root(structure, named)
        pm.Deterministic("shock_covariance", root @ root.T, dims=("factor", "other_factor"))
        return {}

    def apply(self, structure: PosteriorStructure, system: System, at: Point) -> System:
        coefficients = at.named.get("var_coefficients", system.dynamics.coefficients)
        return system.changed(coefficients=coefficients, shock_root=_root(structure, at.named))

    def is_stationary(self, structure: PosteriorStructure, named: Named) -> bool:
        return not structure.lags or var.spectral_radius(named["var_coefficients"]) < 1

    def outputs(self, engine: PosteriorEngine) -> dict[str, Output]:
        shares = block_shares.share_intervals(engine.structure, partial(engine.remembered, _shares))
        return _dynamics(engine) | {name: Output(*x) for name, x in shares.items()}

    def named(self, structure: LinearStructure, x: LinearParameters) -> dict[str, np.ndarray]:
        root = np.linalg.cholesky(x.shock)
        cross = np.array([root[pair] for pair in _pairs(structure)])
        return {"shock_sd": np.diag(root), "shock_cross": cross, "var_coefficients": x.coefficients}

    def tables(self, structure: LinearStructure, x: LinearParameters) -> dict[str, pd.DataFrame]:
        names = structure.factor_names
        return {
            "var_coefficients": pd.DataFrame(x.coefficients.copy(), names, structure.lag_names()),
            "shock_covariance": pd.DataFrame(x.shock.copy(), names, names),
        }

    def count(self, structure: LinearStructure) -> int:
        return sum(
            (block.stop - block.start) * (len(columns) + rank) - rank * (rank - 1) // 2
            for block, columns, rank in structure.spans()
        )


@dataclass(frozen=True, eq=False)
class Autoregressions(Part):
    """Each factor has its own, with a unit shock, which fixes its scale in a hierarchy."""

    key = "autoregressions"
    stage = Stage.FACTORS

    def coords(self, structure: PosteriorStructure) -> Coords:
        return {"lag": list(range(1, structure.lags + 1))}

    def parameters(self, structure: PosteriorStructure, start: Start) -> dict[str, Parameter]:
        if not structure.lags:
            return {}
        first = np.outer(start.levels.persistence, np.eye(structure.lags)[0])
        return {"factor_pacf": Parameter(("factor", "lag"), PARTIAL_AUTOCORRELATION, first)}

    def apply(self, structure: PosteriorStructure, system: System, at: Point) -> System:
        if not structure.lags:
            return system
        sizes = [stop - first for first, stop, _ in structure.blocks]
        orders = np.repeat(structure.block_lags or [structure.lags] * len(sizes), sizes)
        partials = [at.named["factor_pacf"][:, k] * (orders > k) for k in range(structure.lags)]
        by_lag = [x * np.eye(structure.n_factors) for x in var.ar_from_partial(partials)]
        return system.changed(coefficients=at.xp.concatenate(by_lag, axis=1))

    def is_stationary(self, structure: PosteriorStructure, named: Named) -> bool:
        return bool((np.abs(named.get("factor_pacf", 0)) < 1).all())

    def outputs(self, engine: PosteriorEngine) -> dict[str, Output]:
        return _dynamics(engine)


def _dynamics(engine: PosteriorEngine) -> dict[str, Output]:
    """Return the VAR of the factors that results show."""
    names, terms = engine.structure.factor_names, engine.structure.lag_names()
    both = partial(engine.remembered, _var_draws)
    return {
        "var_coefficients": Output(
            partial(pd.DataFrame, index=names, columns=terms), lambda: [both()[..., len(names) :]]
        ),
        "shock_covariance": Output(
            partial(pd.DataFrame, index=names, columns=names), lambda: [both()[..., : len(names)]]
        ),
    }


def _var_draws(engine: PosteriorEngine) -> np.ndarray:
    """Return the shocks' covariance beside the coefficients, shape (D, r, r + r * lags)."""
    out, lags = [], np.eye(engine.structure.lags)
    for system, shown in engine.every_system(Stage.FACTORS):
        f, back = system.dynamics, np.kron(lags, np.linalg.inv(shown))
        out.append(shown @ np.c_[f.shock_root @ (shown @ f.shock_root).T, f.coefficients @ back])
    return np.array(out)


def _shares(engine: PosteriorEngine) -> np.ndarray:
    """Return those (D, n, blocks + 1) of variance."""
    common = engine.share_draws()
    if len(engine.structure.blocks) == 1:
        return np.dstack([common, 1 - common])
    pairs = zip(common, engine.constant_sets(len(common)), strict=True)
    return np.array([block_shares.split(engine.structure, *pair) for pair in pairs])


def _pairs(structure: LinearStructure) -> list[tuple[int, int]]:
    """Return the entries below the diagonal of the shocks' root that are not zero."""
    return [(i, j) for a, b, _ in structure.blocks for i in range(a, b) for j in range(a, i)]


def _root(structure: LinearStructure, named: Named) -> Tensor:
    r, pairs = structure.n_factors, _pairs(structure)
    root = named["shock_sd"] * np.eye(r)
    if not pairs:
        return root
    places = np.zeros((len(pairs), r, r))
    places[range(len(places)), *np.transpose(pairs)] = 1
    return root + (named["shock_cross"][:, None, None] * places).sum(axis=0)


def _coefficients(structure: LinearStructure, start: Start) -> Parameter:
    from bayesdfm.sampling.transforms import Stationary, is_stationary

    r, lags, periods = structure.n_factors, structure.lags, len(structure.panel.index)
    own = np.where(np.eye(r), 0.4, 0.4 / np.sqrt(r))
    spread = np.hstack([own / lag for lag in range(1, lags + 1)])
    minnesota = prior("StudentT", nu=4.0, mu=0.5 * np.eye(r, r * lags), sigma=spread)
    first, free = start.parameters.coefficients, np.zeros((r, r * lags))
    for block, columns, _ in structure.spans():
        free[block, columns] = 1
    left = np.linalg.cholesky(start.parameters.shock)
    right = np.linalg.inv(np.linalg.cholesky(periods * start.state_covariance))
    return Parameter(
        ("factor", "lagged_factor"),
        minnesota,
        first,
        Restriction(free > 0, allowed=partial(is_stationary, free)),
        transform=partial(Stationary, first, left, right, free, min(4 / periods, 0.2)),
    )
