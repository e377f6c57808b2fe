"""Loadings that follow random walks (Del Negro and Otrok, 2008)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from types import ModuleType
from typing import TYPE_CHECKING, cast

import numpy as np

from bayesdfm.aliases import Named, Tensor
from bayesdfm.core.draws import one_by_one
from bayesdfm.core.parameters import Parameter, around, prior
from bayesdfm.core.results.intervals import Pieces
from bayesdfm.models.linear.parts.base import Coords, Output, Part, Point, Stage
from bayesdfm.models.linear.parts.pooling import Pooling, loading_names
from bayesdfm.primitives.dynamics.walks import omitted_part
from bayesdfm.primitives.statespace.parameters import common_variances, noise_variances
from bayesdfm.primitives.statespace.system import System
from bayesdfm.streams import Stream

if TYPE_CHECKING:
    from bayesdfm.models.linear.bayesian.engine import PosteriorEngine
    from bayesdfm.models.linear.bayesian.structure import PosteriorStructure
    from bayesdfm.models.linear.estimators.start import Start

_USUAL = 0.1  # the standard deviation of a loading over time
_USUAL_SHARED = 0.2  # and that of what a group's are all multiplied by


@dataclass(frozen=True, eq=False)
class Drift(Part):
    """``loadings[t] = loadings + drift_scale * relative_drift * walk[t]``, where they are free.

    In a hierarchy, a group's loadings on a factor are also multiplied by ``1 + shared_drift_scale *
    walk[t]``. Independent walks would make it all but impossible that they rise together.
    """

    key = "drift"
    stage = Stage.DRIFT

    drifting: list[int]  # the series whose loadings move
    drift_pin: np.ndarray | None = (
        None  # (n, r) of unit length: the direction in which they may not
    )

    def pinned(self, loadings: np.ndarray) -> Drift:
        """Leave it to a factor's volatility to rescale all of its `loadings` (n, r) at once."""
        if len(self.drifting) < len(loadings):
            return self
        return replace(self, drift_pin=loadings / np.linalg.norm(loadings, axis=0).clip(1e-300))

    def coords(self, structure: PosteriorStructure) -> Coords:
        out: Coords = {"drifting_series": structure.series_names(self.drifting)}
        if structure.part(Pooling):
            out["drifting_loading"] = loading_names(structure, self._walking(structure))
            out["drifting_pool"] = self._pools(structure)[0]
        return out

    def parameters(self, structure: PosteriorStructure, start: Start) -> dict[str, Parameter]:
        out = {
            "drift_scale": Parameter(("factor",), prior("HalfNormal", sigma=0.25), _USUAL),
            "relative_drift": Parameter(("drifting_series",), around(1.0), 1.0),
        }
        if structure.part(Pooling):
            shared = prior("Gamma", alpha=2.0, beta=8.0)
            out["shared_drift_scale"] = Parameter(("factor",), shared, _USUAL_SHARED)
        return out

    def extend(
        self, structure: PosteriorStructure, start: Start, named: Named
    ) -> dict[str, Tensor]:
        from bayesdfm.sampling.variables import add_weights

        series, factor = np.nonzero(self._walking(structure))
        errors = start.noise[:, series]
        size = np.nanstd(errors, axis=0) + 1e-8
        regressors = ~np.isnan(errors) / size * start.factors[:, factor]
        shares = structure.walks.data_share(
            regressors * np.nan_to_num(errors / size), regressors**2
        )
        scale = self._scales(structure, named) / _USUAL
        if not structure.part(Pooling):
            shares = shares.reshape(len(shares), len(self.drifting), -1)
            dims = "wave", "drifting_series", "factor"
            return {"drift_z": add_weights("drift_z", dims, scale, shares)}
        out = {"drift_z": add_weights("drift_z", ("wave", "drifting_loading"), scale, shares)}
        # The data tell a shared walk about as well as they do its factor's volatility.
        on = factor[np.unique(self._pools(structure)[1], return_index=True)[1]]
        squares = (start.factors[:, on] / start.factors[:, on].std(axis=0)) ** 2
        shares = structure.walks.data_share(squares.clip(max=9) - 1, np.full(squares.shape, 2.0))
        scale, name = named["shared_drift_scale"][on] / _USUAL_SHARED, "shared_drift_z"
        return out | {name: add_weights(name, ("wave", "drifting_pool"), scale, shares)}

    def apply(self, structure: PosteriorStructure, system: System, at: Point) -> System:
        scaled = partial(self._scaled, structure, at.named)
        paths = at.walk(_weights(at.named, at.xp), scaled, structure.free_loadings.shape)
        return system.changed(loadings=system.measurement.loadings + paths)

    def mirrored(self, structure: PosteriorStructure) -> dict[str, np.ndarray]:
        return {"drift_z": np.argwhere(self._walking(structure))[:, 1:]}

    def outputs(self, engine: PosteriorEngine) -> dict[str, Output]:
        def paths() -> Pieces:
            for columns in engine.runs_of_columns(engine.structure.n_factors):
                each = self.drawn_paths(engine)
                yield np.array([x[:, columns].reshape(len(x), -1).copy() for x in each])

        def common_shares(x: System) -> np.ndarray:
            return 1 / (1 + noise_variances(x) / common_variances(x).sum(axis=2).clip(1e-300))

        structure, mean = engine.structure, partial(engine.remembered, _mean_paths)
        shares = partial(engine.in_pieces, common_shares)
        return {
            "loading_paths": Output(structure.by_path, paths, mean, by_series=True),
            "variance_share_paths": Output(structure.panel.frame, shares, by_series=True),
        }

    def drawn_paths(self, engine: PosteriorEngine) -> Iterator[np.ndarray]:
        """Give paths (T, n, r), with the fast movements that the cosines omit drawn a priori."""
        structure, rng = engine.structure, engine.rng(Stream.FAST_DRIFT)
        for named, paths in zip(one_by_one(engine.kept), _smooth_paths(engine), strict=True):
            rest = omitted_part(structure.walks.basis, _weights(named, np).shape[1:], rng)
            rows = np.arange(len(paths)).clip(max=len(rest) - 1)
            yield paths + self._scaled(structure, named, rest[rows])

    def _walking(self, structure: PosteriorStructure) -> np.ndarray:
        """Mark the loadings (n, r) that have a walk. A hierarchy's many zeros have none."""
        rows = np.isin(range(len(structure.mean)), self.drifting)[:, None]
        pooling = structure.part(Pooling)
        return rows & (pooling.direct > 0 if pooling else np.ones(structure.n_factors, dtype=bool))

    def _pools(self, structure: PosteriorStructure) -> tuple[list[str], np.ndarray]:
        return cast(Pooling, structure.part(Pooling)).pools(structure, self._walking(structure))

    def _scales(self, structure: PosteriorStructure, named: Named) -> Tensor:
        series, factor = np.nonzero(self._walking(structure))
        own = named["relative_drift"][np.searchsorted(self.drifting, series)]
        return named["drift_scale"][factor] * own

    def _scaled(self, structure: PosteriorStructure, named: Named, unit: Tensor) -> Tensor:
        """Turn k rows of unit walks into the changes (k, n, r) of all loadings."""
        walking = self._walking(structure)
        place, count = (np.cumsum(walking) - 1).clip(0), int(walking.sum())
        if pooling := structure.part(Pooling):
            means = named["loadings"][np.flatnonzero(walking[pooling.direct > 0])]
            sizes = means * named["shared_drift_scale"][np.nonzero(walking)[1]]
            shared = sizes * unit[:, count + self._pools(structure)[1]]
            drift = self._scales(structure, named) * unit[:, :count] + shared
        else:
            drift = self._scales(structure, named) * unit.reshape((-1, count))
        drift = drift[:, place].reshape((-1, *walking.shape)) * (walking * structure.free_loadings)
        if (pin := self.drift_pin) is None:
            return drift
        return drift - (drift * pin).sum(axis=1, keepdims=True) * pin


def _weights(named: Named, xp: ModuleType) -> Tensor:
    """Return those of the loadings' own walks, and then of any shared ones."""
    if "shared_drift_z" not in named:
        return named["drift_z"]
    return xp.concatenate([named["drift_z"], named["shared_drift_z"]], axis=1)


def _smooth_paths(engine: PosteriorEngine) -> Iterator[np.ndarray]:
    return (x.measurement.loadings for x in engine.sets().systems(through=Stage.DRIFT))


def _mean_paths(engine: PosteriorEngine) -> np.ndarray:
    return np.asarray(sum(_smooth_paths(engine))) / engine.sets().size
