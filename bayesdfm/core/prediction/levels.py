"""Undo a transformation along joint paths, and state the levels as statistical offices do."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesdfm.aliases import Name, Table
from bayesdfm.data.calendar.nesting import nest
from bayesdfm.data.calendar.periods import (
    holding,
    periods_per_year,
    same_calendar,
    unit_of,
    widened,
)
from bayesdfm.data.frames import as_frame, labelled
from bayesdfm.data.transforms import How, Steps, check_undoes, growth_rates, steps_of, to_levels
from bayesdfm.errors import DataError, FitWarning, SpecificationError, listed, warn

# Gives the data with every missing and future cell at its mean, and joint draws of its last rows.
Joint = Callable[[], tuple[pd.DataFrame, np.ndarray]]
FORMS = {  # each with its units
    "annualised": "Percent at an annual rate",
    "year-on-year": "Percent on a year before",
    "annual-growth": "Percent on the year before",
    "annual-average": "Level",
}
_YEARLY = "annual-growth", "annual-average"
_YEARS = pd.Period("2000", "Y")


class Restated(NamedTuple):
    """A prediction in other terms."""

    mean: pd.DataFrame
    draws: np.ndarray  # (D, rows, columns)
    released: pd.DataFrame


class _Paths(NamedTuple):
    """One series, by its own periods."""

    values: np.ndarray  # (D, periods)
    dates: pd.Index
    released: int  # so many of them are known


def restated(
    mean: pd.DataFrame,
    released: pd.DataFrame,
    joint: Joint,
    slower: Mapping[Name, pd.Period],
    levels: Table | None,
    how: How,
    form: str | None,
) -> Restated:
    """Return a prediction in one of the `FORMS`, or else in levels."""
    known = None if levels is None else labelled(levels)
    names = mean.columns if known is None else mean.columns.intersection(known.columns, sort=False)
    if names.empty:
        raise DataError(f"levels has none of the forecast's series, {listed(mean.columns)}.")
    (whole, drawn), found, history = joint(), {}, {}
    yearly = form in _YEARLY
    for name in names:
        column, steps = whole[name], steps_of(name, how)
        paths = np.tile(column.to_numpy(), (len(drawn), 1))
        paths[:, -drawn.shape[1] :] = drawn[..., whole.columns.get_loc(name)]
        if steps[0] in ("annual", "year"):
            _keep_positive(paths, name)
        rows = column.dropna().index
        dates = holding(slower[name], rows) if name in slower else rows
        level = None if known is None else _dated_like(known[[name]], dates)
        last = released[name].last_valid_index()
        x = _Paths(
            paths[:, column.notna()], dates, 0 if last is None else int((rows <= last).sum())
        )
        if level is not None:
            fitted = released[name].reindex(rows).to_numpy()
            check_undoes(name, fitted, level.reindex(dates).to_numpy(), dates, how)
        if level is not None or (form, steps[0]) != ("year-on-year", "year"):
            x = _in_form(_in_levels(x, _start(name, x, level, steps, form), steps), form)
        if np.isnan(x.values[:, -1]).any():
            raise DataError(f"levels has too few values of series '{name}' to start from.")
        labels = x.dates
        if not yearly and dates.dtype != rows.dtype:  # back in the rows that close its periods
            labels = holding(rows[0], labels[: len(labels) - len(rows)]).append(rows)
        found[name] = pd.DataFrame(x.values.T, labels)
        history[name] = found[name].iloc[: x.released, 0].dropna()
    index = _years(mean, found) if yearly else mean.index
    draws = np.dstack([x.reindex(index).to_numpy().T for x in found.values()])
    return Restated(pd.DataFrame(draws.mean(axis=0), index, names), draws, pd.DataFrame(history))


def _keep_positive(paths: np.ndarray, name: Name) -> None:
    """Raise the drawn rates (D, T) that no positive level can have to the least of the others."""
    if (impossible := paths <= -100).any():
        paths[impossible] = paths[paths > -100].min(initial=-99)
        if (share := impossible.any(axis=1).mean()) > 0.01:
            warn(
                f"{share:.0%} of the drawn paths of series '{name}' fall by over 100%, and are "
                "held just short of that. For so volatile a series, 'growth' is the better "
                "transformation.",
                FitWarning,
            )


def _dated_like(levels: pd.DataFrame, dates: pd.Index) -> pd.Series:
    """Return a column's values by a series' own periods. It may come from a faster table."""
    level = as_frame(levels, dates).iloc[:, 0]
    if same_calendar(level.index, dates):
        return level.dropna()
    if unit_of(dates) and unit_of(level.index):
        labels = holding(dates[0], level.dropna().index)
        faster = periods_per_year(level.index) > periods_per_year(dates)
        if labels.is_unique and (faster or unit_of(dates)[0] == unit_of(level.index)[0] == "W"):
            return level.dropna().set_axis(labels)
    raise DataError(f"levels must be dated like {dates[0]}, not {level.index[0]}.")


def _start(
    name: Name, x: _Paths, level: pd.Series | None, steps: Steps, form: str | None
) -> pd.Series:
    """Return the known levels. Growth that is made from growth can start anywhere."""
    if level is not None:  # later ones would be outcomes
        return (
            level.loc[: x.dates[x.released - 1]] if x.released else level[level.index < x.dates[0]]
        )
    if steps[:2] in (("log", 1), ("annual", 0)) and form != "annual-average":
        before = widened(x.dates, 1, 0)[:1] if unit_of(x.dates) else x.dates[:1] - 1
        return pd.Series(100.0, before, name=name)
    if steps[:2] not in ((None, 0), ("log", 0)):
        raise SpecificationError(f"That form of series '{name}' needs its levels. Pass levels.")
    return pd.Series([], x.dates[:0], dtype=float, name=name)


def _in_levels(x: _Paths, level: pd.Series, steps: Steps) -> _Paths:
    earlier = level.index[level.index < x.dates[0]]
    dates = earlier.append(x.dates)
    values = np.pad(x.values, ((0, 0), (len(earlier), 0)), constant_values=np.nan)
    values = to_levels(values, level.reindex(dates).to_numpy(), steps, dates)
    return _Paths(values, dates, len(earlier) + x.released)


def _in_form(x: _Paths, form: str | None) -> _Paths:
    if form in _YEARLY:
        if not unit_of(x.dates) or periods_per_year(x.dates) < 1:
            raise SpecificationError("Calendar years need data with dates, at least once a year.")
        years = nest(x.dates, _YEARS)
        ends = np.flatnonzero(years.closes & (years.position <= np.arange(len(x.dates))))
        if not len(ends):
            raise SpecificationError("The prediction covers no whole year. Raise horizon.")
        means = [x.values[:, t - years.position[t] : t + 1].mean(axis=1) for t in ends]
        x = _Paths(np.column_stack(means), years.labels[ends], int((ends < x.released).sum()))
    if form in (None, "annual-average"):
        return x
    rates = growth_rates(x.values, x.dates, "annual" if form == "annualised" else "year")
    return x._replace(values=100 * rates)


def _years(mean: pd.DataFrame, found: dict[str, pd.DataFrame]) -> pd.Index:
    """Return the whole years that have a row of the prediction."""
    years = pd.concat([x[0] for x in found.values()], axis=1).dropna(how="all").sort_index().index
    if (years := years[years.isin(holding(_YEARS, mean.index))]).empty:
        raise SpecificationError("The prediction ends no calendar year. Raise horizon.")
    return years
