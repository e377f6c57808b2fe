"""Tests for a break in the loadings, and its date."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from bayesdfm import check, plots
from bayesdfm.aliases import Date, Label, Table
from bayesdfm.analysis.breaks import statistics
from bayesdfm.data.calendar.lookup import locate
from bayesdfm.data.checks.usable import as_panel, check_enough_series
from bayesdfm.data.panel import Panel
from bayesdfm.errors import SpecificationError
from bayesdfm.models.components.selection import default_factors
from bayesdfm.primitives.regression.components import principal_components, within_range

_JOINT = {"chen-dolado-gonzalo": statistics.chen_dolado_gonzalo, "han-inoue": statistics.han_inoue}
_SINGLE = {
    "breitung-eickmeier": statistics.breitung_eickmeier,
    "yamamoto-tanaka": statistics.yamamoto_tanaka,
}


@dataclass(frozen=True, eq=False)
class BreakTest:
    """A test that all loadings are constant.

    Attributes
    ----------
    method : str
    statistic, p_value : float
    date
        The first period after the break: the one given, or where the statistic is largest.
    n_factors : int
    path : Series
        The statistic at every candidate date.
    """

    method: str
    statistic: float
    p_value: float
    date: Label
    n_factors: int
    path: pd.Series = field(repr=False)
    _critical: float = field(repr=False)

    def plot(self) -> "plots.Figure":
        """Draw `path`, with the critical value at 5%."""
        title = f"{self.method.title()} statistic by date of the break"
        return plots.responses.statistic_path(self.path, self._critical, self.date, title)


def break_test(
    data: Table,
    *,
    method: str = "chen-dolado-gonzalo",
    n_factors: int | None = None,
    date: Date | None = None,
    trim: float = 0.15,
    lags: int | None = None,
) -> BreakTest:
    """Test for a large break in many loadings at once, which shows up as extra factors.

    Parameters
    ----------
    data : DataFrame, shape (T, n)
        It is standardised, and gaps are filled from the principal components.
    method : {"chen-dolado-gonzalo", "han-inoue"}
        A Wald test of the first factor's regression on the others (2014), or an LM test of all the
        factors' second moments (2015). A change in the factors' own covariance looks the same.
    n_factors : int, optional
        Of the whole sample, the extra ones included. By default the choice of IC2.
    date : date, optional
        The first period after the break. If it is unknown, the largest statistic is tested.
    trim : float
        The share of periods at each end where no break is sought.
    lags : int, optional
        In the Newey-West variance; by default they grow with the factors' persistence.
    """
    check.choice("method", method, list(_JOINT))
    joint = method == "han-inoue"
    panel, _, factors = components(data, n_factors, least=1 if joint else 2)
    (periods, r), (rows, known) = factors.shape, _candidates(panel, date, trim)
    freedom = r * (r + 1) // 2 if joint else r - 1
    if not joint and min(rows[0], periods - rows[-1]) <= freedom:
        raise SpecificationError(
            f"Too few periods lie beside the break for {r} factors. Raise trim."
        )
    found = _JOINT[method](factors, rows, _lags(lags, factors))
    path = pd.Series(found, panel.index[rows], name="statistic")
    place = int(path.argmax() if known is None else known - rows[0])
    value = float(path.iloc[place])
    null = _Null(freedom, periods, rows if known is None else None)
    p_value = null.p_value(value)
    return BreakTest(method, value, p_value, path.index[place], r, path, null.critical())


def series_break_tests(
    data: Table,
    *,
    method: str = "breitung-eickmeier",
    n_factors: int | None = None,
    date: Date | None = None,
    trim: float = 0.15,
    lags: int | None = None,
) -> pd.DataFrame:
    """Test each series for a break in its own loadings.

    Parameters
    ----------
    method : {"breitung-eickmeier", "yamamoto-tanaka"}
        An LM test in the regression on all the factors, by GLS (2011); or the largest Wald
        statistic among the regressions on each (2015), which keeps its power if many series break.
    lags : int, optional
        The most in the noise's autoregression, or those of the Newey-West variance.
    data, n_factors, date, trim
        As in `break_test`.

    Returns
    -------
    DataFrame
        Each series' ``statistic``, ``p_value`` and ``date``. They are missing for a series with
        too few observations on either side.
    """
    check.choice("method", method, list(_SINGLE))
    panel, _, factors = components(data, n_factors)
    (periods, r), (rows, known) = factors.shape, _candidates(panel, date, trim)
    lags, apart = _lags(lags, factors), method == "yamamoto-tanaka"
    null, table = _Null(1 if apart else r, periods, rows if known is None else None), []
    for y in (panel.values - np.nanmean(panel.values, axis=0)).T:
        before, count = np.cumsum(~np.isnan(y)), (~np.isnan(y)).sum()
        own = rows if known is None else np.array([known])
        least = max(r + 2, math.floor(trim * count) * (known is None))
        own = own[(before[own - 1] >= least) & (count - before[own - 1] >= least)]
        if not len(own):
            table.append((np.nan, np.nan, None))
            continue
        path = _SINGLE[method](y, factors, own, lags)
        p_value = null.p_value(path.max())
        p_value = 1 - (1 - p_value) ** r if apart else p_value
        table.append((path.max(), p_value, panel.index[own[path.argmax()]]))
    return pd.DataFrame(table, panel.columns, ["statistic", "p_value", "date"])


def break_date(data: Table, *, n_factors: int | None = None, trim: float = 0.15) -> Label:
    """Estimate the first period after a common break (Baltagi, Kao and Wang, 2017).

    It best splits the factors' second moments in two, whether or not there is a break. The
    arguments are those of `break_test`.
    """
    panel, _, factors = components(data, n_factors)
    rows = _candidates(panel, None, trim)[0]
    return panel.index[rows[statistics.baltagi_kao_wang(factors, rows).argmax()]]


def components(
    data: Table, n_factors: int | None, least: int = 1
) -> tuple[Panel, np.ndarray, np.ndarray]:
    """Return the panel, its standardised and filled values, and their orthonormal factors."""
    panel = as_panel(data, min_periods=20)
    if n_factors is None:
        n_factors = max(least, default_factors(panel.frame(), standardize=True))
    check.count("n_factors", n_factors, least, len(panel.index) // 4)
    check_enough_series(n_factors + 1, len(panel.columns))
    values = panel.scores()
    filled = within_range(principal_components(values, n_factors).filled, values)
    return panel, filled, principal_components(filled, n_factors).factors


class _Null(NamedTuple):
    """The distribution of a statistic at one date, or of the largest over some `rows`."""

    freedom: int
    periods: int
    rows: np.ndarray | None

    def p_value(self, statistic: float) -> float:
        if self.rows is None:
            return float(stats.chi2.sf(statistic, self.freedom))
        draws = self._draws(self.rows)
        return float((1 + (draws >= statistic).sum()) / (1 + len(draws)))

    def critical(self) -> float:
        if self.rows is None:
            return float(stats.chi2.isf(0.05, self.freedom))
        return float(np.quantile(self._draws(self.rows), 0.95))

    def _draws(self, rows: np.ndarray) -> np.ndarray:
        return statistics.sup_distribution(self.freedom, self.periods, int(rows[0]), int(rows[-1]))


def _candidates(panel: Panel, date: Date | None, trim: float) -> tuple[np.ndarray, int | None]:
    """Return the rows where a break is sought, and that of `date`, which is among them."""
    check.between("trim", trim, 0, 0.5)
    periods = len(panel.index)
    rows = np.arange(edge := max(2, math.floor(trim * periods)), periods - edge + 1)
    if date is None:
        return rows, None
    if not 5 <= (known := locate(panel.index, date, "date")) <= periods - 5:
        raise SpecificationError(f"date={date} needs at least five periods on each side.")
    return np.arange(min(rows[0], known), max(rows[-1], known) + 1), known


def _lags(lags: int | None, factors: np.ndarray) -> int:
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
