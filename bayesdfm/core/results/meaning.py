"""What each factor stands for: the series that it explains, and its name."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from bayesdfm.aliases import Groups, Name
from bayesdfm.core.protocols import State
from bayesdfm.errors import SpecificationError, counted, listed, suggest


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
