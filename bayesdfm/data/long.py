"""A long table, with a row for each series and date, spread out into a column for each series."""

import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from bayesdfm import limits
from bayesdfm.data.calendar.spelling import parse_dates, resolution
from bayesdfm.errors import DataError, DataWarning, listed, warn

_VALUES = {"value", "values", "obs_value", "observation value", "obs value", "data_value"}
_VALUES |= {"wert", "valeur", "valor", "valore", "waarde"}
_SERIES = re.compile(r"(series|variable|indicator)([_ ]?(id|name|code))?|id|symbol|ticker|mnemonic")
# Numbers that describe a value, as in SDMX.
_ATTRIBUTE = re.compile(r"unit_mult|decimals|base_per|scalar|coordinate|(^|[_ ])(id|code)$", re.I)


def plain_name(name: object) -> str:
    """Return a column's name without its case, or the label that SDMX may put after it."""
    return str(name).partition(":")[0].strip().lower()


def names_values(name: object) -> bool:
    """Tell whether a column's name says that it holds the values."""
    return plain_name(name) in _VALUES


def names_attribute(name: object) -> bool:
    """Tell whether it says that its numbers are no series."""
    return bool(_ATTRIBUTE.search(plain_name(name)))


def repeats_often(dates: Sequence[object] | pd.Index) -> bool:
    """Tell whether dates come again as they would for several series, and not by a slip."""
    return len(set(dates)) <= 2 / 3 * len(dates)


def splits_series(
    name: object, labels: Sequence[object], dates: Sequence[object] | pd.Index
) -> bool:
    """Tell whether a column of text names series that share few dates, or none.

    Its name says so, or else it tells apart several rows of the same date.
    """
    if not 1 < len(set(labels)) <= len(labels) / 3:
        return False
    apart = len(set(zip(labels, dates, strict=True))) == len(dates)
    return apart and (bool(_SERIES.fullmatch(plain_name(name))) or len(dates) - len(set(dates)) > 2)


def fewest_keys(
    labels: Sequence[np.ndarray], dates: Sequence[object] | np.ndarray | pd.Index
) -> list[int]:
    """Return the places of the fewest columns of labels that, with the date, tell rows apart.

    Labels that last through the dates go first: a row's number or standard error names no series.
    """
    codes = {k: pd.factorize(x, use_na_sentinel=False)[0] for k, x in enumerate(labels)}
    when = pd.factorize(np.asarray(dates))[0]
    lasting = {
        k: x
        for k, x in codes.items()
        if 3 * (_crossed(when, x).max() + 1) > (when.max() + 1) * (x.max() + 1)
    }
    keys, enough = _chosen(lasting, when)
    return keys if keys and enough else _chosen(codes, when)[0]


def _crossed(groups: np.ndarray, codes: np.ndarray) -> np.ndarray:
    return pd.factorize(groups * (codes.max() + 1) + codes)[0]


def _chosen(codes: dict[int, np.ndarray], groups: np.ndarray) -> tuple[list[int], bool]:
    """Add the labels that split the groups most, and tell whether every row is then alone."""
    keys: list[int] = []
    while codes and (not keys or groups.max() + 1 < len(groups)):
        finer = {k: _crossed(groups, x) for k, x in codes.items()}
        best = min(codes, key=lambda k: (-finer[k].max(), codes[k].max()))
        if keys and finer[best].max() == groups.max():
            break
        keys, groups = [*keys, best], finer[best]
    return sorted(keys), groups.max(initial=-1) + 1 == len(groups)


def joined(labels: Sequence[np.ndarray]) -> list[str]:
    """Name each row by its labels."""
    return [" / ".join(map(str, row)) for row in zip(*labels, strict=True)]


def spread(frame: pd.DataFrame, names: Sequence[str], row: Callable[[int], str]) -> pd.DataFrame:
    """Give each of the rows' names a column for each of the frame's. `row` describes one."""
    (which, spellings), (when, dates) = (
        pd.factorize(np.array(names, object)),
        frame.index.factorize(),
    )
    limits.check_panel(len(dates), len(spellings) * frame.shape[1])
    if (again := pd.Index(when * len(spellings) + which).duplicated()).any():
        k = int(again.argmax())
        raise DataError(
            f"Duplicate dates: {row(k)} repeats {frame.index[k]} for '{names[k]}'. If other "
            "columns tell series apart, list them in series_column=."
        )
    bare = pd.Series(spellings).str.normalize("NFKC").str.casefold().str.strip(". ")
    if len(alike := spellings[bare.duplicated(keep=False)]):
        warn(f"Series {listed(alike)} in the data may be one series spelled two ways.", DataWarning)
    values = np.full((len(dates), len(spellings), frame.shape[1]), np.nan)
    values[when, which] = frame.to_numpy(float, na_value=np.nan)
    columns = [x if frame.shape[1] == 1 else f"{x} / {value}" for x in spellings for value in frame]
    return pd.DataFrame(values.reshape(len(dates), -1), dates, columns)


def widened_if_long(frame: pd.DataFrame) -> pd.DataFrame:
    """Spread out a DataFrame with dates in its index, if columns name the series."""
    texts = [x for x, kind in zip(frame.columns, frame.dtypes, strict=True) if kind.kind in "OU"]
    if not frame.columns.is_unique or isinstance(frame.index, pd.RangeIndex):
        return frame
    repeats = not frame.index.is_unique and repeats_often(frame.index)
    if not repeats and not any(splits_series(x, frame[x].tolist(), frame.index) for x in texts):
        return frame
    numbers = [x for x in frame if frame[x].dtype.kind in "iuf" and not names_attribute(x)]
    values = [x for x in numbers if names_values(x)][:1] or numbers
    labels = [frame[x].astype(str).to_numpy() for x in frame if x not in values]
    if not labels or not values:
        return frame
    names = joined([labels[k] for k in fewest_keys(labels, frame.index)])
    if frame.index.inferred_type == "string" and set(map(resolution, frame.index)) == {"M", "Q"}:
        frame = frame.set_axis(parse_dates(list(frame.index)))  # a quarter goes to its last month
    return spread(frame[values], names, lambda k: f"row {k + 1}")
