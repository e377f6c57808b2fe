"""The figures that results share."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayesdfm import plots
from bayesdfm.aliases import Names
from bayesdfm.data.frames import as_names

Figures = dict[str, Callable[["plots.Canvas"], "plots.Figure"]]
_PANELS = 12
_UNITS = {
    "trend": "Units of the data",
    "cycle": "Units of the data",
    "factor_volatility": "Standard deviation of the shock",
    "noise_volatility": "Share of the series' standard deviation",
    "loading_paths": "Loading, in standard deviations of the series",
    "variance_share_paths": "Share of variance",
    "variance_decomposition_paths": "Share of variance",
}


def paths_figure(result: Any, name: str, banded: bool, canvas: "plots.Canvas") -> "plots.Figure":
    """Draw a table (T, r), with the bands of ``result.interval`` if it has them."""
    band = None
    if banded:
        lower, upper = map(pd.DataFrame, result.interval(name))
        band = lower, upper
    mean = pd.DataFrame(getattr(result, name))
    return plots.factors.factor_paths(canvas, mean, band, *_labels(name, banded))


def series_figure(
    result: Any, name: str, series: Names | None, banded: bool, canvas: "plots.Canvas"
) -> "plots.Figure":
    """Draw paths (T, n) or (T, n, r) for each series, by default those that move most."""
    tables = [getattr(result, name), *(result.interval(name) if banded else ())]
    paths, panel = np.stack([np.atleast_3d(x) for x in tables]), result._panel
    chosen = np.argsort(-np.ptp(paths[0], axis=0).max(axis=1), kind="stable")[:_PANELS]
    if series is not None:
        chosen = np.array([panel.position(x, "series") for x in as_names(series)])
    lines = list(tables[0].indexes[tables[0].dims[-1]]) if tables[0].ndim == 3 else []
    shown = paths[:, :, chosen], panel.index, panel.columns[chosen], lines
    return plots.levels.paths_by_series(canvas, *shown, *_labels(name, banded))


def _labels(name: str, banded: bool) -> tuple[str, str]:
    """Return a title, and the units."""
    title = name.replace("_", " ").capitalize() + " with 90% bands" * banded
    return title, _UNITS.get(name, plots.style.FACTOR_UNITS)
