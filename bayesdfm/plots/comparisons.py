"""The figure of fits side by side."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesdfm.plots.canvas import Canvas
from bayesdfm.plots.factors import Band, draw_path
from bayesdfm.plots.style import COLOURS, FACTOR_UNITS, GREY, plain


def side_by_side(
    canvas: Canvas,
    factors: Mapping[str, pd.DataFrame],
    band: Band | None,
    estimates: Mapping[str, pd.DataFrame],
    title: str,
) -> Figure:
    """Draw each fit's factors over the first's, and below them other estimates against its own."""
    (reference, first), *others = factors.items()
    r, columns = first.shape[1], max(len(estimates), 1)
    layout = [[k] * columns for k in range(r)]
    layout += [list(range(r, r + columns))] * 2 if estimates else []
    panels = canvas.mosaic(layout, size=(10, 1.2 + 1.6 * len(layout)))
    for axes, name in zip(panels, first, strict=False):
        x = draw_path(canvas, axes, first[name], band and (band[0][name], band[1][name]))
        for k, (_, other) in enumerate(others, 1):
            colour = COLOURS[k % len(COLOURS)]
            axes.plot(x, canvas.cut(other[name]).to_numpy(), color=colour, lw=0.7, linestyle="--")
        axes.set_title(plain(name), loc="left", fontsize=10)
    panels[math.ceil(r / 2) - 1].set_ylabel(FACTOR_UNITS)
    for axes, (name, table) in zip(panels[r:], estimates.items(), strict=True):
        _against(axes, table, list(factors))
        axes.set_title(name, loc="left", fontsize=10)
    canvas.legend(panels[0].lines, [reference + ", with its band" * bool(band), *dict(others)])
    canvas.labels(title)
    return canvas.finished()


def _against(axes: Axes, table: pd.DataFrame, names: list[str]) -> None:
    """Points on the diagonal agree. The grey strokes are the first fit's intervals."""
    own = table[names[0]].to_numpy()
    axes.vlines(own, table["lower"], table["upper"], color=GREY, lw=2, zorder=1)
    axes.axline((own.mean(), own.mean()), slope=1, color=COLOURS[0], lw=0.6)
    for k, name in enumerate(names[1:], 1):
        size = np.clip(600 / len(own), 4, 20)
        axes.scatter(own, table[name], size, COLOURS[k % len(COLOURS)], lw=0, alpha=0.8, zorder=2)
    axes.set(xlabel=plain(names[0]), ylabel="The others" if len(names) > 2 else plain(names[1]))
