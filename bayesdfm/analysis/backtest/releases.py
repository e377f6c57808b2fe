"""A series as it was first published, beside its latest values."""

import pandas as pd

from bayesdfm.aliases import FilePath, Name, Table
from bayesdfm.analysis.backtest.sources import read_vintages
from bayesdfm.analysis.backtest.vintages import Vintage, joined, nth_release
from bayesdfm.data.transforms import How
from bayesdfm.errors import SpecificationError, listed


def releases(
    vintages: Table | FilePath, *, target: Name = None, transform: How | None = None
) -> pd.DataFrame:
    """Return a series as revised and as first released, to fit a model to either or both.

    Parameters
    ----------
    vintages : table, file, folder or dict
        In any form that `backtest` takes.
    target : series name, optional
        By default the only one.
    transform : optional
        As in `transform`, applied within each vintage.

    Returns
    -------
    DataFrame
        A row for each of the series' own periods. The columns are its name, and that name with
        " (first release)". The second is missing for periods that the oldest vintage already has.

    Examples
    --------
    >>> gdp = bd.datasets.us_gdp().loc["2018":"2019"]
    >>> vintages = {"2019-11": gdp.iloc[:-1], "2020-02": gdp}
    >>> bd.releases(vintages).tail(2).round(1)
            GDPC1  GDPC1 (first release)
    2019Q3    1.2                    NaN
    2019Q4    0.7                    0.7
    """
    found = read_vintages(vintages, transform, target)
    if not found:
        raise SpecificationError("vintages must hold several dated versions of the data.")
    names = found[max(found)].columns
    if target not in names and (target is not None or len(names) > 1):
        raise SpecificationError(f"Name the target: one of {listed(names)}.")
    name = names[0] if target is None else target
    each = [_own(x, name) for x in found.values() if name in x]
    first = nth_release(each, 1).rename(f"{name} (first release)")
    return pd.concat([each[-1], first], axis=1).sort_index()


def _own(frame: pd.DataFrame, name: Name) -> pd.Series:
    whole = Vintage(frame, {}) if frame.shape[1] == 1 else joined(frame, [])
    return whole.series(name)
