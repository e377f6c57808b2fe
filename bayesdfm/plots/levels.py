"""Figures with a panel or a bar for each level, group or series."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from bayesdfm.plots.factors import by_series
from bayesdfm.plots.style import COLOURS, GREY, finished, grid_of, plain, time_axis


def factors_by_level(
    mean: pd.DataFrame, band: tuple[pd.DataFrame, pd.DataFrame], levels: Sequence[str]
) -> Figure:
    """Draw a panel for each factor, in the colour of its level."""
    figure, panels = grid_of(len(levels), 2 if len(levels) <= 12 else 4)
    order, handles = list(dict.fromkeys(levels)), {}
    for axes, name, level in zip(panels, mean, levels, strict=True):
        middle, colour = time_axis(axes, mean.index, few=True)[1], COLOURS[order.index(level)]
        axes.fill_between(middle, band[0][name], band[1][name], color=colour, alpha=0.3, lw=0)
        (handles[plain(level)],) = axes.plot(middle, mean[name].to_numpy(), color=colour, lw=0.8)
        axes.set_title(plain(name), loc="left", fontsize=10)
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=3, frameon=False)
    figure.suptitle("Factors by level, with 90% bands", x=0.01, ha="left")
    return finished(figure)


def share_bars(shares: pd.DataFrame, groups: pd.Series | None = None) -> Figure:
    """Stack the shares of each row; the last column is the noise."""
    figure, axes, order = by_series(shares.index, groups, width=8)
    left = np.zeros(len(shares))
    for name, colour in zip(shares, [*COLOURS[: shares.shape[1] - 1], GREY], strict=True):
        widths = shares[name].to_numpy()[order]
        axes.barh(range(len(left)), widths, left=left, height=0.8, color=colour, label=plain(name))
        left += widths
    axes.set(xlim=(0, 1), ylim=(len(left) - 0.5, -0.5))
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.set_title("Shares of variance", loc="left")
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return finished(figure)


def paths_by_series(
    paths: np.ndarray, index: pd.Index, names: pd.Index, lines: Sequence[str], title: str
) -> Figure:
    """Draw paths (1 or 3, T, series, lines): the means, and then any lower and upper ends."""
    figure, panels = grid_of(len(names), 3, sharey=True)
    for i, (axes, name) in enumerate(zip(panels, names, strict=True)):
        middle = time_axis(axes, index, few=True)[1]
        for k in range(paths.shape[-1]):
            colour = COLOURS[k % len(COLOURS)]
            if len(paths) > 1:
                axes.fill_between(middle, *paths[1:, :, i, k], color=colour, alpha=0.25, lw=0)
            axes.plot(middle, paths[0, :, i, k], color=colour)
        axes.set_title(plain(name), loc="left", fontsize=10)
    if len(lines) > 1:
        labels = map(plain, lines)
        figure.legend(panels[0].lines, labels, loc="outside lower center", ncols=6, frameon=False)
    figure.suptitle(title, x=0.01, ha="left")
    return finished(figure)
