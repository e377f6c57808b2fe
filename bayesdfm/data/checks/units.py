"""New values that are in other units than their history, as opposed to extreme ones.

In April 2020 some series moved by a hundred standard deviations, so size alone tells little. But
they moved with the cycle and mostly down, and what followed was no larger. Levels are positive.
"""

import numpy as np

from bayesdfm.data.checks.scores import clipped, mean_of, ratio, usual
from bayesdfm.data.panel import Panel
from bayesdfm.errors import DataWarning, listed, warn

_ABSURD, _FAR = 250.0, 15.0  # standard deviations
_HISTORY = 12  # values that a series needs to be judged by


def foreign_cells(history: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Mark such cells of `new` (rows, n), which is NaN where it has nothing new."""
    history = np.where((~np.isnan(history)).sum(axis=0) >= _HISTORY, history, np.nan)
    median, spread = usual(history)
    scores, out = (new - median) / spread, np.zeros(new.shape, dtype=bool)
    record = np.fmax.reduce(np.abs(history - median), axis=0) / spread
    centred = np.abs(median) < 3 * spread  # as growth rates and changes are
    for t in np.flatnonzero((np.abs(scores) > _FAR).any(axis=1)):
        z, size = scores[t], np.abs(scores[t])
        far = (size > _FAR) & (size > 2.5 * record)
        index = centred & (z > 2 * _FAR) & (new[t] > 70) & (new[t] < 160)
        out[t] = far & (((size > _ABSURD) & (size > 20 * record)) | (index & ~(z < -_FAR).any()))
        most = far.sum() >= max(2, np.isfinite(z).sum() / 2)
        if most and not _is_collapse(np.where(far, z, 0), history):
            out[t] = far
        record = np.where(out[t], record, np.fmax(record, size))
    return out | _stays_away(scores) | _is_tiny(history, new)


def _is_collapse(scores: np.ndarray, history: np.ndarray) -> bool:
    """Tell whether some series fall far, and those that rise far are their usual opposites."""
    if not (falls := scores < 0).any():
        return False
    x = np.nan_to_num(clipped(history))
    cycle, rises = x[:, falls].mean(axis=1), x[:, scores > 0]
    together = ratio(cycle @ rises, np.linalg.norm(cycle) * np.linalg.norm(rises, axis=0))
    return bool((together > 0).sum() <= 0.2 * np.count_nonzero(scores))


def _stays_away(scores: np.ndarray) -> np.ndarray:
    """One period can be anything, but not a year of them, nor three that are all alike."""
    out = np.zeros(scores.shape, dtype=bool)
    for i in np.flatnonzero((np.abs(scores) > 10).sum(axis=0) >= 3):
        z = scores[~np.isnan(scores[:, i]), i]
        level = np.abs(z[-3:]).min() > 10 and np.ptp(z[-3:]) < 0.1 * np.abs(z[-3:]).min()
        if level or (len(z) >= 12 and np.median(np.abs(z)) > 10):
            out[:, i] = np.abs(scores[:, i]) > 10
    return out


def _is_tiny(history: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Fractions among percentages: nearly all of several values are next to nothing."""
    sizes = ratio(np.abs(new), mean_of(np.abs(history)))
    tiny, known = (sizes > 0) & (sizes < 0.05), sizes > 0
    together = known.sum() >= 4 and known.any(axis=0).sum() > 1
    return tiny & (together and tiny.sum() >= 0.9 * known.sum())


def _rescaled(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Mark the revisions that multiply a series' values, as an annual rate would."""
    revised = (before != after) & ~np.isnan(before + after)
    old, new = (np.where(revised, x, 0) for x in (before, after))
    products, squares = (old * new).sum(axis=0), [(x**2).sum(axis=0) for x in (old, new)]
    slope, fit = ratio(products, squares[0]), ratio(products**2, squares[0] * squares[1])
    return revised & (revised.sum(axis=0) >= 8) & (fit > 0.5) & ((slope > 2.5) | (slope < 0.4))


def warn_of_new_units(new: Panel, before: np.ndarray, fitted: np.ndarray) -> None:
    """Judge the cells that differ from those `before`, on the same rows, by the `fitted` ones."""
    changed = np.where(new.values != before, new.values, np.nan)
    foreign = foreign_cells(fitted, changed) | _rescaled(before, new.values)
    if foreign.any():
        text = described(new, foreign, fitted)
        warn(f"{text} Transform them as the fitted data were.", DataWarning)


def latest_foreign(values: np.ndarray) -> np.ndarray:
    """Mark such cells among each series' last twelve values, or its last third."""
    seen = ~np.isnan(values)
    late = seen[::-1].cumsum(axis=0)[::-1] <= np.minimum(12, seen.sum(axis=0) // 3)
    first, out = int((late & seen).any(axis=1).argmax()), np.zeros(values.shape, dtype=bool)
    new = np.where(late, values, np.nan)[first:]
    out[first:] = foreign_cells(np.where(late, np.nan, values), new)
    return out


def described(panel: Panel, foreign: np.ndarray, history: np.ndarray) -> str:
    """Name the series of some cells (T, n), and set the first against its history."""
    t, i = np.argwhere(foreign)[0]
    median, spread = (x[0] for x in usual(history[:, [i]]))
    far = abs(panel.values[t, i] - median) > 10 * spread
    return (
        f"Values of series {listed(panel.columns[foreign.sum(axis=0) > 0])} "
        f"{'are over ten standard deviations out, and ' * bool(far)}seem to be in other units than "
        f"before: '{panel.columns[i]}' is {panel.values[t, i]:.6g} in "
        f"{panel.labels(i, panel.index[[t]])[0]}, and usually {median:.3g} give or take "
        f"{spread:.2g}."
    )
