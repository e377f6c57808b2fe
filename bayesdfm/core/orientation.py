"""Which of the equivalent sets of factors a fit reports."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesdfm.core.results.base import Result, state_of
from bayesdfm.core.structure import Structure
from bayesdfm.errors import SpecificationError, counted
from bayesdfm.primitives.components.rotations import matching, signs, varimax


class Orientation(NamedTuple):
    """By default principal axes, on which the positive loadings outweigh the negative ones."""

    varimax: bool = False
    earlier: np.ndarray | None = None  # (n, r) loadings whose signs and order are to be kept

    def turn(self, loadings: np.ndarray, groups: Sequence[np.ndarray]) -> np.ndarray:
        """Return the rotation (r, r) of principal axes, which mixes only factors of one group."""
        turn = np.eye(loadings.shape[1])
        for group in groups if self.varimax else ():
            own = loadings[:, group]
            turn[np.ix_(group, group)] = varimax(own[own.any(axis=1)])
        if self.earlier is None:
            return turn * signs(loadings @ turn)
        return turn @ matching(loadings @ turn, self.earlier, groups)


def oriented(structure: Structure, rotation: str | None, start: Result | None) -> Orientation:
    """Read a model's `rotation`, and the earlier fit whose factors it is to keep."""
    if start is None:
        return Orientation(rotation is not None)
    r = structure.n_factors
    if not isinstance(start, Result) or (old := state_of(start)).structure.n_factors != r:
        raise SpecificationError(f"start must be an earlier fit with {counted(r, 'factor')}.")
    rows = old.structure.panel.columns.get_indexer(structure.panel.columns)
    if (rows >= 0).sum() < r:
        raise SpecificationError("start has too few of these series to match the factors by.")
    names = old.structure.factor_names  # blocks may be listed in another order
    same = set(names) == set(structure.factor_names)
    places = [names.index(x) for x in structure.factor_names] if same else range(r)
    loadings = (
        old.loadings[rows][:, places] * (old.structure.scale[rows] / structure.scale)[:, None]
    )
    return Orientation(rotation is not None, np.where(rows[:, None] >= 0, loadings, np.nan))
