"""Figures of factors, loadings and fit."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from bayesdfm.plots.canvas import Canvas
from bayesdfm.plots.style import BLUE, COLOURS, GREY, ORANGE, plain

_MOST_NAMES = 150  # beyond this, series are drawn without their names
Band = tuple[pd.DataFrame, pd.DataFrame]


def factor_paths(
    canvas: Canvas, mean: pd.DataFrame, band: Band | None, title: str, units: str
) -> Figure:
    """Draw each column over time, with any band."""
    panels = canvas.panels(mean.shape[1], size=(10, 1.4 + 1.6 * mean.shape[1]), sharex=True)
    for axes, name in zip(panels, mean, strict=True):
        draw_path(canvas, axes, mean[name], band and (band[0][name], band[1][name]))
        axes.set_title(plain(name), loc="left", fontsize=10)
    canvas.labels(title, y=units)
    return canvas.finished()


def draw_path(
    canvas: Canvas,
    axes: Axes,
    mean: pd.Series,
    band: tuple[pd.Series, pd.Series] | None,
    colour: str = BLUE,
    few: bool = False,
) -> np.ndarray:
    """Draw one path inside any band, and return the places of its periods."""
    mean = canvas.cut(mean)
    middle = canvas.time_axis(axes, mean.index, few)
    if band:
        lower, upper = map(canvas.cut, band)
        axes.fill_between(middle, lower, upper, color=colour, alpha=0.3, lw=0)
    axes.plot(middle, mean.to_numpy(), color=colour, linewidth=0.8)
    return middle


def loadings_heatmap(canvas: Canvas, loadings: pd.DataFrame, groups: pd.Series | None) -> Figure:
    """Draw loadings as colours, one row per series."""
    axes, order = by_series(canvas, loadings.index, groups, width=5 + 0.6 * loadings.shape[1])
    limit = np.abs(loadings.to_numpy()).max()
    values, colours = loadings.to_numpy()[order], Normalize(-limit, limit)
    image = axes.imshow(values, "RdBu", colours, aspect="auto", interpolation="nearest")
    slant = 40 if sum(len(str(x)) for x in loadings.columns) > 45 else 0
    names = map(plain, loadings.columns)
    axes.set_xticks(
        range(loadings.shape[1]), names, rotation=slant, ha="left" if slant else "center"
    )
    axes.tick_params(labeltop=True, labelbottom=False, bottom=False)
    label = "Loading, in standard deviations of the series"
    axes.figure.colorbar(image, ax=axes, label=label, location="bottom", pad=0.01, fraction=0.05)
    return canvas.finished()


def weight_map(canvas: Canvas, weights: pd.DataFrame) -> Figure:
    """Mark the cells with low weights, one row per series."""
    weights = canvas.cut(weights)
    axes, order = by_series(canvas, weights.columns, None, width=10)
    middle, values = canvas.time_axis(axes, weights.index), weights.to_numpy()[:, order]
    low = np.argwhere(values < 0.5)
    t, row = low[np.argsort(-values[tuple(low.T)])].T
    marks = axes.scatter(
        np.asarray(middle)[t], row, 10 + 80 * (1 - 2 * values[t, row]) ** 2, values[t, row],
        cmap="inferno", vmin=0, vmax=0.6,
    )  # fmt: skip
    axes.set_ylim(len(order) - 0.5, -0.5)
    axes.set_title("Cells that count for less than half", loc="left")
    steps = np.linspace(0, 0.5, 6)
    axes.figure.colorbar(marks, ax=axes, label="Weight", boundaries=steps, pad=0.01)
    return canvas.finished()


def variance_bars(canvas: Canvas, shares: pd.Series, groups: pd.Series | None) -> Figure:
    """Draw each series' share, and with `groups` the mean of each group."""
    axes, order = by_series(canvas, shares.index, groups, width=8)
    axes.barh(range(len(order)), shares.to_numpy()[order], color=BLUE, height=0.75)
    if groups is not None:
        means = shares.groupby(groups).transform("mean").to_numpy()[order]
        rows = np.arange(len(order))
        axes.vlines(means, rows - 0.5, rows + 0.5, color=ORANGE, linewidth=2, label="Group mean")
        canvas.legend()
    axes.set(xlim=(0, 1), ylim=(len(order) - 0.5, -0.5), xlabel="Share of the series' variance")
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(axis="x", color=GREY)
    axes.set_title("Variance explained by the factors", loc="left")
    return canvas.finished()


def marginal_bars(canvas: Canvas, r2: pd.DataFrame, groups: pd.Series | None) -> Figure:
    """Draw a panel for each factor and a bar for each series (Stock and Watson, 2002)."""
    (n, r), named = r2.shape, len(r2) <= 30
    codes, labels = pd.factorize(groups) if groups is not None else (np.zeros(n, int), pd.Index([]))
    order = np.argsort(codes, kind="stable")
    panels = canvas.panels(r, size=(10, 1.6 + 1.4 * r), sharex=True, sharey=True)
    colours = [COLOURS[k % len(COLOURS)] for k in codes[order]]
    for axes, (name, column) in zip(panels, r2.items(), strict=True):
        axes.bar(range(n), column.to_numpy()[order], color=colours, width=0.85)
        leading = ", ".join(map(plain, column.nlargest(3).index))
        axes.set_title(f"{plain(name)}, led by {leading}", loc="left", fontsize=10)
        axes.set(xlim=(-0.6, n - 0.4), ylim=(0, 1), xticks=[])
    if named:
        panels[-1].set_xticks(range(n), map(plain, r2.index[order]), rotation=40, ha="right")
    if len(labels) > len(COLOURS) and not named:
        middles = np.cumsum(counts := np.bincount(codes)) - (counts + 1) / 2
        panels[-1].set_xticks(middles, map(plain, labels), rotation=40, ha="right", fontsize=8)
    elif 0 < len(labels) <= len(COLOURS):
        canvas.legend([Patch(color=x) for x in COLOURS], map(plain, labels))
    canvas.labels(x="" if named else "Series", y="R² of a series on that factor alone")
    return canvas.finished()


def scree(canvas: Canvas, shares: np.ndarray, used: int) -> Figure:
    """Draw the principal components' shares of variance, the first `used` in colour."""
    (axes,) = canvas.panels(size=(7, 4))
    rank = np.arange(1, len(shares) + 1)
    axes.bar(rank, shares, color=np.where(rank <= used, BLUE, GREY))
    axes.set(xlabel="Principal component", ylabel="Share of the panel's variance")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set_title(f"Share of variance: {shares[:used].sum():.0%} in the first {used}", loc="left")
    return canvas.finished()


def convergence(canvas: Canvas, path: np.ndarray) -> Figure:
    """Draw how far the log-likelihood was from its last value."""
    (axes,) = canvas.panels(size=(7, 4))
    distance = path[-1] - path[:-1]
    axes.semilogy(np.where(distance > 0, distance, np.nan), color=BLUE, marker=".")
    axes.set(xlabel="Iteration", ylabel="Distance below the final value")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_title(f"Log-likelihood, ending at {path[-1]:,.2f}", loc="left")
    return canvas.finished()


def criteria(canvas: Canvas, table: pd.DataFrame, choices: dict[str, int]) -> Figure:
    """Draw one panel per criterion."""
    for axes, (name, chosen) in zip(canvas.grid(len(choices), 4), choices.items(), strict=True):
        axes.plot(table.index, table[name], color=BLUE, marker=".")
        axes.axvline(chosen, color=ORANGE, linestyle="--")
        axes.set_title(f"{name}: {chosen}", loc="left")
        axes.set_xlim(table.index[0] - 0.5, table.index[-1] + 0.5)
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    canvas.labels(x=f"Number of {table.index.name}", y="Value of the criterion")
    return canvas.finished()


def by_series(
    canvas: Canvas, names: pd.Index, groups: pd.Series | None, width: float
) -> tuple[Axes, np.ndarray]:
    """Return axes with one row per series, grouped, and the order of the series."""
    n = len(names)
    height = 1.7 + min(0.3 * n, max(6, 0.115 * n)) if n <= _MOST_NAMES else 10
    (axes,) = canvas.panels(size=(width, height))
    axes.grid(False)
    order = np.arange(n)
    if groups is not None:
        codes, labels = pd.factorize(groups)
        order = np.argsort(codes, kind="stable")
        edges = np.r_[0, np.cumsum(np.bincount(codes))] - 0.5
        for edge in edges[1:-1]:
            axes.axhline(edge, color="#333333", linewidth=0.6)
        side = axes.secondary_yaxis("right")
        side.set_yticks((edges[:-1] + edges[1:]) / 2, map(plain, labels), fontsize=9)
        side.tick_params(length=0)
    if n <= _MOST_NAMES:
        axes.set_yticks(range(n), map(plain, names[order]), fontsize=7 if n > 30 else 10)
    return axes, order
