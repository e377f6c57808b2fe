"""Tables in the forms that people read."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesdfm.aliases import Labelled

_DIMENSIONS = {  # of members whose rows are not periods or series, or whose columns are not factors
    "var_coefficients": ("factor", "term"),
    "shock_covariance": ("factor", "other_factor"),
    "factor_loadings": ("factor", "other_factor"),
    "noise": ("series", "parameter"),
    "exog_effects": ("series", "regressor"),
    "variance_decomposition": ("series", "source"),
    "group_variance_decomposition": ("group", "source"),
    "expected_durations": ("regime", ""),
    "loadings": ("series", "factor"),
    "variance_explained": ("series", ""),
    **dict.fromkeys(["factors", "filtered_factors", "factor_volatility"], ("period", "factor")),
}


class Part(NamedTuple):
    """A part of a summary."""

    key: str
    table: pd.DataFrame
    text: str


def titled(key: str, title: str, table: pd.DataFrame, digits: int = 3, **options: Any) -> Part:
    """Return a table with its text, under a title."""
    text = table.to_string(float_format=f"{{:.{digits}f}}".format, **options)
    return Part(key, table, f"{title}\n{'none' if table.empty else text}")


def long_table(name: str, columns: Mapping[str, Labelled | None]) -> pd.DataFrame:
    """Put tables of one shape side by side, with a row for each entry that the first has."""
    flat = {k: np.nan if x is None else _entries(name, x) for k, x in columns.items()}
    table = pd.DataFrame(flat)
    return table[table.iloc[:, 0].notna()]


def _entries(name: str, table: Labelled) -> pd.Series:
    if isinstance(table, xr.DataArray):
        return table.to_series()
    if name == "noise_links":
        return pd.DataFrame(table).set_index(["series", "linked_to"])["correlation"]
    rows, columns = _DIMENSIONS.get(name, ("period", "series"))
    index = table.index.to_flat_index().rename(rows)
    if isinstance(table, pd.Series):
        return table.set_axis(index)
    pairs = pd.MultiIndex.from_product([index, table.columns.to_flat_index().rename(columns)])
    return pd.Series(table.to_numpy().ravel(), pairs)
