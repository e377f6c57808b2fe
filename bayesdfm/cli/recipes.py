"""How a fit's data were made from files, so that new files can be treated alike.

A recipe is saved with the fit, as plain values:

    command    the one that made the fit
    reading    for "data" and "quarterly" a file's options, and for "slower" a list of those
    transform  each series' transformation
    spread     the long and the short yield, whose difference is a leading indicator
    bounds     the lowest and highest value kept, of each series whose outliers were removed
    history    the nowcasts before and after each update, and what moved them
    vintage    where and when the latest data were read, in words

What a fit keeps, and what it does with that on a new file:

- Each series' transformation: It is applied, unless the values are nearer to the fit's as they are.
  `--transform` overrides it. A file of levels needs the period before its first new one.
- The options for reading, but `last_row`: They are used unless they fail, as for a file of another
  kind.
- The bounds beyond which `fit` removed outliers: New values beyond them are left out too, with a
  warning.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayesdfm as bd
from bayesdfm.core.results.base import panel_of, recipe_of
from bayesdfm.data.calendar.periods import days_of, unit_of
from bayesdfm.data.checks.scores import usual
from bayesdfm.data.files.grid import Hints
from bayesdfm.data.files.readers import read_table
from bayesdfm.data.panel import Panel
from bayesdfm.data.transforms import TRANSFORMATIONS
from bayesdfm.errors import (
    DataError,
    DataWarning,
    SpecificationError,
    listed,
    quietly,
    suggest,
    warn,
)

_UNKNOWN = 10.0  # standard deviations; how far values are taken to be where none can be made
_OVERLAP = 3  # periods, which tell one series' transformation


def transformations(tables: Sequence[pd.DataFrame], how: Any) -> dict[Any, Any]:
    """Return that of each series which `how` names, or which it has a default for.

    It is one for all, a mapping, or a list of HOW and NAME=HOW. Any may be "suggested".
    """
    columns = {name: table for table in tables for name in table}
    if isinstance(how, Mapping | pd.Series):
        named, default = {name: x for name, x in how.items() if name in columns}, None
    else:
        texts = [] if how is None else how if isinstance(how, list) else [how]
        named = {name: x for name, _, x in (str(text).rpartition("=") for text in texts)}
        default = named.pop("", None)
        if unknown := [name for name in named if name not in columns]:
            raise DataError(f"There is no series '{unknown[0]}'. {suggest(unknown[0], columns)}")
    out = {name: x for name in columns if (x := named.get(name, default)) is not None}
    for table in tables:
        if asked := [name for name in table if out.get(name) == "suggested"]:
            suggested = bd.check_data(table)["transformation"].to_dict()
            out |= {name: suggested[name] for name in asked}
    return out


def transformation_of(fit: Any, target: str | None) -> str:
    """Return that of a nowcast's target; "growth" if its file held the rates themselves."""
    panel = panel_of(fit)
    name = target or next((panel.columns[i] for i in panel.slower), None)
    how = recipe_of(fit).get("transform", {}).get(name, "level")
    how = TRANSFORMATIONS[int(how) - 1] if str(how).isdigit() else how
    return "growth" if how == "level" else how


def spread_in(levels: pd.DataFrame, yields: Sequence[str]) -> pd.Series | None:
    """Return the first yield less the second, if a table has both."""
    if not yields or not set(yields) <= set(levels.columns):
        return None
    return (levels[yields[0]] - levels[yields[1]]).rename("spread")


def read_new(path: Path, stored: Mapping[str, Any], given: Mapping[str, Any], panel: Panel) -> Any:
    """Return the fitted series of a file, any codes, and the whole table.

    The `stored` options serve unless they fail, as for a file of another kind. The last row of the
    old file would cut off the new one.
    """
    kept = {name: x for name, x in stored.items() if name != "last_row"}
    errors: list[Exception] = []
    for options in [kept | dict(given), given] if kept else [given]:
        try:
            frame, codes = read_table(path, Hints(**options))
        except (DataError, SpecificationError) as error:
            errors.append(error)
            continue
        if (fitted := frame.columns.isin(panel.columns)).any():
            return frame.loc[:, fitted], codes, frame
        name = frame.columns[0]
        errors.append(
            DataError(
                f"'{path}' has series '{name}', which the fit lacks. {suggest(name, panel.columns)}"
            )
        )
    raise errors[0]


def likeliest(
    frame: pd.DataFrame, panel: Panel, ways: Sequence[Mapping[Any, Any]]
) -> dict[Any, Any]:
    """Choose among ways to transform a file the one that gives values like the fit's."""
    found = np.array(
        [[_distance(x, way[name], panel) for way in ways] for name, x in frame.items()]
    )
    distances, overlaps = found[..., 0], found[:, -1, 1]
    together = np.log1p(distances).sum(axis=0).argmin()
    places = np.where(overlaps > _OVERLAP, distances.argmin(axis=1), together)
    return {name: ways[k][name] for name, k in zip(frame, places, strict=True)}


def _distance(levels: pd.Series, how: Any, panel: Panel) -> tuple[float, int]:
    """Return the standard deviations from the fit's values, and the number of dates in common."""
    old, new = _by_day(panel.series(panel.position(levels.name, "data"))), None
    with suppress(DataError), quietly():
        new = _by_day(bd.transform(levels, how).iloc[:, 0])
    if new is None or new.empty:
        return (np.inf if new is None else _UNKNOWN), 0
    median, spread = (x[0] for x in usual(old.to_numpy()[:, None]))
    gaps = (new - old).dropna()
    return float((gaps if len(gaps) else new - median).abs().median() / spread), len(gaps)


def _by_day(x: pd.Series) -> pd.Series:
    x = x.dropna()
    return x.set_axis(days_of(x.index)) if unit_of(x.index) else x


def transformed(frame: pd.DataFrame, how: Mapping[Any, Any], panel: Panel) -> pd.DataFrame:
    """Transform a new file. Values that differencing takes from its start stay the fit's."""
    made = bd.transform(frame, how).reindex(frame.index)
    days, lost = days_of(frame.index) if unit_of(frame.index) else frame.index, []
    for name, x in made.items():
        early = (frame[name].notna() & (x.notna().cumsum() == 0)).to_numpy()
        old = _by_day(panel.series(panel.position(name, "data")))
        made.loc[early, [name]] = old.reindex(days[early]).to_numpy()[:, None]
        lost += [name] * bool((days[early] > old.index[-1]).any())
    if lost:
        warn(
            f"The first new values of series {listed(lost)} are not used: their transformation "
            "needs the periods before. Add those to the file.",
            DataWarning,
        )
    return made.loc[made.first_valid_index() :]


def without_outliers(
    frame: pd.DataFrame, bounds: Mapping[str, Sequence[float]], panel: Panel
) -> pd.DataFrame:
    """Blank the cells outside a recipe's bounds, and name any that are new."""
    low, high = np.transpose([bounds.get(str(x), [np.nan] * 2) for x in frame])
    far, late = (frame < low) | (frame > high), []
    for name in frame.columns[far.any()]:
        last = _by_day(panel.series(panel.position(name, "data"))).index[-1]
        late += [name] * bool(_by_day(frame.loc[far[name], name]).index[-1] > last)
    if late:
        warn(
            f"New values of series {listed(late)} are left out by the fit's rule for outliers.",
            DataWarning,
        )
    return frame.mask(far)
