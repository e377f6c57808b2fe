"""What a panel must be, to be fitted at all."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from bayesdfm.aliases import Table
from bayesdfm.data.checks.faults import warn_of_faults
from bayesdfm.data.frames import as_frame
from bayesdfm.data.panel import Panel, panel_of
from bayesdfm.errors import DataError, DataWarning, SpecificationError, listed, warn


def as_panel(data: Table, *, min_periods: int = 3, n_factors: int = 0) -> Panel:
    """Return a table as a panel that has passed `check_usable`, and been warned of its faults."""
    check_usable(panel := panel_of(as_frame(data)), min_periods)
    warn_of_faults(panel, n_factors + 2)
    _warn_if_split(panel)
    return panel


def _warn_if_split(panel: Panel) -> None:
    """Name the series that share no period with the largest group, directly or through others."""
    seen = ~np.isnan(panel.values)
    if seen.all(axis=1).any():
        return
    cells = sparse.csr_array(seen.T)
    graph = sparse.block_array([[None, cells], [cells.T, None]])
    groups = csgraph.connected_components(graph)[1][: len(panel.columns)]
    if (apart := groups != np.bincount(groups).argmax()).any():
        warn(
            f"Series {listed(panel.columns[apart])} share no period with the others, so the data "
            "cannot tell how they move with them. Fit them apart, or add a series that spans both.",
            DataWarning,
        )


def check_usable(panel: Panel, min_periods: int) -> None:
    """Refuse series that cannot be fitted."""
    filled = int((~np.isnan(panel.values)).any(axis=1).sum())
    if filled < min_periods:
        raise DataError(
            f"Too few rows: {filled} have data, and this model needs at least {min_periods}."
        )
    for fault, faulty in unusable(panel).items():
        if faulty.any():
            raise DataError(
                f"{fault} series {listed(panel.columns[faulty])}. Drop it from the data."
            )


def unusable(panel: Panel) -> dict[str, np.ndarray]:
    """Mark the series (n,) that are empty, nearly so, or constant."""
    counts = (~np.isnan(panel.values)).sum(axis=0)
    low, high = np.fmin.reduce(panel.values), np.fmax.reduce(panel.values)
    return {
        "No observations in": counts == 0,
        "Fewer than three observations in": counts < 3,
        "Constant values in": high - low <= 1e-14 * np.maximum(high, -low),
    }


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
