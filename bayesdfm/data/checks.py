"""What is checked of a panel before it is fitted."""

import itertools

import numpy as np
import pandas as pd

from bayesdfm.aliases import Table
from bayesdfm.data.frames import as_frame
from bayesdfm.data.panel import Panel, panel_of
from bayesdfm.errors import DataError, DataWarning, SpecificationError, listed, warn


def as_panel(data: Table, *, min_periods: int = 3) -> Panel:
    """Return a table as a panel that has passed `check_usable`."""
    check_usable(panel := panel_of(as_frame(data)), min_periods)
    return panel


def check_usable(panel: Panel, min_periods: int) -> None:
    """Refuse series that cannot be fitted, and warn about those that look like levels."""
    frame = pd.DataFrame(panel.values, columns=panel.columns, copy=False)
    filled = int(frame.notna().any(axis=1).sum())
    if filled < min_periods:
        raise DataError(
            f"Too few rows: {filled} have data, and this model needs at least {min_periods}."
        )
    counts = frame.count()
    for faulty, fault in [
        (counts == 0, "No observations in"),
        (counts < 3, "Fewer than three observations in"),
        (frame.max() - frame.min() <= 1e-14 * frame.abs().max(), "Constant values in"),
    ]:
        if faulty.any():
            raise DataError(
                f"{fault} series {listed(frame.columns[faulty])}. Drop it from the data."
            )
    # A stationary series keeps moving: its squared changes add up to many times its variance.
    movement = (frame.diff() ** 2).mean() / frame.var()
    trending = (movement < 0.1) & (movement * counts < 10)
    if trending.any():
        warn(
            f"Series {listed(frame.columns[trending])} looks like a trending level. Factor models "
            "need stationary data: use growth rates or differences.",
            DataWarning,
        )


def check_enough_series(n_factors: int, n: int, where: str = "the data") -> None:
    """Refuse more factors than series."""
    if n_factors > n:
        raise SpecificationError(f"n_factors={n_factors} is more than the {n} series in {where}.")


def refuse_gaps(panel: Panel, mend: str) -> None:
    """Name the series and dates that are missing, if any are."""
    missing = np.isnan(panel.values)
    gaps = []
    for i in np.flatnonzero(missing.any(axis=0)).tolist():
        dates = panel.index[missing[:, i]]
        span = f"{len(dates)} from {dates[0]} to {dates[-1]}" if len(dates) > 1 else dates[0]
        gaps.append(f"'{panel.columns[i]}' lacks {span}")
    if gaps:
        more = f", and {len(gaps) - 3} more series have gaps" * (len(gaps) > 3)
        raise DataError(
            f"This estimator needs a balanced panel: {', '.join(gaps[:3])}{more}. {mend}"
        )


def duplicate_faults(panel: Panel) -> list[str]:
    """Name pairs of series that are the same but for units, without comparing every pair."""
    scores = np.nan_to_num(panel.scores(), copy=False)
    shadow = np.sin(np.arange(len(scores)) ** 2.0) @ scores  # duplicates fall next to each other
    order, signed = np.argsort(np.abs(shadow)), scores * np.where(shadow < 0, -1, 1)
    pairs = [sorted(pair) for pair in itertools.pairwise(order)]
    same = [[a, b] for a, b in pairs if np.abs(signed[:, a] - signed[:, b]).max() < 1e-5]
    return [f"Series {listed(panel.columns[x])} duplicate each other. Drop one." for x in same]
