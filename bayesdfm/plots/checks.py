"""Figures of what a model leaves in its noise."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from bayesdfm.plots.canvas import Canvas
from bayesdfm.plots.style import BLUE, GREY, ORANGE, plain

_MOST_LINKS, _MOST_LABELS = 30, 45


def link_bars(canvas: Canvas, links: pd.DataFrame) -> Figure:
    """Draw the strongest links' correlations."""
    shown = links.loc[links["correlation"].abs().nlargest(_MOST_LINKS).index]
    (axes,) = canvas.panels(size=(7, 1.2 + 0.22 * max(len(shown), 3)))
    values, pairs = (
        shown["correlation"].to_numpy(),
        zip(shown["series"], shown["linked_to"], strict=True),
    )
    axes.barh(range(len(shown)), values, color=[BLUE if x > 0 else ORANGE for x in values])
    axes.set_yticks(range(len(shown)), [f"{plain(a)} and {plain(b)}" for a, b in pairs], fontsize=8)
    axes.set(
        xlim=(-1, 1), ylim=(max(len(shown), 1) - 0.5, -0.5), xlabel="Correlation of their noise"
    )
    axes.axvline(0, color=GREY, lw=0.8)
    axes.grid(False)
    some = f"The {len(shown)} strongest of " * (len(shown) < len(links))
    axes.set_title(f"{some}{len(links)} links", loc="left")
    return canvas.finished()


def leftovers(
    canvas: Canvas, correlations: pd.DataFrame, rho: pd.Series, shocks: pd.DataFrame
) -> Figure:
    """Draw the correlations (n, n) and autocorrelations (n,) of standardised shocks (T, n)."""
    layout = [[0, 0, 0, 0, 1]] * 3 + [[2] * 5]
    across, over_time, size = canvas.mosaic(layout, size=(10, 8.5 if len(rho) > 12 else 6))
    order, n = np.arange(len(rho)), len(rho)
    if n > 2:
        distances = squareform(1 - np.abs(correlations.to_numpy()), checks=False)
        order = hierarchy.leaves_list(hierarchy.linkage(distances, "average"))
    image = across.imshow(
        correlations.to_numpy()[np.ix_(order, order)], cmap="RdBu", vmin=-1, vmax=1, aspect="auto"
    )
    ticks = np.arange(0, n, -(-n // _MOST_LABELS))
    across.set_yticks(ticks, [plain(x) for x in rho.index[order[ticks]]], fontsize=7)
    across.set_xticks([])
    across.grid(False)
    across.set_title("Correlation left between series' noise", loc="left")
    across.figure.colorbar(image, ax=across, pad=0.01, fraction=0.04)
    chance = 2 / np.sqrt(len(shocks))
    over_time.axvspan(-chance, chance, color=GREY, alpha=0.3, lw=0)
    over_time.barh(range(n), rho.to_numpy()[order], color=BLUE)
    over_time.set(xlim=(-1, 1), ylim=(n - 0.5, -0.5), yticks=[], xlabel="Lag one")
    over_time.set_title("Over time", loc="left")
    sizes = canvas.cut((shocks**2).mean(axis=1) ** 0.5)
    size.plot(canvas.time_axis(size, sizes.index), sizes.to_numpy(), color=BLUE, lw=0.8)
    size.axhline(1, color=GREY, lw=0.8)
    size.set_title("The noise's size, over what the model expects", loc="left")
    size.set_ylabel("Ratio")
    return canvas.finished()
