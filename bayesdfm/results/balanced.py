"""What the results of estimators for balanced panels share."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from bayesdfm.data.calendar.periods import future_index
from bayesdfm.data.panel import Panel
from bayesdfm.errors import DataError
from bayesdfm.results.base import variance_shares
from bayesdfm.results.figures import Plotted
from bayesdfm.results.forecast import Forecast, Spread
from bayesdfm.results.setup import Setup
from bayesdfm.results.vintage import Updatable

_MEND = (
    "Give the model missing='fill' to fill them from principal components, or missing='trim' to "
    "keep the longest run of complete periods."
)


def refuse_gaps(panel: Panel, mend: str = _MEND) -> None:
    """Name the series and dates that are missing, if any are."""
    missing = np.isnan(panel.values)
    gaps = []
    for i in np.flatnonzero(missing.any(axis=0)):
        dates = panel.index[missing[:, i]]
        span = f"{len(dates)} from {dates[0]} to {dates[-1]}" if len(dates) > 1 else dates[0]
        gaps.append(f"'{panel.columns[i]}' lacks {span}")
    if gaps:
        more = f", and {len(gaps) - 3} more series have gaps" * (len(gaps) > 3)
        raise DataError(
            f"This estimator needs a balanced panel: {', '.join(gaps[:3])}{more}. {mend}"
        )


@dataclass(frozen=True, eq=False)
class BalancedSetup(Setup):
    """A view of the record of an estimator that needs every cell."""

    def filled(self) -> np.ndarray:
        """Return the standardised data, each gap predicted from the rest of its own period."""
        values, arrays = self.values(), self.record.arrays
        if "fill_loadings" not in arrays:
            refuse_gaps(self.record.panel)
            return values
        loadings, seen = arrays["fill_loadings"], ~np.isnan(values)
        for t in np.flatnonzero(~seen.all(axis=1)):
            known = loadings[seen[t]]
            factors = np.linalg.solve(
                known.T @ known + 0.1 * np.eye(len(known.T)) * (loadings**2).mean(),
                known.T @ values[t, seen[t]],
            )
            values[t] = np.where(
                seen[t], values[t], (loadings @ factors).clip(*arrays["fill_range"])
            )
        return values


class BalancedResult(Plotted):
    """A result that is a fixed linear filter of the standardised data."""

    @cached_property
    def _setup(self) -> BalancedSetup:
        return BalancedSetup(self._record)

    @cached_property
    def _values(self) -> np.ndarray:
        return self._setup.filled()

    def _factors(self) -> np.ndarray:
        return self._values @ self._record.arrays["weights"]

    def _common(self) -> np.ndarray:
        """Return the common component of the standardised data."""
        return self._factors() @ self._record.arrays["loadings"].T

    def _estimate(self, name: str) -> np.ndarray:
        arrays = self._record.arrays
        if name in ("factors", "loadings"):
            return self._factors() if name == "factors" else arrays["loadings"]
        common = arrays["mean"] + arrays["scale"] * self._common()
        return common if name == "common_component" else variance_shares(self._panel.values, common)

    def _forecast(self, predictions: list[np.ndarray]) -> Forecast:
        """Take predictions (T, n) made in each period for 1, 2, ... periods later."""
        arrays, values = self._record.arrays, self._setup.values()
        errors = np.full((len(values), len(predictions), values.shape[1]), np.nan)
        for h, made in enumerate(predictions, 1):
            error = values[h:] - made[:-h] if 2 * h < len(values) else values
            errors[: len(error), h - 1] = error
        count = (~np.isnan(errors)).sum(axis=0)
        sd = np.sqrt(np.where(count, np.nansum(errors**2, axis=0) / count.clip(1), 1))
        mean = arrays["mean"] + arrays["scale"] * np.array([made[-1] for made in predictions])
        index = future_index(self._panel.index, len(predictions))
        frame = pd.DataFrame(mean, index, self._panel.columns)

        def joint() -> tuple[pd.DataFrame, np.ndarray]:
            """Replay the sample's errors, and their mirror images, around the forecast."""
            scores = np.nan_to_num(errors) / np.sqrt(count.clip(1) / len(errors))
            past = self._panel.frame(arrays["mean"] + arrays["scale"] * self._values)
            return pd.concat([past, frame]), mean + arrays["scale"] * np.r_[scores, -scores]

        spread = Spread(sd=arrays["scale"] * sd)
        return Forecast(frame, _spread=spread, _history=self.data, _joint=joint)


class OneSided(BalancedResult, Updatable):
    """A result whose filter uses no later data, so that it can be applied to more."""

    def _on(self, panel: Panel) -> Self:
        complete = np.cumprod(~np.isnan(panel.values).any(axis=1)).sum()
        if self._setup["missing"] == "trim" and complete:
            panel = Panel(panel.values[:complete], panel.index[:complete], panel.columns)
        if self._setup["missing"] != "fill":
            refuse_gaps(panel)
        return super()._on(panel)
