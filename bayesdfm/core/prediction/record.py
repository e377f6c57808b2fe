"""What past predictions teach: how to weigh models, and how wide intervals should be.

Both use only periods whose outcomes had been released, and predictions made at a like stage.
"""

import numpy as np
import pandas as pd

from bayesdfm.aliases import Label
from bayesdfm.data.panel import Panel

_EAGERNESS = 0.5  # of weights, for each period's CRPS in units of the members' mean
_WEIGHTS_MEMORY, _WIDTHS_MEMORY = 20.0, 6.0  # half-lives, in the target's periods
_PRIOR, _LARGEST = 2.0, 9.0  # periods' worth of trust in a model's own width; a squared error's cap


def leads_of(panel: Panel, i: int, periods: pd.Index) -> np.ndarray:
    """Count the rows from the last with any data to the end of some of a series' periods."""
    last = np.flatnonzero(~np.isnan(panel.values).all(axis=1))[-1]
    rows, index = panel.own_periods(i)
    if periods.max() > index[-1]:
        rows, index = panel.own_periods(i, _number(periods.max()) - _number(index[-1]))
    return rows[index.get_indexer(periods)] - last


def score_weights(
    scores: pd.DataFrame, prior: np.ndarray, lead: int, released: Label
) -> np.ndarray:
    """Weigh members by their past CRPS, in the columns after ``period`` and ``lead``."""
    table, recency = _alike(scores, lead, released, _WEIGHTS_MEMORY)
    losses = table.iloc[:, 2:].to_numpy(float)
    if not len(losses):
        return prior
    # A crisis counts as a few ordinary periods, not as hundreds.
    sizes = np.maximum(np.median(losses), losses.mean(axis=1) / 3).clip(1e-300)
    totals = recency @ (losses / sizes[:, None])
    weights = prior * np.exp(_EAGERNESS * (totals.min() - totals))
    return weights / weights.sum()


def stretch(errors: pd.DataFrame, lead: int, released: Label) -> float:
    """Return the factor on a model's spread, from its past errors ``z`` in units of that."""
    table, recency = _alike(errors, lead, released, _WIDTHS_MEMORY)
    squares = np.minimum(table["z"].to_numpy(float) ** 2, _LARGEST)
    count = recency.sum() + _PRIOR
    # The last factor allows for the error in this estimate itself.
    return float(np.sqrt((recency @ squares + _PRIOR) / count * (1 + recency.sum() / count**2)))


def _alike(
    table: pd.DataFrame, lead: int, released: Label, half_life: float
) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the usable rows at the nearest stage, with weights that add up to one a period."""
    ages = _number(released) - table["period"].to_numpy()
    table, ages = table[ages >= 0], ages[ages >= 0]
    gaps = np.abs(table["lead"].to_numpy() - lead)
    near = gaps == gaps.min(initial=np.iinfo(int).max)
    _, which, counts = np.unique(ages[near], return_inverse=True, return_counts=True)
    return table[near], 0.5 ** (ages[near] / half_life) / counts[which]


def _number(period: Label) -> int:
    return period.ordinal // period.freq.n if isinstance(period, pd.Period) else int(period)


def numbered(periods: pd.Series) -> np.ndarray:
    """Return periods as the whole numbers that the tables here hold."""
    return np.array([_number(x) for x in periods], dtype=int)
