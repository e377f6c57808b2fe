"""The structure of estimators that need a panel without gaps."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from bayesdfm.aliases import Table
from bayesdfm.core.structure import Structure, structure_of
from bayesdfm.data.checks.usable import as_panel, check_usable, refuse_gaps
from bayesdfm.data.panel import Panel, panel_of
from bayesdfm.errors import DataError, SpecificationError
from bayesdfm.primitives.regression.components import principal_components

_MEND = (
    "Give the model missing='fill' to fill them from principal components, or missing='trim' to "
    "keep the longest run of complete periods."
)


class Fill(NamedTuple):
    """What gaps are filled from."""

    fill_loadings: np.ndarray  # (n, r)
    fill_range: np.ndarray  # (2, n) of the scaled values


@dataclass(frozen=True, eq=False, kw_only=True)
class BalancedStructure(Structure):
    """Gaps are refused, filled or trimmed away, as `missing` says."""

    missing: str
    fill: Fill | None

    def filled(self) -> np.ndarray:
        """Return the scaled data, each gap predicted from the rest of its own period."""
        values = self.values()
        if self.fill is None:
            return values
        (loadings, ends), seen = self.fill, ~np.isnan(values)
        for t in np.flatnonzero(~seen.all(axis=1)):
            known = loadings[seen[t]]
            squares = known.T @ known + 0.1 * np.eye(len(known.T)) * (loadings**2).mean()
            factors = np.linalg.solve(squares, known.T @ values[t, seen[t]])
            values[t] = np.where(seen[t], values[t], (loadings @ factors).clip(*ends))
        return values

    def on(self, panel: Panel) -> Self:
        """Return the same model for other data, whose gaps are treated as the first were."""
        complete = np.cumprod(~np.isnan(panel.values).any(axis=1)).sum()
        if self.missing == "trim" and complete:
            panel = replace(panel, values=panel.values[:complete], index=panel.index[:complete])
        if self.missing != "fill":
            refuse_gaps(panel, _MEND)
        return super().on(panel)


def balanced(
    data: Table, title: str, counts: Mapping[str, int], missing: str, standardize: bool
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
    plain, fill = structure_of(panel, title, most, standardize), None
    if missing == "fill":
        values = plain.values()
        ends = np.array([np.nanmin(values, axis=0), np.nanmax(values, axis=0)])
        fill = Fill(principal_components(values, most, max_iter=100).loadings, ends)
    return BalancedStructure(**vars(plain), missing=missing, fill=fill)


def _longest_complete(panel: Panel, least: int) -> Panel:
    breaks = np.r_[-1, np.flatnonzero(np.isnan(panel.values).any(axis=1)), len(panel.index)]
    best = np.argmax(np.diff(breaks))
    rows = panel.frame().iloc[breaks[best] + 1 : breaks[best + 1]]
    if len(rows) < least:
        raise DataError(f"The longest run of complete periods has {len(rows)}. Use missing='fill'.")
    check_usable(panel := panel_of(rows), least)
    return panel
