"""Which series load on which factors."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesdfm import check
from bayesdfm.aliases import Names
from bayesdfm.core.structure import factor_names
from bayesdfm.data.checks.usable import check_enough_series
from bayesdfm.data.frames import as_names
from bayesdfm.data.panel import Panel
from bayesdfm.errors import SpecificationError, listed, suggest

Blocks = Mapping[str, Names] | pd.Series | pd.DataFrame


def as_blocks(blocks: Blocks) -> dict[str, Names]:
    """Return a new dict from each block's name to its series, or to "all"."""
    if isinstance(blocks, pd.DataFrame) and blocks.isin([0, 1]).all(axis=None):
        blocks = {str(name): blocks.index[column == 1] for name, column in blocks.items()}
    elif isinstance(blocks, pd.Series):
        blocks = {str(k): x for k, x in blocks.groupby(blocks, sort=False).groups.items()}
    if not isinstance(blocks, Mapping) or not blocks:
        raise SpecificationError(
            "blocks must be a dict from block names to series, a Series from series to blocks, or "
            "a table of 0 and 1 with one column per block."
        )
    return {
        str(name): "all" if isinstance(x, str) and x == "all" else as_names(x)
        for name, x in blocks.items()
    }


def factor_layout(
    panel: Panel,
    n_factors: int | Mapping[str, int],
    blocks: Blocks | None,
    zeros: Mapping[str, Names] | None,
) -> tuple[list[str], list[int], np.ndarray]:
    """Return the factors' names, each block's number of them, and the (n, r) free loadings."""
    named = None if blocks is None else as_blocks(blocks)
    n, names, sizes, columns = len(panel.columns), [], [], []
    for block, members in (named or {"": "all"}).items():
        count = n_factors.get(block, 1) if isinstance(n_factors, Mapping) else n_factors
        inside = np.full(n, members == "all")
        inside[
            []
            if members == "all"
            else [panel.position(x, f"Block '{block}'") for x in as_names(members)]
        ] = True
        check_enough_series(count, inside.sum(), f"block '{block}'" if named else "the data")
        numbered = [f"{block}_{k + 1}" for k in range(count)] if count > 1 else [block]
        names += numbered if named else factor_names(count)
        sizes.append(int(count))
        columns += [inside] * count
    free = np.column_stack(columns)
    if not free.any(axis=1).all():
        outside = listed(panel.columns[np.flatnonzero(~free.any(axis=1))])
        raise SpecificationError(f"Series {outside} is in no block. Add it to one, or drop it.")
    if len(set(names)) < len(names):
        raise SpecificationError(f"The blocks give two factors one name: {listed(names)}.")
    for factor, members in (zeros or {}).items():
        if factor not in names:
            raise SpecificationError(
                f"zeros names '{factor}', which is not a factor. {suggest(factor, names)}"
            )
        free[[panel.position(x, "zeros") for x in as_names(members)], names.index(factor)] = False
        if not free[:, names.index(factor)].any():
            raise SpecificationError(f"zeros leaves no series on factor '{factor}'.")
    return names, sizes, free


def check_counts(
    name: str, given: int | Mapping[str, int], least: int, blocks: Blocks | None
) -> None:
    """Check a number, or a dict with one for some blocks."""
    for block, count in given.items() if isinstance(given, Mapping) else [(None, given)]:
        check.count(name, count, least)
        if block is not None and (blocks is None or block not in blocks):
            hint = "Pass blocks too." if blocks is None else suggest(block, blocks)
            raise SpecificationError(f"{name} names '{block}', which is not a block. {hint}")
