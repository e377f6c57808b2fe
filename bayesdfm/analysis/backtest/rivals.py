"""Outside forecasts, such as a survey's, as rows of a backtest."""

from collections.abc import Collection, Mapping
from typing import TypeAlias

import pandas as pd

from bayesdfm.data.calendar.lookup import as_label
from bayesdfm.data.calendar.periods import same_calendar, stride_of
from bayesdfm.data.frames import as_frame
from bayesdfm.errors import DataError, SpecificationError

Rivals: TypeAlias = pd.DataFrame | pd.Series | Mapping[str, pd.Series]
_SHARED = ["origin", "horizon", "month", "week", "period", "actual", "last_release"]


def read_rivals(
    rivals: Rivals | None, periods: pd.Index, taken: Collection[str]
) -> dict[str, pd.DataFrame]:
    """Return each rival's ``period``, ``mean`` and the time it was ``made``, oldest first.

    `periods` are those of the target, and `taken` the names of the models.
    """
    if isinstance(rivals, pd.Series):
        rivals = rivals.to_frame("rival" if rivals.name is None else rivals.name)
    items = list(rivals.items()) if isinstance(rivals, Mapping | pd.DataFrame) else []
    if rivals is not None and not (items and all(isinstance(x, pd.Series) for _, x in items)):
        raise SpecificationError(
            "rivals must be a Series, a DataFrame or a dict from names to Series."
        )
    for name in (name for name, _ in items if name in taken):
        raise SpecificationError(
            f"rivals names '{name}', which is a model or a baseline. Rename it."
        )
    return {str(name): _forecasts(str(name), x.dropna(), periods) for name, x in items}


def rival_rows(table: pd.DataFrame, rivals: Mapping[str, pd.DataFrame]) -> list[pd.DataFrame]:
    """Give each origin and horizon in a table the latest outside forecast that was known there."""
    cases = table[[x for x in _SHARED if x in table]].drop_duplicates(["origin", "horizon"])
    cases, out = cases.sort_values(["origin", "horizon"], ignore_index=True), []
    for name, forecasts in rivals.items():
        both = cases.merge(forecasts, on="period")
        if both["made"].notna().any():
            both = both[both["made"] <= [x.end_time for x in both["origin"]]]
        if both.empty:
            raise DataError(
                f"Rival '{name}' has no forecast of any period that was predicted, by then."
            )
        latest = both.sort_values(["origin", "horizon", "made"], kind="stable").drop(columns="made")
        out.append(
            latest.drop_duplicates(["origin", "horizon"], keep="last").assign(
                model=name, converged=True
            )
        )
    return out


def _forecasts(name: str, values: pd.Series, periods: pd.Index) -> pd.DataFrame:
    if not pd.api.types.is_numeric_dtype(values) or values.empty:
        raise DataError(f"Rival '{name}' must have numbers.")
    if values.index.nlevels == 2:
        days, argument = pd.PeriodIndex(["2000-01-01"], freq="D"), f"A date of rival '{name}'"
        made = [as_label(days, x, argument, "end").end_time for x, _ in values.index]
        labels = [as_label(periods, x, argument, "end") for _, x in values.index]
        return pd.DataFrame({"period": labels, "made": made, "mean": values.to_numpy(float)})
    if values.index.dtype.kind in "OU" and stride_of(periods) > 1:  # printed by their first part
        values = values.set_axis(
            pd.Index([as_label(periods, x, f"A date of rival '{name}'") for x in values.index])
        )
    dated = as_frame(values, periods).iloc[:, 0].dropna()
    if not same_calendar(dated.index, periods):
        raise DataError(
            f"Rival '{name}' must be dated by the periods it predicts, like {periods[-1]}, "
            f"not like {dated.index[-1]}."
        )
    return pd.DataFrame({"period": dated.index, "made": pd.NaT, "mean": dated.to_numpy()})
