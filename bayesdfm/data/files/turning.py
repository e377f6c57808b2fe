"""Tables with a series in each row, under a row of dates."""

import pandas as pd

from bayesdfm.aliases import FilePath
from bayesdfm.data.calendar.labels import DATE_NAMES
from bayesdfm.data.calendar.spelling import is_calendar, is_date
from bayesdfm.data.files.text import is_number, plainly_a_date
from bayesdfm.errors import DataWarning, warn


def upright(cells: pd.DataFrame, path: FilePath) -> pd.DataFrame:
    """Turn such a table so that its dates run down; return any other as it is."""
    down = cells.iloc[:, :8].tail(60).map(plainly_a_date).sum().max()
    if down > max(1, min(60, len(cells)) / 2.5):
        return cells
    years_down = is_calendar([x for x in cells.iloc[:, 0] if is_date(x)])
    for line, row in cells.head(30).iterrows():
        dates = row[row.map(is_date)]
        if len(dates) <= max(2, (row != "").sum() / 2) or row.index[0] in dates:
            continue
        plain = dates.map(plainly_a_date).all()
        if years_down and (not plain or row.iloc[0].lower() in DATE_NAMES):
            return cells
        if line != cells.index[-1] and dates.is_unique and (plain or is_calendar(list(dates))):
            return _turned(cells.loc[line:], dates.index, path)
    return cells


def _turned(cells: pd.DataFrame, dated: pd.Index, path: FilePath) -> pd.DataFrame:
    has_values = (cells[dated] != "").any(axis=1)
    body = has_values.iloc[1:]
    cells = pd.concat([cells.iloc[:1], cells.loc[body.idxmax() : body[::-1].idxmax()]])
    labels = cells.iloc[1:, cells.columns < dated[0]]
    texts = [x for x in labels if not labels[x].map(is_number).all()] or list(labels)
    unique = [x for x in texts if labels[x].is_unique]
    names = labels[unique[0]] if unique else labels[texts].agg(" / ".join, axis=1)
    rest = cells.iloc[1:, (cells.columns > dated[0]) & ~cells.columns.isin(dated)]
    if (rest != "").any(axis=None):
        warn(
            f"'{path}' has flags or labels in columns without a date, which are not read.",
            DataWarning,
        )
    turned = cells.loc[names.index, dated].set_axis(range(1, len(names) + 1)).T
    turned.insert(0, 0, cells[dated].iloc[0])
    turned.loc[-1] = ["date", *names]
    return turned.sort_index().set_axis([0, *(dated + 1)])
