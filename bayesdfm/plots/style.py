"""What the figures share."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates, font_manager, pyplot
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure as Figure
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator

BLUE, ORANGE, GREY = "#1f5fa8", "#d1621a", "#d9d9d9"
COLOURS = (BLUE, ORANGE, "#2e8b57", "#8e4fa8", "#b8960c", "#17a2b8", "#a83250", "#555555")


def new_figure(
    rows: int = 1, columns: int = 1, *, size: tuple[float, float], **options: Any
) -> tuple[Figure, list[Axes]]:
    """Return a figure and its axes, row by row."""
    options |= {"figsize": size, "layout": "constrained"}
    figure, grid = pyplot.subplots(rows, columns, squeeze=False, **options)
    axes = list(grid.ravel())
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
        each.grid(axis="y", color="#ebebeb", linewidth=0.8)
        each.set_axisbelow(True)
    return figure, axes


def grid_of(count: int, columns: int, **options: Any) -> tuple[Figure, list[Axes]]:
    """Return a figure of `count` small panels."""
    columns = min(columns, count)
    rows = -(-count // columns)
    size = (10 if columns > 1 else 7, 1 + (1.7 if rows > 1 else 2.6) * rows)
    figure, panels = new_figure(rows, columns, size=size, **options)
    for axes in panels[count:]:
        axes.remove()
    return figure, panels[:count]


def finished(figure: Figure) -> Figure:
    """Return a figure that a notebook shows once, and that `pyplot.show` shows in a script."""
    _add_fonts(figure)
    if "inline" in pyplot.get_backend():
        pyplot.close(figure)
    return figure


def time_axis(
    axes: Axes, index: pd.Index, few: bool = False
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Set the horizontal axis to span an index; return each period's start, middle and end."""
    if isinstance(index, pd.PeriodIndex):
        start, end = index.to_timestamp().to_numpy(), (index + 1).to_timestamp().to_numpy()
        locator = dates.AutoDateLocator(minticks=2 if few else 4, maxticks=5 if few else 10)
        axes.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
    else:
        start, end = index.to_numpy() - 0.5, index.to_numpy() + 0.5
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_xlim(start[0], end[-1])
    return start, start + (end - start) / 2, end


def plain(text: object) -> str:
    """Keep a name from being read as a formula."""
    return str(text).replace("$", r"\$")


def tint(strength: float) -> tuple[float, float, float]:
    """Return a colour between white, at zero, and blue."""
    red, green, blue = (1 - strength * (1 - x) for x in to_rgb(BLUE))
    return red, green, blue


def _add_fonts(figure: Figure) -> None:
    """Fall back on installed fonts for scripts that the default one lacks."""
    texts = [x for x in figure.findobj(Text) if max(x.get_text(), default="") > "\u052f"]
    if not texts:
        return
    wanted = {ord(letter) for text in texts for letter in text.get_text() if letter.isprintable()}
    default = font_manager.findfont(font_manager.FontProperties())
    families: list[str] = []
    wanted -= font_manager.get_font(default).get_charmap().keys()
    for font in font_manager.fontManager.ttflist:
        if not wanted:
            break
        if "Last Resort" not in font.name and (
            has := wanted & font_manager.get_font(font.fname).get_charmap().keys()
        ):
            wanted, families = wanted - has, [*families, font.name]
    for text in texts:
        text.set_fontfamily([*text.get_fontfamily(), *families])
