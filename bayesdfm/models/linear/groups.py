"""From the groups of a hierarchical model to its blocks of factors."""

from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd

from bayesdfm.aliases import Groups, Name
from bayesdfm.errors import DataError, DataWarning, SpecificationError, listed, suggest, warn

TOP = "global"


class Block(NamedTuple):
    """A set of series with factors of its own."""

    name: str
    level: str
    parent: str | None
    series: list[Name]
    n_factors: int


def as_groups(groups: Groups | pd.DataFrame) -> pd.DataFrame:
    """Return a new table with a row per series and a column per level below the global one."""
    if isinstance(groups, Mapping):
        groups = pd.Series(groups)
    if isinstance(groups, pd.Series):
        groups = groups.to_frame("group" if groups.name is None else groups.name)
    if not isinstance(groups, pd.DataFrame) or groups.empty or groups.shape[1] > 2:
        raise SpecificationError(
            "groups must be a Series or dict from series to group, or a DataFrame with two "
            "columns, such as region and country."
        )
    table = groups.astype(object).rename(columns=str)
    if table.index.has_duplicates:
        raise SpecificationError(
            f"groups names {listed(table.index[table.index.duplicated()])} twice."
        )
    if table.columns.has_duplicates or {TOP, "idiosyncratic"} & set(table.columns):
        raise SpecificationError(f"The levels in groups need distinct names, other than '{TOP}'.")
    return table.copy()


def hierarchy(
    groups: pd.DataFrame, columns: pd.Index, counts: Mapping[str, int], nested: bool
) -> list[Block]:
    """Return the blocks from the top down. `counts` gives each level's factors per block."""
    if len(unknown := groups.index.difference(columns, sort=False)):
        raise SpecificationError(
            f"groups names {listed(unknown)}, which the data lack. {suggest(unknown[0], columns)} "
            "For a subset of the series, pass groups.loc[data.columns]."
        )
    outside = "Give it the group 'none' if it belongs to no block."
    if len(absent := columns.difference(groups.index, sort=False)):
        raise DataError(f"Series {listed(absent)} is not in groups. {outside}")
    groups = groups.loc[columns]
    if len(blank := columns[groups.isna().all(axis=1)]):
        warn(
            f"Series {listed(blank)} has no group, and loads on the global factors only. {outside}",
            DataWarning,
        )
    blocks, above = [Block(TOP, TOP, None, list(columns), counts[TOP])], pd.Series(TOP, columns)
    for level in groups.columns:
        labels = groups[level]
        labels, here = labels[labels.notna() & (labels != "none")].astype(str), above.copy()
        for label, members in labels.groupby(labels, sort=False).groups.items():
            parents, taken = above[members].unique(), [block.name for block in blocks]
            if nested and len(parents) > 1:
                raise SpecificationError(
                    f"Group '{label}' lies in both {listed(parents)}. Nested groups need one "
                    "parent; structure='additive' lets them cross."
                )
            name = f"{label} ({level})" if label in taken else str(label)
            block = Block(name, level, parents[0], list(members), counts[level])
            _check_identified(block, blocks)
            blocks.append(block)
            here.loc[members] = name
        above = here
    if len(blocks) == 1:
        raise SpecificationError("groups puts no series in a group. Use BayesianDFM.")
    return blocks


def _check_identified(block: Block, earlier: list[Block]) -> None:
    if len(block.series) <= block.n_factors:
        raise SpecificationError(
            f"Group '{block.name}' is too small to identify: it needs {block.n_factors + 1} "
            f"series. Merge it with another, or give {listed(block.series)} the group 'none'."
        )
    for other in earlier:
        if set(other.series) == set(block.series):
            raise SpecificationError(
                f"Group '{block.name}' has the same series as '{other.name}', so their factors "
                "cannot be told apart. Give those series the group 'none' at the lower level."
            )
