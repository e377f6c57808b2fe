"""The recession chart."""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from bayesdfm.plots.canvas import Canvas
from bayesdfm.plots.style import BLUE


def recession_chart(
    canvas: Canvas, probability: pd.Series, band: pd.DataFrame | None, index: pd.Series, kind: str
) -> Figure:
    """Draw probabilities with their (T, 2) band, over an index."""
    probability, index = canvas.cut(probability), canvas.cut(index)
    top, bottom = canvas.panels(2, size=(10, 5.5), sharex=True, height_ratios=[3, 2])
    middle, name = canvas.time_axis(top, probability.index), f"{kind.capitalize()} probability"
    top.plot(middle, probability.to_numpy(), color=BLUE, linewidth=1.2, label=name)
    if band is not None:
        ends = canvas.cut(band).to_numpy().T
        top.fill_between(middle, *ends, color=BLUE, alpha=0.3, linewidth=0, label="90% interval")
    latest = f"{probability.iloc[-1]:.1%} in {probability.index[-1]}"
    top.set_title(f"Probability of recession: {latest}", loc="left")
    top.set(ylim=(-0.02, 1.02), ylabel="Probability")
    top.yaxis.set_major_formatter(PercentFormatter(1))
    canvas.legend()
    bottom.plot(canvas.time_axis(bottom, index.index), index.to_numpy(), color="#333333", lw=1.2)
    bottom.set_title("Coincident index", loc="left")
    bottom.set_ylabel("Cumulated growth")
    return canvas.finished()
