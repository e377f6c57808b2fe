"""The factors that are tested for breaks, and the periods in which they can be."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

from bayesdfm import check
from bayesdfm.aliases import Date, Table
from bayesdfm.data.calendar.lookup import locate
from bayesdfm.data.checks.usable import as_panel, check_enough_series, unusable
from bayesdfm.data.panel import Panel
from bayesdfm.errors import DataError, FitWarning, SpecificationError, counted, listed, warn
from bayesdfm.primitives.components.counting import default_factors, most_factors
from bayesdfm.primitives.components.eigen import leading_vectors, matrix_power
from bayesdfm.primitives.components.extraction import principal_components
from bayesdfm.primitives.components.rows import well_seen
from bayesdfm.primitives.components.stock_watson import (
    CLASSICAL,
    FILLS,
    Rounds,
    prefilled,
)

_LEAST_KNOWN = 0.25  # of any combination of the factors, in a period that is tested


class Sample(NamedTuple):
    """The periods of a panel that are not thin. Rows and dates of breaks count those alone."""

    panel: Panel
    kept: np.ndarray  # (T,) their rows in the panel
    values: np.ndarray  # (T, n) standardised, with gaps
    factors: np.ndarray  # (T, r) orthonormal, and as variable beside gaps as elsewhere

    @property
    def dates(self) -> pd.Index:
        """Shape (T,)."""
        return self.panel.index[self.kept]


def components(
    data: Table, n_factors: int | None, fill: str, robust: bool, least: int = 1
) -> Sample:
    """Check a table and take its components; by default as many as IC2 finds in all of it.

    If `robust`, periods that make a factor by themselves are left out; not so under the classical
    fill, which is for replications.
    """
    check.choice("fill", fill, FILLS)
    check.flag("robust", robust)
    panel = as_panel(data, min_periods=20)
    blank = np.isnan(panel.values).all(axis=1)
    for _ in range(3 if robust and fill != CLASSICAL else 0):
        rest = panel.holding(np.where(_own_factors(panel, n_factors), np.nan, panel.values))
        if np.isnan(rest.values).sum() == np.isnan(panel.values).sum() or np.any(
            [*unusable(rest).values()]
        ):
            break
        panel = rest
    if len(lost := panel.index[np.isnan(panel.values).all(axis=1) & ~blank]):
        warn(
            f"The period {listed(lost)} makes a factor by itself, which would pass for a break, so "
            "it is left out. To keep it, pass robust=False.",
            FitWarning,
        )
    if n_factors is None:
        n_factors = max(least, _whole_count(panel.scores(), fill))
    return with_factors(panel, n_factors, fill, least)


def _own_factors(panel: Panel, count: int | None) -> np.ndarray:
    """Mark the rows (T, 1) that hold over half of some combination of the factors."""
    values = np.nan_to_num(panel.scores())
    count = max(2, default_factors(values)) if count is None else count
    check.count("n_factors", count, 1, len(values) // 4)
    leverage = (leading_vectors(values, min(count, values.shape[1])) ** 2).sum(axis=1)
    return leverage[:, None] > max(0.5, 8 * leverage.mean())


def _whole_count(values: np.ndarray, fill: str) -> int:
    """A classical fill has no noise, and persistent noise few dimensions: both add factors."""
    gaps = np.isnan(values).mean(axis=0)
    if fill == CLASSICAL and gaps.mean() > 0.05 and (gaps < 0.1).sum() >= max(10, len(gaps) / 4):
        values = values[:, gaps < 0.1]
    count = default_factors(values, fill)
    while count and (fewer := _filtered_count(values, count, fill)) < count:
        count = fewer
    if count == most_factors(values) > 2:
        warn(
            f"IC2 finds {count} factors, the most that it tries. Too many make the tests reject "
            "too often: pass n_factors.",
            FitWarning,
        )
    return count


def _filtered_count(values: np.ndarray, count: int, fill: str) -> int:
    """Count again without the noise's persistence. One filter for all leaves the loadings alone."""
    found = principal_components(values, count, fill, Rounds.START, centred=True)
    noise = np.nan_to_num(values - found.common)
    if (rho := typical_persistence(noise)) < 0.5:
        return count
    spread = (noise[1:] - rho * noise[:-1]).std(axis=0) / np.isfinite(values).mean(axis=0) ** 0.5
    changes = (values[1:] - rho * values[:-1]) / spread.clip(0.01)
    return default_factors(changes[:, np.isfinite(changes).sum(axis=0) > 2], fill)


def typical_persistence(values: np.ndarray) -> float:
    """Return the median first autocorrelation of centred columns."""
    products, squares = np.nansum(values[1:] * values[:-1], axis=0), np.nansum(values**2, axis=0)
    return float(np.median(products[squares > 0] / squares[squares > 0].clip(1e-12)))


def with_factors(panel: Panel, n_factors: int, fill: str, least: int = 1) -> Sample:
    """Take so many components of a panel.

    Gaps shrink a period's factors, which would pass for a break in their covariance. So they are
    scaled back up, and a period that tells too little for that is left out.
    """
    check.count("n_factors", n_factors, least, len(panel.index) // 4)
    check_enough_series(n_factors + 1, len(panel.columns))
    values = prefilled(panel.scores(), n_factors, fill)
    found = principal_components(values, n_factors, centred=True)
    if not np.isnan(values).any():
        return Sample(panel, np.arange(len(values)), values, found.factors)
    told, clear = np.eye(n_factors) - found.doubt, well_seen(found.known)
    weakest = np.linalg.eigvalsh(told)[:, 0]
    kept = clear & (weakest > max(_LEAST_KNOWN * np.quantile(weakest[clear], 0.75), 0))
    _check_left_out(panel, kept, clear, n_factors)
    factors = (matrix_power(told[kept], -0.5) @ found.factors[kept, :, None])[..., 0]
    factors = linalg.polar(factors - factors.mean(axis=0))[0] * np.sqrt(kept.sum())
    return Sample(panel, np.flatnonzero(kept), (values - found.mean)[kept], factors)


def _check_left_out(panel: Panel, kept: np.ndarray, clear: np.ndarray, count: int) -> None:
    """Name the periods that are left out, if few remain or if many were not thin to look at."""
    if kept.all():
        return
    lost = panel.index[~kept]
    span = f"{counted(len(lost), 'period')} from {lost[0]} to {lost[-1]}"
    if kept.sum() < max(12, 3 * count):
        raise DataError(
            f"{span} have too few series to tell {counted(count, 'factor')}, which leaves "
            f"{kept.sum()}. Drop the series that lack them."
        )
    if (clear & ~kept).mean() > 0.1:
        warn(
            f"No break is sought in {span}: their series do not tell all {count} factors. Lower "
            "n_factors, or drop the series that lack them.",
            FitWarning,
        )


def standardised(values: np.ndarray) -> np.ndarray:
    """Centre and scale the series of a stretch, and leave out those that do not move in it."""
    values = values[:, (~np.isnan(values)).sum(axis=0) > min(2, len(values) - 1)]
    spread = np.nanstd(values, axis=0)
    return (values - np.nanmean(values, axis=0))[:, spread > 1e-8] / spread[spread > 1e-8]


def candidates(sample: Sample, date: Date | None, trim: float) -> tuple[np.ndarray, int | None]:
    """Return the rows where a break is sought, and that of `date`, which is among them."""
    check.between("trim", trim, 0, 0.5)
    periods = len(sample.kept)
    rows = np.arange(edge := max(2, math.floor(trim * periods)), periods - edge + 1)
    if date is None:
        return rows, None
    known = int(np.searchsorted(sample.kept, locate(sample.panel.index, date, "date")))
    if not 5 <= known <= periods - 5:
        raise SpecificationError(
            f"date={date} needs at least five periods on each side, with enough series in them."
        )
    return np.arange(min(rows[0], known), max(rows[-1], known) + 1), known
