"""Figures of factors, loadings and fit."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from bayesdfm.plots.style import BLUE, GREY, ORANGE, finished, new_figure, plain, time_axis

_MOST_NAMES = 150  # beyond this, series are drawn without their names


def factor_paths(
    mean: pd.DataFrame,
    band: tuple[pd.DataFrame, pd.DataFrame] | None,
    title: str,
    other: pd.DataFrame | None = None,
    names: tuple[str, str] = ("", ""),
) -> Figure:
    """Draw each factor with any band, and any `other` estimate over it."""
    figure, panels = new_figure(mean.shape[1], size=(10, 1 + 1.6 * mean.shape[1]), sharex=True)
    for axes, name in zip(panels, mean, strict=True):
        middle = time_axis(axes, mean.index)[1]
        if band:
            axes.fill_between(middle, band[0][name], band[1][name], color=BLUE, alpha=0.3, lw=0)
        axes.plot(middle, mean[name].to_numpy(), color=BLUE, linewidth=0.7)
        if other is not None:
            axes.plot(middle, other[name].to_numpy(), color=ORANGE, linewidth=0.7, linestyle="--")
        axes.set_ylabel(plain(name))
    if other is not None:
        figure.legend(panels[0].lines, names, loc="outside lower center", ncols=2, frameon=False)
    panels[0].set_title(title, loc="left")
    return finished(figure)


def loadings_heatmap(loadings: pd.DataFrame, groups: pd.Series | None) -> Figure:
    """Draw loadings as colours, one row per series."""
    figure, axes, order = by_series(loadings.index, groups, width=5 + 0.6 * loadings.shape[1])
    limit = np.abs(loadings.to_numpy()).max()
    values, colours = loadings.to_numpy()[order], Normalize(-limit, limit)
    image = axes.imshow(values, "RdBu", colours, aspect="auto", interpolation="nearest")
    axes.set_xticks(range(loadings.shape[1]), map(plain, loadings.columns))
    axes.tick_params(labeltop=True, labelbottom=False, bottom=False)
    figure.colorbar(image, label="Loading", location="bottom", pad=0.01, fraction=0.05)
    return finished(figure)


def weight_map(weights: pd.DataFrame) -> Figure:
    """Mark the cells with low weights, one row per series."""
    figure, axes, order = by_series(weights.columns, None, width=10)
    middle, values = time_axis(axes, weights.index)[1], weights.to_numpy()[:, order]
    low = np.argwhere(values < 0.5)
    t, row = low[np.argsort(-values[tuple(low.T)])].T
    marks = axes.scatter(
        np.asarray(middle)[t], row, 10 + 80 * (1 - 2 * values[t, row]) ** 2, values[t, row],
        cmap="inferno", vmin=0, vmax=0.6,
    )  # fmt: skip
    axes.set_ylim(len(order) - 0.5, -0.5)
    axes.set_title("Cells that count for less than half", loc="left")
    figure.colorbar(marks, label="Weight", boundaries=np.linspace(0, 0.5, 6), pad=0.01)
    return finished(figure)


def variance_bars(shares: pd.Series, groups: pd.Series | None) -> Figure:
    """Draw each series' share, and with `groups` the mean of each group."""
    figure, axes, order = by_series(shares.index, groups, width=8)
    axes.barh(range(len(order)), shares.to_numpy()[order], color=BLUE, height=0.75)
    if groups is not None:
        means = shares.groupby(groups).transform("mean").to_numpy()[order]
        rows = np.arange(len(order))
        axes.vlines(means, rows - 0.5, rows + 0.5, color=ORANGE, linewidth=2, label="Group mean")
        figure.legend(loc="outside lower center", frameon=False)
    axes.set(xlim=(0, 1), ylim=(len(order) - 0.5, -0.5))
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(axis="x", color=GREY)
    axes.set_title("Variance explained by the factors", loc="left")
    return finished(figure)


def scree(shares: np.ndarray, used: int) -> Figure:
    """Draw the principal components' shares of variance, the first `used` in colour."""
    figure, (axes,) = new_figure(size=(7, 4))
    rank = np.arange(1, len(shares) + 1)
    axes.bar(rank, shares, color=np.where(rank <= used, BLUE, GREY))
    axes.set_xlabel("Principal component")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set_title(f"Share of variance: {shares[:used].sum():.0%} in the first {used}", loc="left")
    return finished(figure)


def convergence(path: np.ndarray) -> Figure:
    """Draw how far the log-likelihood was from its last value."""
    figure, (axes,) = new_figure(size=(7, 4))
    distance = path[-1] - path[:-1]
    axes.semilogy(np.where(distance > 0, distance, np.nan), color=BLUE, marker=".")
    axes.set(xlabel="Iteration", ylabel="Distance below the final value")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_title(f"Log-likelihood, ending at {path[-1]:,.2f}", loc="left")
    return finished(figure)


def criteria(table: pd.DataFrame, choices: dict[str, int]) -> Figure:
    """Draw one panel per criterion."""
    columns = min(len(choices), 4)
    rows = -(-len(choices) // columns)
    figure, panels = new_figure(rows, columns, size=(1 + 2.5 * columns, 0.4 + 2.5 * rows))
    for axes, (name, chosen) in zip(panels, choices.items(), strict=False):
        axes.plot(table.index, table[name], color=BLUE, marker=".")
        axes.axvline(chosen, color=ORANGE, linestyle="--")
        axes.set_title(f"{name}: {chosen}", loc="left")
        axes.set_xlim(table.index[0] - 0.5, table.index[-1] + 0.5)
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    for axes in panels[len(choices) :]:
        axes.set_visible(False)
    figure.supxlabel(f"Number of {table.index.name}")
    return finished(figure)


def by_series(
    names: pd.Index, groups: pd.Series | None, width: float
) -> tuple[Figure, Axes, np.ndarray]:
    """Return axes with one row per series, grouped, and the order of the series."""
    n = len(names)
    height = 1.5 + min(0.3 * n, max(6, 0.115 * n)) if n <= _MOST_NAMES else 10
    figure, (axes,) = new_figure(size=(width, height))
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
    return figure, axes, order
