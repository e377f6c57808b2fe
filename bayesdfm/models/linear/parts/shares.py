"""The shares of variance by level of a hierarchy, which are the outputs of `Pooling`."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayesdfm import plots
from bayesdfm.aliases import Name
from bayesdfm.core.results.base import state_of
from bayesdfm.core.results.figures import Figures
from bayesdfm.core.results.intervals import Pieces
from bayesdfm.models.linear.groups import TOP
from bayesdfm.models.linear.parts.base import Output
from bayesdfm.primitives.statespace.parameters import common_variances, noise_variances
from bayesdfm.primitives.statespace.system import System

if TYPE_CHECKING:
    from bayesdfm.models.linear.bayesian.engine import PosteriorEngine
    from bayesdfm.models.linear.bayesian.result import LinearPosterior
    from bayesdfm.models.linear.parts.pooling import Pooling

_BY_GROUP = "group_variance_decomposition_paths"


def level_outputs(engine: PosteriorEngine, pooling: Pooling) -> dict[str, Output]:
    """Return those of the whole sample, and by date if any parameter changes over time."""
    structure, levels = engine.structure, [*pooling.levels, "idiosyncratic"]
    series, top = structure.panel.columns, int(pooling.levels[0] == TOP)
    groups, firsts = ["all", *pooling.block_names[top:]], [x[0] for x in structure.blocks[top:]]
    members = np.c_[np.ones(len(series)), structure.free_loadings[:, firsts]]
    averages = (members / members.sum(axis=0)).T
    overall = partial(engine.remembered, _overall, pooling)
    out = {
        "variance_explained": Output(
            partial(structure.by_series, "variance_explained"), lambda: [1 - overall()[..., -1]]
        ),
        "variance_decomposition": Output(
            partial(pd.DataFrame, index=series, columns=levels), lambda: [overall()]
        ),
        "group_variance_decomposition": Output(
            partial(pd.DataFrame, index=groups, columns=levels), lambda: [averages @ overall()]
        ),
    }
    if not structure.varies:
        return out

    def label(dim: str, names: Sequence[Name] | pd.Index, values: np.ndarray) -> xr.DataArray:
        time = structure.panel.index.rename("time")
        coords = {"time": time, dim: np.array(names, dtype=object), "level": levels}
        return xr.DataArray(values.reshape(len(time), len(names), -1), coords, tuple(coords))

    def dated(system: System) -> np.ndarray:
        return _shares(_variances(pooling, system))

    def by_group() -> Pieces:
        paths = np.array([averages @ dated(x) for x in engine.sets().dated()])
        return [paths.reshape(*paths.shape[:2], -1)]

    def mean() -> np.ndarray:
        return np.asarray(sum(map(dated, engine.sets().dated()))) / engine.sets().size

    by_series = partial(engine.in_pieces, dated, len(levels))
    return out | {
        "variance_decomposition_paths": Output(
            partial(label, "series", series), by_series, mean, by_series=True
        ),
        _BY_GROUP: Output(partial(label, "group", groups), by_group),
    }


def level_figures(fit: LinearPosterior, pooling: Pooling) -> Figures:
    """Draw those by group, and the factors by level."""
    structure = state_of(fit).structure

    def factors(canvas: plots.Canvas) -> plots.Figure:
        lower, upper = map(pd.DataFrame, fit.interval("factors"))
        return plots.levels.factors_by_level(
            canvas, fit.factors, (lower, upper), pooling.factor_levels
        )

    def by_group(canvas: plots.Canvas) -> plots.Figure:
        mean, title = getattr(fit, _BY_GROUP), "Shares of variance by date, with 90% bands"
        paths, labels = np.stack([mean, *fit.interval(_BY_GROUP)]), mean.indexes
        return plots.levels.paths_by_series(
            canvas,
            paths,
            structure.panel.index,
            labels["group"],
            list(labels["level"]),
            title,
            "Share of variance",
        )

    out: Figures = {"factors": factors}
    return out | {_BY_GROUP: by_group} if structure.varies else out


def _variances(pooling: Pooling, system: System) -> np.ndarray:
    """Return those (T or 1, n, levels + 1) due to each level's shocks, and then to the noise."""
    common = common_variances(system) @ (np.array(pooling.factor_levels)[:, None] == pooling.levels)
    noise = noise_variances(system)[..., None]
    shape = max(len(common), len(noise)), noise.shape[1]
    return np.dstack([np.broadcast_to(x, (*shape, x.shape[-1])) for x in (common, noise)])


def _shares(variances: np.ndarray) -> np.ndarray:
    return variances / variances.sum(axis=-1, keepdims=True)


def _overall(engine: PosteriorEngine, pooling: Pooling) -> np.ndarray:
    """Draw the shares (D, n, levels + 1) in each series' mean variance over time."""
    return np.array([_shares(_variances(pooling, x).mean(axis=0)) for x in engine.sets().dated()])
