"""What the tests share: the factors, the candidate dates, and the distribution with no break."""

import math
from typing import NamedTuple

import numpy as np
from scipy import stats

from bayesdfm import check
from bayesdfm.aliases import Date, Table
from bayesdfm.analysis.breaks import statistics
from bayesdfm.data.calendar.lookup import locate
from bayesdfm.data.checks.usable import as_panel, check_enough_series
from bayesdfm.data.panel import Panel
from bayesdfm.errors import FitWarning, SpecificationError, warn
from bayesdfm.models.components.criteria import default_factors, most_factors
from bayesdfm.primitives.regression.components import FILLS, principal_components, within_range


class Sample(NamedTuple):
    """A panel, with its standardised and filled values (T, n) and their orthonormal factors."""

    panel: Panel
    values: np.ndarray
    factors: np.ndarray


def components(data: Table, n_factors: int | None, least: int = 1) -> Sample:
    """Check a table and take its components; by default as many as IC2 finds in all of it."""
    panel = as_panel(data, min_periods=20)
    if n_factors is None:
        n_factors = max(least, _whole_count(panel.scores()))
    return with_factors(panel, n_factors, least)


def _whole_count(values: np.ndarray) -> int:
    """Filled gaps have no noise and persistent noise has few dimensions: both look like factors."""
    gaps = np.isnan(values).mean(axis=0)
    if gaps.mean() > 0.05 and (gaps < 0.1).sum() >= max(10, len(gaps) / 4):
        values = values[:, gaps < 0.1]
    count = default_factors(values)
    while count and (fewer := _filtered_count(values, count)) < count:
        count = fewer
    if count == most_factors(values.shape) > 2:
        warn(
            f"IC2 finds {count} factors, the most that it tries. Too many make the tests reject "
            "too often: pass n_factors.",
            FitWarning,
        )
    return count


def _filtered_count(values: np.ndarray, count: int) -> int:
    """Count again without the noise's persistence. One filter for all leaves the loadings alone."""
    found = principal_components(values, count, FILLS)
    noise = np.nan_to_num(values - found.factors @ found.loadings.T)
    if (rho := typical_persistence(noise)) < 0.5:
        return count
    spread = (noise[1:] - rho * noise[:-1]).std(axis=0) / np.isfinite(values).mean(axis=0) ** 0.5
    changes = (values[1:] - rho * values[:-1]) / spread.clip(0.01)
    return default_factors(changes[:, np.isfinite(changes).sum(axis=0) > 2])


def typical_persistence(values: np.ndarray) -> float:
    """Return the median first autocorrelation of centred columns."""
    products = (values[1:] * values[:-1]).sum(axis=0)
    return float(np.median(products / (values**2).sum(axis=0).clip(1e-12)))


def with_factors(panel: Panel, n_factors: int, least: int = 1) -> Sample:
    """Take so many components of a panel."""
    check.count("n_factors", n_factors, least, len(panel.index) // 4)
    check_enough_series(n_factors + 1, len(panel.columns))
    values = panel.scores()
    filled = within_range(principal_components(values, n_factors).filled, values)
    return Sample(panel, filled, principal_components(filled, n_factors).factors)


class Simulated(NamedTuple):
    """The distribution of a statistic, as draws."""

    draws: np.ndarray

    def p_value(self, statistic: float) -> float:
        """Return the chance of one as large."""
        return float((1 + (self.draws >= statistic).sum()) / (1 + len(self.draws)))

    def critical(self) -> float:
        """Return the value that rejects at 5%."""
        return float(np.quantile(self.draws, 0.95))


class Null(NamedTuple):
    """The distribution of a statistic at one date, or of the largest over some `rows`."""

    freedom: int
    periods: int
    rows: np.ndarray | None

    def p_value(self, statistic: float) -> float:
        """Return the chance of one as large."""
        if self.rows is None:
            return float(stats.chi2.sf(statistic, self.freedom))
        return self._largest(self.rows).p_value(statistic)

    def critical(self) -> float:
        """Return the value that rejects at 5%."""
        if self.rows is None:
            return float(stats.chi2.isf(0.05, self.freedom))
        return self._largest(self.rows).critical()

    def _largest(self, rows: np.ndarray) -> Simulated:
        ends = int(rows[0]), int(rows[-1])
        return Simulated(statistics.sup_distribution(self.freedom, self.periods, *ends))


def candidates(panel: Panel, date: Date | None, trim: float) -> tuple[np.ndarray, int | None]:
    """Return the rows where a break is sought, and that of `date`, which is among them."""
    check.between("trim", trim, 0, 0.5)
    periods = len(panel.index)
    rows = np.arange(edge := max(2, math.floor(trim * periods)), periods - edge + 1)
    if date is None:
        return rows, None
    if not 5 <= (known := locate(panel.index, date, "date")) <= periods - 5:
        raise SpecificationError(f"date={date} needs at least five periods on each side.")
    return np.arange(min(rows[0], known), max(rows[-1], known) + 1), known


def usual_window(lags: int | None, factors: np.ndarray) -> int:
    """By default use Andrews' (1991) rule, for products of factors that are each an AR(1).

    A break makes the products themselves look persistent, so a rule based on them loses power.
    """
    periods = len(factors)
    if lags is not None:
        check.count("lags", lags, 0, periods // 4)
        return lags
    rho = min(np.mean(((factors[1:] * factors[:-1]).mean(axis=0)) ** 2), 0.9)
    rule = 1.1447 * (4 * periods * rho**2 / (1 - rho**2) ** 2) ** (1 / 3)
    return int(min(max(periods**0.2, rule), periods // 4))
