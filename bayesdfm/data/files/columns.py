"""From a table's columns to series: flags are set aside, and a long layout is spread out."""

import contextlib
import re
from typing import Any

import pandas as pd

from bayesdfm import check, limits
from bayesdfm.aliases import FilePath
from bayesdfm.data.calendar.periods import holding
from bayesdfm.data.calendar.spelling import is_date, parse_dates
from bayesdfm.data.files.layout import Table
from bayesdfm.data.files.text import MISSING, is_number, parse_numbers
from bayesdfm.data.frames import as_names
from bayesdfm.errors import DataError, DataWarning, listed, warn

_FLAGS = re.compile(r"flag|status|footnote|comment|remark|\bnotes?\b|obs_conf", re.I)
_MARK = re.compile(r"\(?([a-z]{1,2}|[A-Z]|\*+)\)?")
_VALUES = ("value", "obs_value", "observation value", "obs value", "wert", "valeur")


def as_series(
    table: Table,
    path: FilePath,
    numbers: tuple[str, str | None],
    series_column: Any,
    value_column: Any,
    dates_given: bool,
) -> pd.DataFrame:
    """Return a column of numbers for each series. `numbers` is the delimiter and decimal mark."""
    body = table.body
    keys = None if series_column is None else as_names(series_column)
    kind, long, value_column = _roles(table, path, keys, value_column, dates_given)
    labels = body.loc[:, kind.isin(["text", "marks"])]
    merged = (labels == "") & (labels.iloc[0] != "")  # a label given once for its block
    labels = labels.mask(merged).ffill()
    if long:
        keys = keys or _keys(labels, table.dates, path)
        names = labels[keys].agg(" / ".join, axis=1) if len(keys) > 1 else labels[keys[0]]
        unused = labels.columns[(labels.groupby(names.to_numpy()).nunique() > 1).any()]
        values = body.loc[:, kind == "numbers"]
    else:
        # Text that changes from row to row is a series gone wrong, unless it is plainly a mark.
        constant = (body.nunique() == 1).to_numpy()
        described = (kind == "text") & (constant | (value_column is not None))
        unused = body.columns[described | (kind == "marks")]
        values = body.loc[:, kind.isin(["numbers", "empty", "text"]) & ~described]
    if len(unused := unused.append(body.columns[kind == "flags"])):
        warn(
            f"'{path}' has flags, labels or the like in column {listed(unused)}: not read.",
            DataWarning,
        )
    if values.columns.empty:
        raise DataError(f"'{path}' has no column of numbers.")
    if (nameless := values.columns == "").any():
        line = (values.loc[:, nameless] != "").any(axis=1).idxmax()
        raise DataError(f"Line {line} of '{path}' has a value in a column without a name.")
    frame = parse_numbers(values, *numbers).set_axis(table.dates, axis=0)
    return _spread(frame, names, path) if long else frame


def _roles(
    table: Table, path: FilePath, keys: list[Any] | None, value_column: Any, dates_given: bool
) -> tuple[pd.Index, bool, Any]:
    """Return each column's kind, whether the layout is long, and any one column of values."""
    body = table.body
    asked = [("value_column", value_column), *(("series_column", x) for x in keys or ())]
    for argument, name in asked:
        check.choice(argument, name, [*body.columns, None])
        if (body.columns == name).sum() > 1:
            raise DataError(f"'{path}' has two columns named '{name}'.")
    kinds = [
        _kind(name, body.iloc[:, k], table.dates, k == 0 and table.after_a_column)
        for k, name in enumerate(body.columns)
    ]
    repeated = table.dates.duplicated().mean() >= 1 / 3
    long = keys is not None or (repeated and bool({"text", "marks"} & set(kinds)))
    if not long and table.dates.has_duplicates:
        raise DataError(
            f"Duplicate dates: {listed(table.dates[table.dates.duplicated()].unique())}. Keep one "
            "row per period, or if a column names the series, pass it as series_column=."
        )
    if "other dates" in kinds:
        _check_other_dates(body.columns[kinds.index("other dates")], dates_given, path)
    if value_column is None and (long or "text" in kinds):
        named = [x for x in body.columns if x.lower() in _VALUES]
        value_column = named[0] if len(named) == 1 else None
    if value_column is not None:
        kinds = [
            "numbers" if name == value_column else "text" if x in ("numbers", "empty") else x
            for name, x in zip(body.columns, kinds, strict=True)
        ]
    pairs = zip(body.columns, kinds, strict=True)
    kind = pd.Index(["text" if name in (keys or ()) else x for name, x in pairs])
    return kind, long, value_column


def _kind(name: str, cells: pd.Series, dates: pd.Index, first: bool) -> str:
    """Tell numbers from text, marks, flags, and what repeats the dates or counts the rows."""
    distinct = pd.Series(cells.unique())
    filled = distinct[~distinct.str.lower().isin(MISSING)]
    sample = filled.iloc[:: max(1, len(filled) // 100)]
    if filled.empty:
        unnamed = re.search(r"^$|flag|obs_|footnote|^(status|notes?)$", name, re.I)
        return "blank" if unnamed else "empty"
    if not name and first and cells.is_unique and cells.str.isdigit().all():
        return "counter"
    if (numeric := sample.map(is_number)).mean() >= 0.5:
        return "numbers"
    if sample.map(is_date).all() and len(filled) > 1:
        return "dates" if _same_dates(cells, dates) else "other dates"
    if _FLAGS.search(name):
        return "flags"
    return "marks" if not numeric.any() and all(map(_MARK.fullmatch, sample)) else "text"


def _same_dates(cells: pd.Series, dates: pd.Index) -> bool:
    for dayfirst in (False, True):
        with contextlib.suppress(DataError):
            if holding(dates[0], parse_dates(list(cells), dayfirst)).equals(dates):
                return True
    return False


def _check_other_dates(name: str, dates_given: bool, path: FilePath) -> None:
    if not dates_given:
        raise DataError(
            f"'{path}' has other dates in column '{name}'. Name the right ones with date_column=, "
            "or if these are two tables side by side, put each in a file of its own."
        )
    warn(f"'{path}' has other dates in column '{name}', which is not read.", DataWarning)


def _keys(labels: pd.DataFrame, dates: pd.Index, path: FilePath) -> list[str]:
    """Return the fewest columns of labels that, with the date, tell the rows apart."""

    def repeats(names: list[str]) -> int:
        return int(labels[names].set_axis(dates).reset_index(names="\0").duplicated().sum())

    if labels.columns.has_duplicates:
        raise DataError(f"'{path}' has two columns of labels with one name.")
    keys: list[str] = []
    while not keys or repeats(keys):
        best = min(labels.columns, key=lambda x: (repeats([*{*keys, x}]), labels[x].nunique()))
        if keys and repeats([*{*keys, best}]) == repeats(keys):
            break
        keys.append(best)
    return [x for x in labels.columns if x in keys]


def _spread(frame: pd.DataFrame, names: pd.Series, path: FilePath) -> pd.DataFrame:
    limits.check_panel(frame.index.nunique(), names.nunique() * frame.shape[1])
    rows = pd.MultiIndex.from_arrays([frame.index, names])
    if rows.has_duplicates:
        k = int(rows.duplicated().argmax())
        raise DataError(
            f"Duplicate dates: line {names.index[k]} of '{path}' repeats {frame.index[k]} for "
            f"'{names.iloc[k]}'. If other columns tell series apart, list them in series_column=."
        )
    spellings = pd.Series(names.unique())
    bare = spellings.str.normalize("NFKC").str.casefold().str.strip(". ")
    if len(alike := spellings[bare.duplicated(keep=False)]):
        warn(f"Series {listed(alike)} in '{path}' may be one series spelled two ways.", DataWarning)
    wide = frame.set_axis(rows).unstack()
    wide = wide[[(value, name) for name in names.unique() for value in frame.columns]]
    pairs = wide.columns.to_numpy()
    columns = [name if frame.shape[1] == 1 else f"{name} / {value}" for value, name in pairs]
    return pd.DataFrame(wide).set_axis(columns, axis=1).rename_axis(None)
