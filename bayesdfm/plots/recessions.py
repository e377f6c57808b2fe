"""The recession chart."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from bayesdfm.plots.style import BLUE, GREY, finished, new_figure, plain, time_axis


def recession_chart(
    probability: pd.Series,
    band: np.ndarray | None,
    index: pd.Series,
    shaded: pd.Series | None,
    kind: str,
) -> Figure:
    """Draw probabilities with their (2, T) band, over an index; shade where `shaded` is one."""
    figure, (top, bottom) = new_figure(2, size=(10, 5.5), sharex=True, height_ratios=[3, 2])
    start, middle, end = time_axis(top, probability.index)
    name = f"{kind.capitalize()} probability"
    top.plot(middle, probability.to_numpy(), color=BLUE, linewidth=1.2, label=name)
    if band is not None:
        top.fill_between(middle, *band, color=BLUE, alpha=0.3, linewidth=0, label="90% interval")
    if shaded is not None:
        edges = np.flatnonzero(np.diff(np.r_[0, shaded == 1, 0])).reshape(-1, 2)
        for count, (first, stop) in enumerate(edges):
            for axes in (top, bottom):
                label = None if count else plain(shaded.name)
                axes.axvspan(start[first], end[stop - 1], color=GREY, lw=0, zorder=0, label=label)
    latest = f"{probability.iloc[-1]:.1%} in {probability.index[-1]}"
    top.set_title(f"Probability of recession: {latest}", loc="left")
    top.set_ylim(-0.02, 1.02)
    top.yaxis.set_major_formatter(PercentFormatter(1))
    entries = top.get_legend_handles_labels()
    figure.legend(*entries, loc="outside lower center", ncols=3, frameon=False)
    bottom.plot(middle, index.to_numpy(), color="#333333", linewidth=1.2)
    bottom.set_title("Coincident index (cumulated common growth)", loc="left")
    return finished(figure)
