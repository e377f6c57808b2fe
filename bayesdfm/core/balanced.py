"""The structure of estimators that need a panel without gaps."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from bayesdfm.aliases import Table
from bayesdfm.core.saving.fields import saved_as
from bayesdfm.core.structure import Structure, structure_of
from bayesdfm.data.checks.usable import as_panel, check_usable, refuse_gaps
from bayesdfm.data.panel import Panel, panel_of
from bayesdfm.errors import DataError, DataWarning, SpecificationError, warn
from bayesdfm.primitives.components.completion import GapModel, complete
from bayesdfm.primitives.components.extraction import principal_components
from bayesdfm.primitives.components.stand_in import count_for_gaps, fit_gap_model, stand_in
from bayesdfm.primitives.components.stock_watson import CLASSICAL, Rounds

_MEND = (
    "Give the model missing='fill' to fill them from principal components, or missing='trim' to "
    "keep the longest run of complete periods."
)


class ClassicalFill(NamedTuple):
    """What gaps are filled from under ``fill="stock-watson"``."""

    fill_loadings: np.ndarray  # (n, r)
    fill_range: np.ndarray  # (2, n) of the scaled values

    def applied(self, values: np.ndarray) -> np.ndarray:
        """Predict each gap in (T, n) values from the rest of its own period."""
        (loadings, ends), seen, values = self, ~np.isnan(values), values.copy()
        for t in np.flatnonzero(~seen.all(axis=1)):
            known = loadings[seen[t]]
            squares = known.T @ known + 0.1 * np.eye(len(known.T)) * (loadings**2).mean()
            factors = np.linalg.solve(squares, known.T @ values[t, seen[t]])
            values[t] = np.where(seen[t], values[t], (loadings @ factors).clip(*ends))
        return values


@dataclass(frozen=True, eq=False, kw_only=True)
class BalancedStructure(Structure):
    """Gaps are refused, filled or trimmed away, as `missing` says."""

    missing: str
    classical: ClassicalFill | None
    gap_model: GapModel | None = saved_as("gap_{}")

    def counted(self) -> np.ndarray:
        """Return the scaled cells (T, n) that count as data. A classical fill is among them."""
        values = self.values()
        return values if self.classical is None else self.classical.applied(values)

    def completed(self, values: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Fill the gaps of `counted`, or of other values, from the data up to their own periods.

        Also return the share (T,) of the factors that is known in each period.
        """
        values = self.counted() if values is None else values
        if self.gap_model is None or not np.isnan(values).any():
            return values, np.ones(len(values))
        done = complete(values, self.gap_model)
        return done.filled, done.known()

    def filled(self) -> np.ndarray:
        """Return just the values of `completed`."""
        return self.completed()[0]

    def standing_in(self, values: np.ndarray) -> np.ndarray:
        """Return a panel without gaps that has the second moments of scaled (T, n) values."""
        return values if self.gap_model is None else stand_in(values, self.gap_model)

    def on(self, panel: Panel) -> Self:
        """Return the same model for other data, whose gaps are treated as the first were."""
        complete = np.cumprod(~np.isnan(panel.values).any(axis=1)).sum()
        if self.missing == "trim" and complete:
            panel = replace(panel, values=panel.values[:complete], index=panel.index[:complete])
        if self.missing != "fill":
            refuse_gaps(panel, _MEND)
        return super().on(panel)


def balanced(
    data: Table, title: str, counts: Mapping[str, int], missing: str, standardize: bool, fill: str
) -> BalancedStructure:
    """Check a table. `counts` are the numbers of factors and shocks, by their arguments' names."""
    most = max(counts.values())
    panel = as_panel(data, min_periods=2 * most + 6, n_factors=most)
    for name, count in counts.items():
        if count > len(panel.columns):
            raise SpecificationError(
                f"{name}={count} is more than the {len(panel.columns)} series in the data."
            )
    if missing == "raise":
        refuse_gaps(panel, _MEND)
    if missing == "trim":
        panel = _longest_complete(panel, 2 * most + 6)
    plain = structure_of(panel, title, most, standardize, fill=fill)
    values, classical, model = plain.values(), None, None
    if missing == "fill" and fill == CLASSICAL:
        ends = np.array([np.nanmin(values, axis=0), np.nanmax(values, axis=0)])
        loadings = principal_components(values, most, fill, Rounds.FILTER).loadings
        classical = ClassicalFill(loadings, ends)
    elif missing == "fill":
        count = count_for_gaps(values, most, standardize)
        model, means = fit_gap_model(values, count, standardize)
        plain = plain.with_means(means)
    return BalancedStructure(**vars(plain), missing=missing, classical=classical, gap_model=model)


def _longest_complete(panel: Panel, least: int) -> Panel:
    breaks = np.r_[-1, np.flatnonzero(np.isnan(panel.values).any(axis=1)), len(panel.index)]
    best = np.argmax(np.diff(breaks))
    rows = panel.frame().iloc[breaks[best] + 1 : breaks[best + 1]]
    if len(rows) < least:
        raise DataError(f"The longest run of complete periods has {len(rows)}. Use missing='fill'.")
    if (lost := len(panel.index) - breaks[best + 1]) > panel.per_year:
        warn(
            f"The longest run of complete periods ends at {rows.index[-1]}, so the last {lost} are "
            "not used, and forecasts start from there. Use missing='fill'.",
            DataWarning,
        )
    check_usable(panel := panel_of(rows), least)
    return panel
