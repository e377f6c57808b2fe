"""Between a pool's data and news, and those of its members."""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np
import pandas as pd

from bayesdfm.aliases import Name, Table
from bayesdfm.core.prediction.news import News
from bayesdfm.core.results.base import panel_of, state_of
from bayesdfm.data import mixed
from bayesdfm.data.panel import Panel
from bayesdfm.errors import DataError, SpecificationError

_CELL = ["kind", "series", "period"]


def brought_to(fit: Any, panel: Panel, name: str, exog: Table | None = None) -> Any:
    """Return a fit with its own series as a panel has them."""
    if not hasattr(fit, "update"):
        raise SpecificationError(f"Member '{name}' cannot take new data. Fit its model again.")
    if (own := fit.data.columns.intersection(panel.columns)).empty:
        raise DataError(f"The data have none of the series of member '{name}'.")
    return fit.update(panel.frame()[own], **exog_for(fit, exog))


def exog_for(fit: Any, exog: Table | None) -> dict[str, Table]:
    """Return the regressors as an argument, for a fit that has any."""
    return {"exog": exog} if exog is not None and state_of(fit).structure.exog else {}


def united(fits: Mapping[str, Any]) -> Panel:
    """Return all the members' series, each as the first member that has it does."""
    panels = {name: panel_of(x) for name, x in fits.items()}
    series: dict[Name, pd.Series] = {}
    (first, panel), *others = panels.items()
    for name, other in others:
        if other.index.dtype != panel.index.dtype or other.index[-1] != panel.index[-1]:
            raise DataError(
                f"Member '{first}' ends at {panel.index[-1]}, and '{name}' at {other.index[-1]}. "
                "Pass the latest data to the pool's fit."
            )
    for x in panels.values():
        for i, name in enumerate(x.columns):
            series.setdefault(name, x.series(i) if i in x.slower else x.frame().iloc[:, i])
    slow = {k: x for k, x in series.items() if x.index.dtype != panel.index.dtype}
    frame = pd.concat([x for k, x in series.items() if k not in slow], axis=1).sort_index()
    return mixed.laid_over(
        frame.reindex(columns=list(series)).rename_axis(columns=cast(Any, panel.columns.names)),
        slow,
    )


def summed_impacts(found: list[News], weights: np.ndarray) -> pd.DataFrame:
    """Return a row for each cell. Its expected value is the members' mean."""
    pairs = zip(found, weights, strict=True)
    table = pd.concat([x.impacts.assign(share=w + 1e-300) for x, w in pairs], ignore_index=True)
    sums = ["expected", "weight", "impact"]
    table[sums] = table[sums].mul(table["share"], axis=0)
    groups = table.groupby(_CELL, sort=False)
    out = groups[[*sums, "share"]].sum(min_count=1).join(groups[["actual", "own_period"]].first())
    return out.assign(expected=out["expected"] / out["share"]).reset_index()[
        found[0].impacts.columns
    ]
