"""Figures with a panel or a bar for each level, group or series."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from bayesdfm.plots.canvas import Canvas
from bayesdfm.plots.factors import Band, by_series, draw_path
from bayesdfm.plots.style import COLOURS, GREY, plain


def factors_by_level(
    canvas: Canvas, mean: pd.DataFrame, band: Band, levels: Sequence[str]
) -> Figure:
    """Draw a panel for each factor, in the colour of its level."""
    panels = canvas.grid(len(levels), 2 if len(levels) <= 12 else 4)
    order, handles = list(dict.fromkeys(levels)), {}
    for axes, name, level in zip(panels, mean, levels, strict=True):
        own, colour = (band[0][name], band[1][name]), COLOURS[order.index(level)]
        draw_path(canvas, axes, mean[name], own, colour, few=True)
        handles[plain(level)] = axes.lines[-1]
        axes.set_title(plain(name), loc="left", fontsize=10)
    canvas.legend(handles.values(), handles)
    canvas.labels("Factors by level, with 90% bands", y="Standard deviations of its own shock")
    return canvas.finished()


def share_bars(canvas: Canvas, shares: pd.DataFrame, groups: pd.Series | None = None) -> Figure:
    """Stack the shares of each row; the last column is the noise."""
    axes, order = by_series(canvas, shares.index, groups, width=8)
    left, rows = np.zeros(len(shares)), range(len(shares))
    for k, (name, column) in enumerate(shares.items()):
        colour = COLOURS[k % len(COLOURS)] if k < shares.shape[1] - 1 else GREY
        widths = column.to_numpy()[order]
        axes.barh(rows, widths, left=left, height=0.8, color=colour, label=plain(name))
        left += widths
    axes.set(xlim=(0, 1), ylim=(len(left) - 0.5, -0.5), xlabel="Share of the series' variance")
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.set_title("Shares of variance", loc="left")
    canvas.legend()
    return canvas.finished()


def paths_by_series(
    canvas: Canvas,
    paths: np.ndarray,
    index: pd.Index,
    names: pd.Index,
    lines: Sequence[str],
    title: str,
    units: str,
) -> Figure:
    """Draw paths (1 or 3, T, series, lines): the means, and then any lower and upper ends."""
    rows = canvas.rows(index)
    paths, panels = paths[:, rows], canvas.grid(len(names), 3, sharey=True)
    for i, (axes, name) in enumerate(zip(panels, names, strict=True)):
        middle = canvas.time_axis(axes, index[rows], few=True)
        for k in range(paths.shape[-1]):
            colour = COLOURS[k % len(COLOURS)]
            if len(paths) > 1:
                axes.fill_between(middle, *paths[1:, :, i, k], color=colour, alpha=0.25, lw=0)
            axes.plot(middle, paths[0, :, i, k], color=colour)
        axes.set_title(plain(name), loc="left", fontsize=10)
    if len(lines) > 1:
        canvas.legend(panels[0].lines, map(plain, lines))
    canvas.labels(title, y=units)
    return canvas.finished()
