"""What the descriptions of all state-space models share."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from bayesdfm.data.adjustment import Adjusted
from bayesdfm.data.mixed import WEIGHTS
from bayesdfm.data.panel import Panel
from bayesdfm.results.storage import Record


@dataclass(frozen=True, eq=False)
class Setup:
    """A view of a model's record, which exists before any estimate does."""

    record: Record

    def __getitem__(self, setting: str) -> Any:
        return self.record.settings[setting]

    def adjusted(self, horizon: int = 0) -> Adjusted:
        """Return the data as modelled, followed by `horizon` blank rows."""
        given = self.padded(horizon)
        mean, scale = (
            np.broadcast_to(self.record.arrays[x], given.shape) for x in ("mean", "scale")
        )
        return Adjusted((given - mean) / scale, mean, scale, np.ones(len(given)))

    def values(self, horizon: int = 0) -> np.ndarray:
        """Return just the values of `adjusted`."""
        return self.adjusted(horizon).values

    def padded(self, horizon: int = 0) -> np.ndarray:
        """Return the data as given, followed by `horizon` blank rows."""
        values = self.record.panel.values
        return np.pad(values, ((0, horizon), (0, 0)), constant_values=np.nan) if horizon else values

    def overrun(self, rows: np.ndarray) -> int:
        """Return how many periods after the data some rows reach."""
        return max(0, int(rows.max()) + 1 - len(self.record.panel.index))

    def as_released(self, cells: np.ndarray, rows: np.ndarray, columns: slice) -> np.ndarray:
        """Put the data over predicted cells (..., rows, columns), and NaN in mid-quarter."""
        given = self.padded(self.overrun(rows))[rows, columns]
        blank = self.between_quarters(self.overrun(rows))[rows, columns]
        return np.where(np.isnan(given) & ~blank, cells, given)

    def on(self, panel: Panel) -> Self:
        """Return the same model for other data."""
        return type(self)(self.record.extended({}, panel=panel))

    def quarterly(self) -> dict[int, tuple[float, ...]]:
        """Return the column and the monthly weights of each quarterly series."""
        n, kinds = len(self.record.panel.columns), self.record.settings.get("aggregation", [])
        # Files that do not say where they are have them last.
        columns = self.record.settings.get("quarterly_columns", range(n - len(kinds), n))
        return {i: WEIGHTS[how] for i, how in zip(columns, kinds, strict=False)}

    def sums(self) -> dict[int, tuple[float, ...]]:
        """Return those of `quarterly` that add up several months."""
        return {i: weights for i, weights in self.quarterly().items() if len(weights) > 1}

    def between_quarters(self, horizon: int = 0) -> np.ndarray:
        """Mark the cells (T + horizon, n) of quarterly series that end no quarter."""
        periods, n = self.record.panel.values.shape
        out = np.zeros((periods + horizon, n), dtype=bool)
        for i in self.quarterly():
            months = self.record.panel.index.asi8[0] + np.arange(len(out))
            out[:, i] = (months - self["quarter_end"]) % 3 != 0
        return out
