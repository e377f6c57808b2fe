"""From a model's arguments to which series load on which factors."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesdfm.data.panel import Panel, as_names
from bayesdfm.errors import SpecificationError, check_count, listed, suggest
from bayesdfm.results.base import factor_names


def check_enough_series(n_factors: int, n: int, where: str = "the data") -> None:
    """Refuse more factors than series."""
    if n_factors > n:
        raise SpecificationError(f"n_factors={n_factors} is more than the {n} series in {where}.")


def check_loading_lags(loading_lags: int | Mapping[Any, int]) -> None:
    """Refuse lags that are not counts."""
    for lag in loading_lags.values() if isinstance(loading_lags, Mapping) else [loading_lags]:
        check_count("loading_lags", lag)


def state_size(
    n_factors: int,
    lags: int,
    loading_lags: int | Mapping[Any, int],
    noise_order: int,
    n_quarterly: int,
) -> int:
    """Return the most entries that a model's core state can have, before any is allocated."""
    if isinstance(loading_lags, Mapping):
        loading_lags = max(loading_lags.values(), default=0)
    months = max(noise_order + 1, 5 * bool(n_quarterly))
    return n_factors * max(lags, loading_lags + months) + 5 * n_quarterly


def lagged_loadings(
    panel: Panel, loading_lags: int | Mapping[Any, int], n_factors: int
) -> np.ndarray:
    """Return one where a series loads on a lag of a factor, shape (n, r * (most lags + 1))."""
    lags = np.zeros(len(panel.columns), dtype=int)
    if isinstance(loading_lags, Mapping):
        for name, lag in loading_lags.items():
            lags[panel.position(name, "loading_lags")] = lag
    else:
        lags[:] = loading_lags
    return np.repeat(np.arange(lags.max() + 1) <= lags[:, None], n_factors, axis=1).astype(float)


def as_blocks(blocks: Any) -> dict[str, Any]:
    """Return a new dict from each block's name to its series, or to "all"."""
    if isinstance(blocks, pd.DataFrame) and blocks.isin([0, 1]).all(axis=None):
        blocks = {name: blocks.index[column == 1] for name, column in blocks.items()}
    elif isinstance(blocks, pd.Series):
        blocks = blocks.groupby(blocks, sort=False).groups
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
    blocks: Mapping[str, Any] | None,
    zeros: Mapping[str, Any] | None,
) -> tuple[list[str], list[int], np.ndarray]:
    """Return the factors' names, each block's number of them, and the (n, r) free loadings."""
    n, names, sizes, columns = len(panel.columns), [], [], []
    for block, members in (blocks or {"": "all"}).items():
        count = n_factors.get(block, 1) if isinstance(n_factors, Mapping) else n_factors
        inside = np.full(n, members == "all")
        inside[
            [] if members == "all" else [panel.position(x, f"Block '{block}'") for x in members]
        ] = True
        check_enough_series(count, inside.sum(), f"block '{block}'" if blocks else "the data")
        numbered = [f"{block}_{k + 1}" for k in range(count)] if count > 1 else [block]
        names += numbered if blocks else factor_names(count)
        sizes.append(int(count))
        columns += [inside] * count
    free = np.column_stack(columns)
    if not free.any(axis=1).all():
        outside = listed(panel.columns[~free.any(axis=1)])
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


def duplicate_faults(panel: Panel) -> list[str]:
    """Name pairs of series that are the same but for units, without comparing every pair."""
    moments = panel.moments(standardize=True)
    scores = np.nan_to_num((panel.values - moments["mean"]) / moments["scale"], copy=False)
    shadow = np.sin(np.arange(len(scores)) ** 2.0) @ scores  # duplicates fall next to each other
    order, signed = np.argsort(np.abs(shadow)), scores * np.where(shadow < 0, -1, 1)
    pairs = [sorted(pair) for pair in itertools.pairwise(order)]
    return [
        f"Series {listed(panel.columns[[a, b]])} duplicate each other. Drop one."
        for a, b in pairs
        if np.abs(signed[:, a] - signed[:, b]).max() < 1e-5
    ]
