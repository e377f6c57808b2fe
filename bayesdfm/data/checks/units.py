"""New values that are in other units than their history, as opposed to extreme ones.

In April 2020 some series moved by a hundred standard deviations, so size alone tells little. But
they moved with the cycle and mostly down, and what followed was no larger. Levels are positive.
"""

import itertools

import numpy as np

from bayesdfm.data.checks.scores import clipped, mean_of, ratio, usual
from bayesdfm.data.panel import Panel
from bayesdfm.errors import DataWarning, listed, warn

_ABSURD, _LONE, _FAR = 250.0, 80.0, 15.0  # standard deviations
_HISTORY = 12  # values that a series needs to be judged by


def foreign_cells(
    history: np.ndarray, new: np.ndarray, per_year: float = 12, lone: float = _LONE
) -> np.ndarray:
    """Mark such cells of `new` (rows, n), which is NaN where it has nothing new.

    One that rises by `lone` standard deviations in an ordinary row counts, unless the rows are
    weeks or days: so did jobless claims in 2020.
    """
    history = _judging(history)
    median, spread = usual(history)
    far = _far_cells(history, new, lone if per_year <= 12 else np.inf)
    return far | _stays_away((new - median) / spread, per_year) | _is_tiny(history, new)


def _judging(history: np.ndarray) -> np.ndarray:
    return np.where((~np.isnan(history)).sum(axis=0) >= _HISTORY, history, np.nan)


def _far_cells(history: np.ndarray, new: np.ndarray, lone: float) -> np.ndarray:
    """Take the rows in turn, since what is accepted in one sets the record for the next."""
    median, spread = usual(history)
    scores, out = (new - median) / spread, np.zeros(new.shape, dtype=bool)
    record = np.fmax.reduce(np.abs(history - median), axis=0) / spread
    centred = np.abs(median) < 3 * spread  # as growth rates and changes are
    for t in np.flatnonzero((np.abs(scores) > _FAR).any(axis=1)):
        z, size = scores[t], np.abs(scores[t])
        far = (size > _FAR) & (size > 2.5 * record)
        index = centred & (z > 2 * _FAR) & (new[t] > 70) & (new[t] < 160) & np.isfinite(lone)
        alone = (
            (z > lone)
            & (size > 5 * record)
            & ((size > 6).sum() <= (z > lone).sum() + np.isfinite(z).sum() // 20)
        )
        absurd = (size > _ABSURD) & (size > 20 * record)
        out[t] = far & (absurd | ((index | alone) & ~(z < -_FAR).any()))
        most = far.sum() >= max(2 + np.isinf(lone), np.isfinite(z).sum() / 2)
        if most and not _is_collapse(np.where(far, z, 0), history):
            out[t] = far
        record = np.where(out[t], record, np.fmax(record, size))
    return out


def _is_collapse(scores: np.ndarray, history: np.ndarray) -> bool:
    """Tell whether some series fall far, and those that rise far are their usual opposites."""
    if not (falls := scores < 0).any():
        return False
    x = np.nan_to_num(clipped(history))
    cycle, rises = x[:, falls].mean(axis=1), x[:, scores > 0]
    together = ratio(cycle @ rises, np.linalg.norm(cycle) * np.linalg.norm(rises, axis=0))
    return bool((together > 0).sum() <= 0.2 * np.count_nonzero(scores))


def _stays_away(scores: np.ndarray, per_year: float) -> np.ndarray:
    """One period can be anything, but not a year of them, nor three alike that are no rebound."""
    out = np.zeros(scores.shape, dtype=bool)
    for i in np.flatnonzero((np.abs(scores) > 10).sum(axis=0) >= 3):
        z = scores[~np.isnan(scores[:, i]), i]
        alike = np.abs(z[-3:]).min() > 10 and np.ptp(z[-3:]) < 0.1 * np.abs(z[-3:]).min()
        level = alike and per_year <= 12 and not (z * np.sign(z[-1]) < -10).any()
        lasting = len(z) >= max(12, 1.5 * per_year * (per_year > 12)) and np.median(np.abs(z)) > 10
        if level or (lasting and np.median(np.abs(z[-6:])) > 10):
            out[:, i] = np.abs(scores[:, i]) > 10
    return out


def _is_tiny(history: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Fractions among percentages: nearly all of several values are next to nothing."""
    sizes = ratio(np.abs(new), mean_of(np.abs(history)))
    tiny, known = (sizes > 0) & (sizes < 0.05), sizes > 0
    together = known.sum() >= 4 and known.any(axis=0).sum() > 1
    own = (known.sum(axis=0) >= 12) & (
        (known & (sizes < 0.03)).sum(axis=0) >= 0.9 * known.sum(axis=0)
    )
    return tiny & (own | (together and tiny.sum() >= 0.9 * known.sum()))


def _rescaled(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Mark revisions that multiply a series' values, as an annual rate would, or replace them."""
    revised = (before != after) & ~np.isnan(before + after)
    old, new = (np.where(revised, x, 0) for x in (before, after))
    products, squares = (old * new).sum(axis=0), [(x**2).sum(axis=0) for x in (old, new)]
    slope, fit = ratio(products, squares[0]), ratio(products**2, squares[0] * squares[1])
    count = revised.sum(axis=0)
    clear = ((count >= 8) & (fit > 0.5)) | ((count >= 3) & (fit > 0.98))
    unrelated = (
        (count >= 48)
        & (2 * count > (~np.isnan(before)).sum(axis=0))
        & (_likeness(before, after) < 0.5)
    )
    return revised & ((clear & ((slope > 2.5) | (slope < 0.4))) | unrelated)


def _likeness(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    old, new = (np.nan_to_num(clipped(x + 0 * y)) for x, y in [(before, after), (after, before)])
    return ratio((old * new).sum(axis=0), np.sqrt((old**2).sum(axis=0) * (new**2).sum(axis=0)))


def warn_of_new_units(
    new: Panel, before: np.ndarray, fitted: np.ndarray, assumed: bool = False
) -> None:
    """Judge the cells that differ from those `before`, on the same rows, by the `fitted` ones."""
    changed = np.where(new.values != before, new.values, np.nan)
    foreign = foreign_cells(
        fitted, changed, new.per_year, _LONE / 4 if assumed else _LONE
    ) | _rescaled(before, new.values)
    if foreign.any():
        text = described(new, foreign, fitted)
        warn(f"{text} Transform them as the fitted data were.", DataWarning)


def foreign_in(panel: Panel) -> np.ndarray:
    """Mark such cells (T, n) in one panel: among the latest, far out anywhere, or rescaled."""
    values, seen = panel.values, ~np.isnan(panel.values)
    late = seen[::-1].cumsum(axis=0)[::-1] <= np.minimum(12, seen.sum(axis=0) // 3)
    median, spread = usual(values)
    size = np.abs(values - median) / spread
    odd = (size > _ABSURD) | (2 * (size > _FAR).sum(axis=1) >= seen.sum(axis=1))[:, None]
    out = _change_of_scale(values)
    if (odd := odd & seen).any():
        out |= _far_cells(
            _judging(np.where(odd, np.nan, values)), np.where(odd, values, np.nan), np.inf
        )
    first = int((late & seen).any(axis=1).argmax())
    new = np.where(late, values, np.nan)[first:]
    out[first:] |= foreign_cells(np.where(late | out, np.nan, values), new, panel.per_year)
    return out


def _change_of_scale(values: np.ndarray) -> np.ndarray:
    """Mark the later eighths of a sample, if all are far more or less variable than the earlier."""
    parts, out = np.array_split(np.arange(len(values)), 8), np.zeros(values.shape, dtype=bool)
    if len(values) < 64:
        return out
    changes = np.diff(values, axis=0, prepend=np.nan)
    spreads = np.array([usual(changes[x])[1] for x in parts])
    # The calm side must lack jumps too: a price that was all but fixed has not changed its units.
    sizes = np.array([np.sqrt(mean_of(changes[x] ** 2)) for x in parts])
    for k in range(7, 1, -1):  # the eighth between may have some of each
        for calm, wild in itertools.permutations([slice(k - 1), slice(k, None)]):
            least = spreads[wild].min(axis=0)
            apart = (least > 30 * spreads[calm].max(axis=0)) & (
                least > 20 * sizes[calm].min(axis=0)
            )
            out[parts[k][0] :] |= apart & (np.abs(mean_of(values[parts[0]])) < 5 * spreads[0])
    return out & ~np.isnan(values)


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
