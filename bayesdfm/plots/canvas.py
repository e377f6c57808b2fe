"""Where a figure is drawn, and what its reader asked of the time axis."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd
from matplotlib import dates, pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from bayesdfm.errors import SpecificationError, counted
from bayesdfm.plots.style import GREY, add_fonts, plain

_Dated = TypeVar("_Dated", pd.DataFrame, pd.Series)


@dataclass(eq=False)
class Canvas:
    """It serves one figure: ask it for panels, draw on them, and return `finished`."""

    given: Any = None  # the reader's own axes
    span: Callable[[pd.Index], np.ndarray] | None = None  # marks the periods to show
    recessions: Callable[[pd.Index], pd.Series] | None = None  # one in those to shade
    _panels: list[Axes] = field(default_factory=list)
    _entries: dict[str, Any] = field(default_factory=dict)  # of the legend
    _timed: bool = False

    def panels(
        self, rows: int = 1, columns: int = 1, *, size: tuple[float, float], **options: Any
    ) -> list[Axes]:
        """Return the axes, row by row."""
        return self._laid_out(rows * columns, rows, columns, size, options)

    def grid(self, count: int, columns: int, **options: Any) -> list[Axes]:
        """Return so many small panels."""
        columns = min(columns, count)
        rows = -(-count // columns)
        size = (10 if columns > 1 else 7, 1 + (1.7 if rows > 1 else 2.6) * rows)
        return self._laid_out(count, rows, columns, size, options)

    def mosaic(self, layout: Sequence[Sequence[int]], size: tuple[float, float]) -> list[Axes]:
        """Return panels 0, 1 and so on, each over the cells of the layout that hold its number."""
        count = int(np.max(layout)) + 1
        if self.given is not None:
            return self._own(count)
        found = pyplot.subplot_mosaic(cast(Any, layout), figsize=size, layout="constrained")[1]
        return self._styled([found[k] for k in range(count)])

    def rows(self, index: pd.Index) -> np.ndarray:
        """Mark the periods that are shown."""
        shown = np.ones(len(index), dtype=bool) if self.span is None else self.span(index)
        if not shown.any():
            raise SpecificationError(
                f"No period lies between start and end. The figure spans {index[0]} to {index[-1]}."
            )
        return shown

    def cut(self, table: _Dated) -> _Dated:
        """Return those rows of a table."""
        return table[self.rows(table.index)]

    def time_axis(self, axes: Axes, index: pd.Index, few: bool = False) -> np.ndarray:
        """Make the horizontal axis span an index, and return the middle of each period."""
        start, end = edges(index)
        self._timed = True
        if isinstance(index, pd.PeriodIndex):
            locator = dates.AutoDateLocator(minticks=2 if few else 4, maxticks=5 if few else 10)
            axes.xaxis.set(
                major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator)
            )
        else:
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.set_xlim(start[0], end[-1])
        if self.recessions is not None:
            flags = self.recessions(index)
            for first, stop in np.flatnonzero(np.diff(np.r_[0, flags == 1, 0])).reshape(-1, 2):
                axes.axvspan(start[first], end[stop - 1], color=GREY, lw=0, zorder=0)
                self._entries[plain(flags.name)] = Patch(color=GREY)
        return start + (end - start) / 2

    def legend(self, handles: Iterable[Any] = (), labels: Iterable[str] = ()) -> None:
        """Explain some marks; by default those with labels in the first panel."""
        if not (entries := dict(zip(labels, handles, strict=False))):
            found, names = self._panels[0].get_legend_handles_labels()
            entries = dict(zip(names, found, strict=True))
        self._entries = entries | self._entries

    def labels(self, title: str = "", x: str = "", y: str = "") -> None:
        """Add what holds for all the panels."""
        first = self._panels[0]
        if self.given is not None or len(self._panels) == 1:
            first.set_title("\n".join(filter(None, [title, first.get_title("left")])), loc="left")
            for axes in self._panels:
                axes.set(xlabel=axes.get_xlabel() or x, ylabel=axes.get_ylabel() or y)
            return
        if title:
            first.figure.suptitle(title, x=0.01, ha="left")
        if y:
            first.figure.supylabel(y, fontsize=10)
        columns = cast(Any, first.get_gridspec()).ncols
        for axes in self._panels[-columns:] if x else ():
            axes.set_xlabel(x)

    def finished(self) -> Figure:
        """Return a figure that a notebook shows once, and that `pyplot.show` shows in a script."""
        first = self._panels[0]
        figure = cast(Figure, first.figure.figure)  # the axes may be a subfigure's
        if not self._timed and (self.span or self.recessions):
            if self.given is None:
                pyplot.close(figure)
            raise SpecificationError("start, end and recessions apply to figures over time.")
        entries = list(self._entries.values()), list(self._entries)
        if self._entries and self.given is not None:
            first.legend(*entries, frameon=False, fontsize=8)
        elif self._entries:
            longest = max(map(len, self._entries))
            columns = int(np.clip(11 * figure.get_figwidth() // (longest + 6), 1, 5))
            figure.legend(*entries, loc="outside lower center", ncols=columns, frameon=False)
        add_fonts(figure)
        if self.given is None and "inline" in pyplot.get_backend():
            pyplot.close(figure)
        return figure

    def _laid_out(
        self, count: int, rows: int, columns: int, size: tuple[float, float], options: Any
    ) -> list[Axes]:
        if self.given is not None:
            return self._own(count)
        options |= {"figsize": size, "layout": "constrained"}
        panels = list(pyplot.subplots(rows, columns, squeeze=False, **options)[1].ravel())
        for axes in panels[count:]:
            axes.remove()
        return self._styled(panels[:count])

    def _own(self, count: int) -> list[Axes]:
        given = list(np.ravel(np.array(self.given, dtype=object)))
        if len(given) != count or not all(isinstance(x, Axes) for x in given):
            raise SpecificationError(
                f"This figure has {counted(count, 'panel')}, so ax must hold {count} Matplotlib "
                "Axes."
            )
        return self._styled(given)

    def _styled(self, panels: list[Axes]) -> list[Axes]:
        for axes in panels:
            axes.spines[["top", "right"]].set_visible(False)
            axes.grid(axis="y", color="#ebebeb", linewidth=0.8)
            axes.set_axisbelow(True)
        self._panels = panels
        return panels


def edges(index: pd.Index) -> tuple[np.ndarray, np.ndarray]:
    """Return where each period starts and ends on an axis."""
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp().to_numpy(), (index + 1).to_timestamp().to_numpy()
    return index.to_numpy() - 0.5, index.to_numpy() + 0.5
