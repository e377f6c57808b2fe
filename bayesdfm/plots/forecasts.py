"""Figures of forecasts, news and backtests."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayesdfm.plots.canvas import Canvas, edges
from bayesdfm.plots.style import BLUE, COLOURS, DATA_UNITS, GREY, ORANGE, plain, tint


def fan_chart(
    canvas: Canvas,
    mean: pd.DataFrame,
    bands: Mapping[float, Sequence[pd.DataFrame]],
    released: pd.DataFrame,
    history: int | None,
    units: str,
) -> Figure:
    """Draw each series' last releases, and its prediction inside bands, the widest first."""
    panels = canvas.grid(mean.shape[1], 3 if mean.shape[1] > 4 else 2)
    for axes, name in zip(panels, mean, strict=True):
        known = released[name].dropna()
        past = known if history is None else known.iloc[max(0, len(known) - max(history, 1)) :]
        ahead = mean[name].dropna().index
        ahead = ahead[ahead > past.index[-1]] if len(past) else ahead
        shown = canvas.rows(past.index.append(ahead))
        past, ahead = past[shown[: len(past)]], ahead[shown[len(past) :]]
        index = past.index.append(ahead)
        x = canvas.time_axis(axes, index, few=len(panels) > 1)
        # The fan opens from the last release, unless unreleased periods come between.
        follows = released.index[-1] in past.index or ahead[:1].isin(released.index).any()
        joined = len(ahead) == 1 or follows
        start = past.iloc[-1:].to_numpy() if joined else np.zeros(0)
        later = x[len(past) - len(start) :]
        for prob, ends in bands.items():
            lower, upper = (np.r_[start, end[name][ahead]] for end in ends)
            shade: Any = {"color": tint(1.2 - 1.1 * prob), "linewidth": 0, "label": f"{prob:.0%}"}
            axes.fill_between(later, lower, upper, **shade)
        axes.plot(later, np.r_[start, mean[name][ahead]], color=BLUE, label="Mean")
        if len(past):
            axes.plot(x[: len(past)], past.to_numpy(), color="black", linewidth=1, label="So far")
        axes.set_title(plain(name), loc="left")
    handles, labels = panels[0].get_legend_handles_labels()
    canvas.legend(handles[::-1], labels[::-1])
    canvas.labels(y=units)
    return canvas.finished()


def waterfall(
    canvas: Canvas, old: float, steps: Sequence[tuple[Any, float]], title: str, units: str
) -> Figure:
    """Draw named changes, one below the other, from an old value to the new."""
    (axes,) = canvas.panels(size=(8, 1.6 + 0.33 * len(steps)))
    changes = np.array([change for _, change in steps])
    path, rows = old + np.r_[0, changes.cumsum()], np.arange(1, len(steps) + 1)
    bars = axes.barh(rows, changes, left=path[:-1], color=np.where(changes < 0, ORANGE, BLUE))
    digits = int(np.clip(2 - np.floor(np.log10(np.abs(changes).max() or 1)), 0, 8))
    axes.bar_label(bars, [f"{change:+.{digits}f}" for change in changes], padding=3, fontsize=9)
    axes.vlines(path, np.r_[0, rows], np.r_[rows, rows[-1] + 1], color="#555555", linewidth=0.7)
    for row, value in [(0, path[0]), (rows[-1] + 1, path[-1])]:
        axes.plot(value, row, "o", color="black")
        text = f"{value:.{digits}f}"
        axes.annotate(text, (value, row), (7, 0), textcoords="offset points", va="center")
    axes.set_yticks(range(len(steps) + 2), ["Before", *(plain(x) for x, _ in steps), "After"])
    axes.use_sticky_edges = False
    axes.margins(x=0.18)
    axes.invert_yaxis()
    axes.set_xlabel(units)
    axes.set_title(plain(title), loc="left")
    return canvas.finished()


def track_record(
    canvas: Canvas, means: pd.DataFrame, actual: pd.Series, title: str, shade: bool
) -> Figure:
    """Draw each model's predictions with the outcome, which is shaded if it is 0 or 1."""
    (axes,) = canvas.panels(size=(10, 4))
    x, (start, end) = canvas.time_axis(axes, actual.index), edges(actual.index)
    axes.set_ylabel("Probability" if shade else DATA_UNITS)
    if shade:
        steps = np.r_[start, end[-1:]]
        axes.stairs(actual.fillna(0), steps, fill=True, color=GREY, label="Recession")
    else:
        axes.plot(x, actual.to_numpy(), color="black", linewidth=1.6, label="Outcome")
    for k, (name, mean) in enumerate(means.items()):
        axes.plot(x, mean.to_numpy(), color=COLOURS[k % len(COLOURS)], lw=1, label=plain(name))
    canvas.legend()
    axes.set_title(plain(title), loc="left")
    return canvas.finished()


def evolution(
    canvas: Canvas, means: pd.DataFrame, band: pd.DataFrame | None, actual: float, title: str
) -> Figure:
    """Draw each model's predictions of one period by origin, the first model's inside its band."""
    (axes,) = canvas.panels(size=(8, 4))
    x, step = np.arange(len(means)), -(-len(means) // 7)
    if band is not None:
        ends = band.to_numpy().T
        label = f"Interval of {plain(means.columns[0])}"
        axes.vlines(x, *ends, color=tint(0.25), linewidth=min(14, 200 / len(x)), label=label)
    for k, (name, mean) in enumerate(means.items()):
        colour = COLOURS[k % len(COLOURS)]
        axes.plot(x, mean.to_numpy(), "o-", color=colour, lw=1.2, ms=4, label=plain(name))
    if np.isfinite(actual):
        axes.axhline(actual, color="black", linestyle="--", linewidth=1.2, label="Outcome")
    axes.set_xticks(x[::step], [str(origin) for origin in means.index[::step]])
    axes.set(xlim=(-0.5, len(x) - 0.5), xlabel="Origin")
    axes.set_ylabel("Probability" if band is None else DATA_UNITS)
    canvas.legend()
    axes.set_title(plain(title), loc="left")
    return canvas.finished()


def pit_bars(canvas: Canvas, pits: np.ndarray, title: str) -> Figure:
    """Draw the shares of outcomes in each tenth of their predictions."""
    (axes,) = canvas.panels(size=(7, 4))
    count = max(len(pits), 1)
    reach = 1.645 * np.sqrt(0.09 / count)
    axes.axhspan(0.1 - reach, 0.1 + reach, color=GREY, lw=0, label="90% range, if independent")
    axes.hist(pits, 10, range=(0, 1), weights=np.full(len(pits), 1 / count), rwidth=0.9, color=BLUE)
    axes.axhline(0.1, color=ORANGE, label="Calibrated")
    axes.set(xlim=(0, 1), ylim=(0, None), ylabel="Share of the predictions")
    axes.set_xlabel("Predicted chance of a value below the outcome")
    canvas.legend()
    canvas.labels(plain(title))
    return canvas.finished()


def moves(
    canvas: Canvas, ends: pd.DataFrame, causes: pd.DataFrame, title: str, units: str
) -> Figure:
    """Draw a nowcast from update to update, above what moved it each time."""
    top, bottom = canvas.panels(2, size=(8, 6), sharex=True)
    x, rises, falls = np.arange(len(ends) + 1), np.zeros(len(ends)), np.zeros(len(ends))
    top.plot(x, [ends["old"].iloc[0], *ends["new"]], "o-", color="black")
    top.set_title(plain(title), loc="left")
    bars = []
    for colour, (_, cause) in zip(COLOURS, causes.items(), strict=False):
        bars.append(bottom.bar(x[1:], cause, 0.6, np.where(cause < 0, falls, rises), color=colour))
        rises, falls = rises + cause.clip(lower=0), falls + cause.clip(upper=0)
    bottom.axhline(0, color="black", linewidth=0.6)
    bottom.set_title("What moved it", loc="left")
    bottom.set_xticks(x, ["Before", *ends["date"]], rotation=30, ha="right")
    bottom.use_sticky_edges = False
    canvas.legend(bars, map(plain, causes))
    canvas.labels(y=units)
    return canvas.finished()
