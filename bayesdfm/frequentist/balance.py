"""Set up the estimators that need a panel without gaps."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesdfm.data.panel import Panel, as_panel
from bayesdfm.errors import DataError, SpecificationError
from bayesdfm.primitives.regression.components import principal_components
from bayesdfm.results.balanced import BalancedSetup, refuse_gaps
from bayesdfm.results.storage import Record

MISSING = ("raise", "fill", "trim")


def set_up(
    data: Any, counts: Mapping[str, int], missing: str, standardize: bool, title: str
) -> BalancedSetup:
    """Validate, and prepare to fill or trim gaps. `counts` are the numbers of factors or shocks."""
    most = max(counts.values())
    panel = as_panel(data, min_periods=2 * most + 6)
    for name, count in counts.items():
        if count > len(panel.columns):
            raise SpecificationError(
                f"{name}={count} is more than the {len(panel.columns)} series in the data."
            )
    if missing == "raise":
        refuse_gaps(panel)
    if missing == "trim":
        panel = _longest_complete(panel, 2 * most + 6)
    arrays = panel.moments(standardize)
    values = (panel.values - arrays["mean"]) / arrays["scale"]
    if missing == "fill":
        arrays["fill_loadings"] = principal_components(values, most, max_iter=100).loadings
        arrays["fill_range"] = np.array([np.nanmin(values, axis=0), np.nanmax(values, axis=0)])
    settings = {
        "title": title,
        "aggregation": [],
        "missing": missing,
        "standardize": standardize,
        **counts,
    }
    return BalancedSetup(Record(panel, settings, arrays))


def _longest_complete(panel: Panel, least: int) -> Panel:
    breaks = np.r_[-1, np.flatnonzero(np.isnan(panel.values).any(axis=1)), len(panel.index)]
    best = np.argmax(np.diff(breaks))
    rows = panel.frame().iloc[breaks[best] + 1 : breaks[best + 1]]
    if len(rows) < least:
        raise DataError(f"The longest run of complete periods has {len(rows)}. Use missing='fill'.")
    return as_panel(rows)
