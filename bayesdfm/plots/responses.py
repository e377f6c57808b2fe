"""Figures of impulse responses and break tests."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayesdfm.plots.canvas import Canvas
from bayesdfm.plots.style import BLUE, DATA_UNITS, ORANGE, plain, tint


def response_grid(
    canvas: Canvas,
    responses: xr.DataArray,
    bands: Mapping[float, Sequence[xr.DataArray]],
    summed: np.ndarray,
) -> Figure:
    """Draw (horizon, series, shock) responses: a column per shock, if there are several."""
    _, n, k = responses.shape
    panels = canvas.grid(n * k, k if k > 1 else 2 if n == 4 else 3)
    shocks, x = [plain(name) for name in responses["shock"].values], responses["horizon"].values
    for axes, (i, j) in zip(panels, np.ndindex(n, k), strict=True):
        for prob, ends in bands.items():
            lower, upper = (end.values[:, i, j] for end in ends)
            axes.fill_between(x, lower, upper, color=tint(1.1 - prob), lw=0, label=f"{prob:.0%}")
        axes.axhline(0, color="black", linewidth=0.6)
        axes.plot(x, responses.values[:, i, j], color=BLUE, marker="o" if len(x) == 1 else "")
        axes.margins(x=0)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 3, 6, 10]))
        name = plain(responses["series"].values[i]) + ", cumulated" * bool(summed[i])
        title = f"{shocks[j]} shock\n{name}" if k > 1 and not i else name
        axes.set_title(title, loc="left", fontsize=10)
    which = "each shock" if k > 1 else f"the {shocks[0]} shock"
    title = f"Responses to {which}".replace("shock shock", "shock")
    canvas.labels(title, x="Periods after the shock", y=DATA_UNITS)
    canvas.legend()
    return canvas.finished()


def statistic_path(
    canvas: Canvas, path: pd.Series, critical: float, date: Any, title: str
) -> Figure:
    """Draw a statistic by candidate date, with its critical value and the date it points to."""
    (axes,) = canvas.panels(size=(8, 3.5))
    path = canvas.cut(path)
    x = canvas.time_axis(axes, path.index)
    axes.plot(x, path.to_numpy(), color=BLUE)
    axes.axhline(critical, color=ORANGE, linestyle="--", label="5% critical value")
    if date in path.index:
        axes.plot(x[path.index.get_loc(date)], path[date], "o", color="black", label=str(date))
    axes.set(ylim=(0, None), ylabel="Statistic")
    axes.set_title(title, loc="left")
    canvas.legend()
    return canvas.finished()
