"""What the tests share: the distribution with no break, and the lags in their variances."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from bayesdfm import check
from bayesdfm.analysis.breaks import statistics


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
