"""Figures over frequencies."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesdfm.plots.canvas import Canvas
from bayesdfm.plots.style import BLUE, ORANGE, plain

_CYCLES = "Length of the cycle, in periods"


def eigenvalue_curves(canvas: Canvas, roots: pd.DataFrame, used: int) -> Figure:
    """Draw dynamic eigenvalues, the first `used` in colour."""
    (axes,) = canvas.panels(size=(7, 4))
    ranks = range(1, roots.shape[1] + 1)
    lines = [axes.semilogy(roots[k], c=BLUE if k <= used else "#999999")[0] for k in ranks]
    shown = {"Common": lines[0]} | ({"Left out": lines[-1]} if len(lines) > used else {})
    axes.legend(shown.values(), shown, frameon=False)
    _cycle_axis(axes)
    axes.set(xlabel=_CYCLES, ylabel="Variance at that frequency")
    axes.set_title("Dynamic eigenvalues", loc="left")
    return canvas.finished()


def eigenvalue_growth(canvas: Canvas, roots: pd.DataFrame) -> Figure:
    """Draw dynamic eigenvalues against the number of series, each with its rank at its end."""
    (axes,) = canvas.panels(size=(7, 4))
    for rank, path in roots.items():
        axes.plot(path, c=BLUE)
        end = path.index[-1], path.iloc[-1]
        axes.annotate(str(rank), end, (4, 0), textcoords="offset points", va="center", size=8)
    axes.set(xlabel="Number of series", ylabel="Variance, in standardised series", ylim=(0, None))
    axes.set_title("Dynamic eigenvalues: those of common shocks keep growing", loc="left")
    return canvas.finished()


def curves(
    canvas: Canvas,
    lines: Mapping[str, pd.DataFrame],
    band: tuple[pd.DataFrame, pd.DataFrame] | None,
    title: str,
    log: bool = True,
) -> Figure:
    """Draw a panel for each column of one or two tables; the band belongs to the first."""
    first = next(iter(lines.values()))
    panels = canvas.grid(first.shape[1], 3)
    for axes, name in zip(panels, first, strict=True):
        if band:
            axes.fill_between(
                first.index, band[0][name], band[1][name], color=BLUE, alpha=0.25, lw=0
            )
        for table, colour in zip(lines.values(), (BLUE, ORANGE), strict=False):
            axes.plot(table[name], color=colour)
        axes.set(**({"yscale": "log"} if log else {"ylim": (0, 1)}))
        axes.tick_params(labelsize=8, which="both")
        axes.set_title(plain(name), loc="left", fontsize=10)
        _cycle_axis(axes)
    if len(lines) > 1:
        canvas.legend(panels[0].lines, lines)
    canvas.labels(title, x=_CYCLES, y="Variance at that frequency" if log else "Share of variance")
    return canvas.finished()


def stability(canvas: Canvas, table: pd.DataFrame, chosen: int) -> Figure:
    """Draw the number chosen, and its variance over subsamples, against the penalty's multiple."""
    (top, bottom) = canvas.panels(2, size=(7, 4.5), sharex=True)
    top.step(table.index, table["shocks"], color=BLUE, where="mid")
    top.axhline(chosen, color=ORANGE, linestyle="--", linewidth=0.8)
    top.set(ylabel="Shocks, whole sample", yticks=range(table["shocks"].max() + 1))
    title = f"Hallin-Liška: {chosen}, at the first stable stretch below the maximum"
    top.set_title(title, loc="left")
    bottom.plot(table["variance"], color=BLUE)
    bottom.set(xlabel="Multiple of the penalty", ylabel="Variance over subsamples")
    return canvas.finished()


def _cycle_axis(axes: Axes) -> None:
    lengths = np.array([12, 6, 4, 3, 2])
    axes.set_xticks(np.r_[0, 2 * np.pi / lengths], ["∞", *map(str, lengths)])
    axes.set_xlim(0, np.pi)
