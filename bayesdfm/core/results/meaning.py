"""What each factor stands for: the series that it explains, and its name."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import linalg

from bayesdfm.aliases import Groups, Name, Names
from bayesdfm.core.protocols import State
from bayesdfm.core.structure import factor_names
from bayesdfm.data.frames import as_names
from bayesdfm.errors import SpecificationError, as_text, counted, listed, suggest
from bayesdfm.primitives.components.rotations import signs


def groups_of(columns: pd.Index, groups: Groups | Name) -> pd.Series:
    """Return each series' group, from a mapping or from a level of the columns."""
    if isinstance(groups, Mapping | pd.Series):
        known = dict(groups.items())
        found = pd.Series([known.get(x) for x in columns], columns, name="group", dtype=object)
        if found.hasnans:
            raise SpecificationError(f"groups lacks series {listed(columns[found.isna()])}.")
        return found
    if columns.nlevels == 1 or groups not in [*columns.names, *range(columns.nlevels)]:
        raise SpecificationError(
            f"groups must map each series to its group, or name a level of the columns, not "
            f"{groups!r}."
        )
    return pd.Series(columns.get_level_values(groups), columns)  # type: ignore[arg-type]


def _centred(state: State) -> Iterable[tuple[np.ndarray, np.ndarray]]:
    """Give each series' cells as modelled, and the factors summed over the same periods."""
    structure, factors = state.structure, np.nan_to_num(state.factors)
    panel, values = structure.panel, structure.values()
    hidden = np.isnan(values).all(axis=0)  # from the filter, as a bridge's target is
    for i, y in enumerate(np.where(hidden, panel.values, values).T):
        seen = ~np.isnan(y)
        x = panel.added_up(i, factors, held=True)[seen]
        yield (y[seen] - y[seen].mean(), x - x.mean(axis=0)) if seen.any() else (y[seen], x)


def correlations(state: State) -> np.ndarray:
    """Return those (n, r) of the series with the factors."""
    return np.array(
        [y @ x / np.sqrt(y @ y * (x**2).sum(axis=0)).clip(1e-300) for y, x in _centred(state)]
    )


def cumulative_r2(state: State) -> np.ndarray:
    """Return each series' R squared (n, r) on the first factor, the first two, and so on."""
    out = np.zeros((len(state.structure.mean), state.structure.n_factors))
    for row, (y, x) in zip(out, _centred(state), strict=True):
        for k in range(len(row) * bool(y.any())):
            fitted = x[:, : k + 1] @ np.linalg.lstsq(x[:, : k + 1], y, rcond=None)[0]
            row[k] = fitted @ fitted / (y @ y)
    return out


def new_names(old: list[str], names: Mapping[str, str] | Iterable[str]) -> list[str]:
    """Return the factors' names after a change of some or all."""
    if isinstance(names, Mapping):
        for name in (x for x in names if x not in old):
            raise SpecificationError(f"There is no factor '{name}'. {suggest(name, old)}")
        new = [names.get(x, x) for x in old]
    else:
        new = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    if len(new) != len(old):
        raise SpecificationError(f"The fit has {counted(len(old), 'factor')}, not {len(new)}.")
    if not all(isinstance(x, str) and x for x in new) or len(set(new)) < len(new):
        raise SpecificationError(f"The names must be different texts, not {listed(new, 12)}.")
    return [str(x) for x in new]


def named_by(state: State, series: Names) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the factors (T, r) and loadings, turned so that the first are some series' own."""
    structure, r = state.structure, state.structure.n_factors
    rows = [structure.panel.position(name, "series") for name in as_names(series)]
    named, names = state.loadings[rows, :r], [as_text(x) for x in structure.panel.columns[rows]]
    if not rows or np.linalg.matrix_rank(named, 1e-8) < len(rows):
        raise SpecificationError(
            f"series must name up to {r} series with distinct loadings, not {listed(names)}."
        )
    root = np.linalg.cholesky(np.atleast_2d(np.cov(np.nan_to_num(state.factors).T)))
    rest = linalg.null_space(named @ root)
    rest = rest @ np.linalg.svd(state.loadings[:, :r] @ root @ rest, full_matrices=False)[2].T
    rest = rest * signs(state.loadings[:, :r] @ root @ rest)
    turn = np.r_[named, rest.T @ np.linalg.inv(root)]
    back = np.kron(np.eye(state.loadings.shape[1] // r), np.linalg.inv(turn))
    labels = replace(structure, factor_names=names + factor_names(r)[len(rows) :])
    return labels.by_factor(state.factors @ turn.T), labels.by_loading(state.loadings @ back)
