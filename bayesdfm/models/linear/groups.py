"""From the groups of a hierarchical model to its blocks of factors."""

from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd

from bayesdfm.aliases import Groups, Name, Names
from bayesdfm.core.results.meaning import groups_of
from bayesdfm.errors import DataError, DataWarning, SpecificationError, listed, suggest, warn

TOP = "global"
Given = (
    pd.DataFrame | tuple[str, ...]
)  # each series' groups, or the levels of columns that hold them


class Block(NamedTuple):
    """A set of series with factors of its own."""

    name: str
    level: str
    parent: str | None
    series: list[Name]
    n_factors: int


def as_groups(groups: Groups | pd.DataFrame | Names) -> Given:
    """Return a new table with a column per level below the global one, or those levels' names."""
    names = [groups] if isinstance(groups, str) else groups
    if (
        isinstance(names, list | tuple)
        and len(names) in (1, 2)
        and all(isinstance(x, str) for x in names)
    ):
        as_groups(pd.DataFrame([names], columns=names))
        return tuple(names)
    if isinstance(groups, Mapping):
        groups = pd.Series(groups)
    if isinstance(groups, pd.Series):
        groups = groups.to_frame("group" if groups.name is None else groups.name)
    if not isinstance(groups, pd.DataFrame) or groups.empty or groups.shape[1] > 2:
        raise SpecificationError(
            "groups must be a Series or dict from series to group, or a DataFrame with two "
            "columns, such as region and country; or name levels of the data's columns."
        )
    table = groups.astype(object).rename(columns=str)
    if table.index.has_duplicates:
        raise SpecificationError(
            f"groups names {listed(table.index[table.index.duplicated()])} twice."
        )
    if table.columns.has_duplicates or {TOP, "idiosyncratic"} & set(table.columns):
        raise SpecificationError(f"The levels in groups need distinct names, other than '{TOP}'.")
    return table.copy()


def groups_in(given: Given, columns: pd.Index) -> pd.DataFrame:
    """Return the table, reading it off the data's columns if only levels are named."""
    if isinstance(given, pd.DataFrame):
        return given
    return pd.DataFrame({x: groups_of(columns, x) for x in given}).astype(object)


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
    loose = columns[(groups.isna() | (groups == "none")).all(axis=1)]
    if len(loose) and not counts[TOP]:
        raise SpecificationError(
            f"Series {listed(loose)} has no group, and there is no global factor. Give it a group, "
            "or drop it."
        )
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
            _check_identified(block, [x for x in blocks if x.n_factors])
            blocks.append(block)
            here.loc[members] = name
        above = here
    if len(blocks) == 1:
        raise SpecificationError("groups puts no series in a group. Use BayesianDFM.")
    if counts[TOP]:
        return blocks
    return [x._replace(parent=None) if x.parent == TOP else x for x in blocks[1:]]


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
