"""From recession probabilities to turning points, and their score against a reference."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesdfm import check
from bayesdfm.aliases import Date, Table
from bayesdfm.data.calendar.lookup import as_label, within
from bayesdfm.data.calendar.periods import holding, periods_per_year, same_calendar, unit_of
from bayesdfm.data.calendar.spelling import is_date
from bayesdfm.data.frames import as_frame
from bayesdfm.errors import DataError, SpecificationError


class Score(NamedTuple):
    """How well probabilities match a reference dating.

    Attributes
    ----------
    brier : float
        The mean squared difference between probability and reference; lower is better.
    auroc : float
        The chance that a recession period has a higher probability than an expansion period.
        NaN if the reference has only one of the two.
    periods : int
        How many periods were compared.
    """

    brier: float
    auroc: float
    periods: int


def runs(flags: np.ndarray) -> list[tuple[int, int]]:
    """Return the start and the stop (exclusive) of each run of true values."""
    edges = np.flatnonzero(np.diff(np.r_[0, flags.astype(int), 0])).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def turning_points(
    probability: pd.Series, threshold: float = 0.8, min_length: int | None = None
) -> pd.DataFrame:
    """Date recessions by the rule that `SwitchingResult.turning_points` states."""
    check.between("threshold", threshold, 0, 1)
    index, values = probability.index, probability.to_numpy()
    min_length = _shortest(index, min_length)
    spells = _bridged(values > min(0.5, threshold), min_length)
    spells = [(a, b) for a, b in spells if b - a >= min_length and values[a:b].max() >= threshold]
    kind = index.dtype if isinstance(index, pd.PeriodIndex) else "Int64"
    return pd.DataFrame(
        {
            "peak": pd.Series([index[a - 1] if a else None for a, _ in spells], dtype=kind),
            "trough": pd.Series(
                [index[b - 1] if b < len(index) else None for _, b in spells], dtype=kind
            ),
            "length": np.array([b - a for a, b in spells], dtype=int),
            "max_probability": np.array([values[a:b].max() for a, b in spells], dtype=float),
        }
    )


def _shortest(index: pd.Index, min_length: int | None) -> int:
    if min_length is None:
        return max(1, round(periods_per_year(index) / 6))
    check.count("min_length", min_length, 1)
    return min_length


def _bridged(flags: np.ndarray, gap: int) -> list[tuple[int, int]]:
    """Return the `runs`, with those that are less than `gap` apart as one."""
    spells: list[tuple[int, int]] = []
    for start, stop in runs(flags):
        joins = spells and start - spells[-1][1] < gap
        spells.append((spells.pop()[0] if joins else start, stop))
    return spells


def with_intervals(
    dated: pd.DataFrame,
    paths: np.ndarray,
    index: pd.Index,
    prob: float,
    min_length: int | None,
) -> pd.DataFrame:
    """Add to `turning_points` their shortest intervals over joint paths (D, T), true in recession.

    In each path, a dated spell runs from the first to the last of the recessions that it touches.
    """
    shortest, rows = _shortest(index, min_length), []
    each = [[(a, b) for a, b in _bridged(x, shortest) if b - a >= shortest] for x in paths]
    for peak, length in zip(dated["peak"], dated["length"], strict=True):
        start = 0 if pd.isna(peak) else int((index <= peak).sum())
        touched = [[(a, b) for a, b in x if a < start + length and b > start] for x in each]
        found = sum(map(bool, touched))
        ends = np.array([(x[0][0], x[-1][1]) for x in touched if x] or [(start, start + length)])
        places = [t for x in ends.T for t in _narrowest(x, prob)]
        rows.append([*(index[t - 1] if 0 < t < len(index) else None for t in places), found])
    names = ["peak_lower", "peak_upper", "trough_lower", "trough_upper"]
    table = pd.DataFrame(rows, columns=[*names, "probability"], dtype=object)
    table = table.astype(dict.fromkeys(names, dated["peak"].dtype) | {"probability": float})
    return dated.join(table.assign(probability=table["probability"] / len(paths)))


def _narrowest(draws: np.ndarray, prob: float) -> tuple[int, int]:
    """Return the ends of the shortest run of periods that holds `prob` of the draws."""
    first, total = draws.min(), np.r_[0, np.bincount(draws - draws.min()).cumsum()]
    for width in range(1, len(total)):
        if (held := total[width:] - total[:-width]).max() >= prob * len(draws):
            break
    return first + held.argmax(), first + held.argmax() + width - 1


def reference_indicator(reference: Table, index: pd.Index) -> pd.Series:
    """Return 1 in recessions, 0 in expansions, and NaN where the reference says nothing."""
    if isinstance(reference, pd.DataFrame) and {"peak", "trough"} <= set(reference.columns):
        out = pd.Series(0.0, index)
        for peak, trough in zip(reference["peak"], reference["trough"], strict=True):
            after = np.full(len(index), True) if pd.isna(peak) else index > _like(peak, index)
            out[after & (True if pd.isna(trough) else index <= _like(trough, index))] = 1.0
        return out
    frame = as_frame(reference, index if not unit_of(index) else None)
    if frame.shape[1] != 1 or not frame.iloc[:, 0].dropna().isin([0, 1]).all():
        raise DataError("reference must be one series of 0 and 1, or have columns peak and trough.")
    flags, dates = frame.iloc[:, 0], frame.index
    if same_calendar(dates, index):
        return flags.reindex(index)
    if not isinstance(dates, pd.PeriodIndex) or not isinstance(index, pd.PeriodIndex):
        raise DataError("reference and the fitted data must both have dates, or neither.")
    episodes = [(dates[a] - 1, dates[b - 1]) for a, b in runs((flags == 1).to_numpy())]
    out = reference_indicator(pd.DataFrame(episodes, columns=["peak", "trough"]), index)
    return out.where(holding(dates[0], index).isin(flags.dropna().index))


def score(
    probability: pd.Series, reference: Table, start: Date | None = None, end: Date | None = None
) -> Score:
    """Compare probabilities with a reference, on the periods that both cover."""
    truth = reference_indicator(reference, probability.index)
    try:
        truth = truth[within(truth.index, start, end)].dropna()
    except (KeyError, TypeError, ValueError):
        raise SpecificationError(
            f"start and end must be dates, not {start!r} and {end!r}."
        ) from None
    if truth.empty:
        raise DataError("The reference and the fit have no period in common between start and end.")
    return compared(probability[truth.index], truth)


def compared(probability: pd.Series, truth: pd.Series) -> Score:
    """Score probabilities against outcomes of 0 and 1 with the same labels."""
    ones = int(truth.sum())
    pairs = ones * (len(truth) - ones)
    wins = probability.rank()[truth == 1].sum() - ones * (ones + 1) / 2
    brier = float(((probability - truth) ** 2).mean())
    return Score(brier, float(wins / pairs) if pairs else np.nan, len(truth))


def _like(date: Any, index: pd.Index) -> Any:
    """Return the label of `index`'s kind that contains a date's end."""
    dated, whole = isinstance(index, pd.PeriodIndex), isinstance(date, int | np.integer)
    if (dated and whole and not is_date(str(date))) or not (dated or whole):
        raise DataError("reference and the fitted data must both have dates, or neither.")
    return as_label(index, date, "reference", "end")
