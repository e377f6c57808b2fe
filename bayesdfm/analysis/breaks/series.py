"""Tests for a break in each series' own loadings."""

import math
from functools import cache

import numpy as np
import pandas as pd
from scipy import stats

from bayesdfm import check
from bayesdfm.aliases import Date, Names, Table
from bayesdfm.analysis.breaks import statistics
from bayesdfm.analysis.breaks.common import Null, Simulated, usual_window
from bayesdfm.analysis.breaks.dating import factors_within_regimes
from bayesdfm.analysis.breaks.likelihood import bootstrap_ratios, likelihood_ratios
from bayesdfm.analysis.breaks.sample import Sample, candidates, components
from bayesdfm.analysis.breaks.small_samples import score_excess, wald_excess
from bayesdfm.analysis.breaks.stable import CORE, stable_series
from bayesdfm.data.checks.usable import check_enough_series
from bayesdfm.data.frames import as_names
from bayesdfm.errors import FitWarning, warn
from bayesdfm.primitives.components.extraction import principal_components
from bayesdfm.primitives.components.stock_watson import CLASSICAL

_METHODS = {
    "breitung-eickmeier": statistics.breitung_eickmeier,
    "yamamoto-tanaka": statistics.yamamoto_tanaka_score,
    "yamamoto-tanaka-wald": statistics.yamamoto_tanaka,
    "stock-watson": statistics.stock_watson,
}
_EXCESS = {"yamamoto-tanaka": score_excess, "stock-watson": wald_excess}


def series_break_tests(
    data: Table,
    *,
    method: str = "breitung-eickmeier",
    n_factors: int | None = None,
    date: Date | None = None,
    trim: float = 0.15,
    lags: int | None = None,
    factors_from: Names | None = None,
    fdr: float | None = None,
    fill: str = "expected",
    robust: bool = True,
) -> pd.DataFrame:
    """Test each series for a break in its own loadings.

    Parameters
    ----------
    data, date, trim, fill, robust
        As in `break_test`.
    method : {"breitung-eickmeier", "yamamoto-tanaka", "yamamoto-tanaka-wald", "stock-watson"}
        An LM test in the regression on all the factors, by GLS (2011); the largest score or Wald
        statistic among the regressions on each (2015); or the Newey-West Wald test on all, with a
        constant for each side (2009): Chow's at a `date`, and otherwise QLR.
    n_factors : int, optional
        By default the choice of IC2 within regimes, which leaves out those that a break adds.
    lags : int, optional
        The most in the noise's autoregression, or those of the Newey-West variance. If it is not
        given, the p-values of ``"yamamoto-tanaka"`` and ``"stock-watson"`` are corrected for the
        sample's size by simulation.
    factors_from : "stable", "all" or list of series, optional
        The series whose components are the factors. By default those that show no break, but all
        for ``"stock-watson"`` with `lags` given, which is that test as published.
    fdr : float, optional
        Add ``breaks``, the series that are rejected at this expected share of false discoveries,
        and their ``q_value`` (Benjamini and Hochberg, 1995).

    Returns
    -------
    DataFrame
        Each series' ``statistic``, ``p_value`` and ``date``. They are missing for a series with
        too few observations on either side. ``attrs`` hold ``n_factors`` and ``factors_from``.

    Notes
    -----
    The default filters out the noise's autoregression, and takes the noise to have one variance.
    Yamamoto and Tanaka's p-value treats the regressions as independent, and their Wald form rejects
    too often.

    References
    ----------
    - Breitung and Eickmeier (2011), Testing for structural breaks in dynamic factor models, J.
      Econometrics 163, 71.
    - Yamamoto and Tanaka (2015), Testing for factor loading structural change under common breaks,
      J. Econometrics 189, 187.
    - Stock and Watson (2009), Forecasting in dynamic factor models subject to structural
      instability, in The Methodology and Practice of Econometrics, 173.
    - Benjamini and Hochberg (1995), Controlling the false discovery rate.

    Examples
    --------
    >>> data = bd.simulate.forni("M1", n_series=50, seed=1).data
    >>> data.iloc[100:, :25] = data.iloc[100:, 25:].to_numpy()  # new loadings from row 100
    >>> each = bd.series_break_tests(data, n_factors=2, date=data.index[100])
    >>> each.columns.tolist()
    ['statistic', 'p_value', 'date']
    """
    check.choice("method", method, list(_METHODS))
    check.between("fdr", 0.5 if fdr is None else fdr, 0, 1)
    sample = components(data, n_factors, fill, robust)
    panel, r = sample.panel, n_factors or factors_within_regimes(sample)
    rows, known = candidates(sample, date, trim)
    published = method == "stock-watson" and lags is not None
    source = ("all" if published else "stable") if factors_from is None else factors_from
    used = _sources(sample, r, rows, source)
    factors = principal_components(sample.values[:, used], r).factors
    window, apart = usual_window(lags, factors), method.startswith("yamamoto")
    own = rows if known is None else np.array([known])

    @cache
    def judged(start: int, stop: int) -> tuple[Null, float]:
        """Return the limit for a series that spans these rows, and by how much it exceeds that."""
        edge = 0 if stop - start == len(factors) else max(2, math.floor(trim * (stop - start)))
        some = np.unique((own - start).clip(edge, stop - start - edge))
        null = Null(1 if apart else r, stop - start, some if known is None else None)
        if lags is not None or method not in _EXCESS:
            return null, 1.0
        return null, _EXCESS[method](sample.values[start:stop], factors[start:stop], some, window)

    table = []
    for y in (panel.values - np.nanmean(panel.values, axis=0))[sample.kept].T:
        before, count = np.cumsum(~np.isnan(y)), (~np.isnan(y)).sum()
        least = max(r + 2, math.floor(trim * count) * (known is None))
        if not len(some := own[(before[own - 1] >= least) & (count - before[own - 1] >= least)]):
            table.append((np.nan, np.nan, None))
            continue
        path = _METHODS[method](y, factors, some, window)
        null, excess = judged(*((0, len(y)) if fill == CLASSICAL else _span(y)))
        p_value = null.p_value(path.max() / excess)
        p_value = 1 - (1 - p_value) ** r if apart else p_value
        table.append((path.max(), p_value, sample.dates[some[path.argmax()]]))
    out = pd.DataFrame(table, panel.columns, ["statistic", "p_value", "date"])
    out.attrs.update(n_factors=r, factors_from=list(panel.columns[used]))
    _warn_of_spillover(
        out["p_value"], used, factors, rows, isinstance(source, str) and source == "stable"
    )
    if fdr is not None:
        tested = out["p_value"].dropna()
        out["q_value"] = pd.Series(stats.false_discovery_control(tested), tested.index)
        out["breaks"] = out["q_value"] <= fdr
    return out


def _span(y: np.ndarray) -> tuple[int, int]:
    """Return the rows that a series spans, widened to tenths so that many series share them."""
    seen, step = np.flatnonzero(~np.isnan(y)), math.ceil(len(y) / 10)
    return int(seen[0] // step * step), int(len(y) - (len(y) - 1 - seen[-1]) // step * step)


def _sources(sample: Sample, count: int, rows: np.ndarray, source: Names) -> np.ndarray:
    panel, n = sample.panel, len(sample.panel.columns)
    if isinstance(source, str) and source in ("stable", "all"):
        return np.ones(n, bool) if source == "all" else stable_series(sample.values, count, rows)
    used = np.isin(range(n), [panel.position(x, "factors_from") for x in as_names(source)])
    check_enough_series(count + 1, used.sum(), "factors_from")
    return used


def _warn_of_spillover(
    p_values: pd.Series, used: np.ndarray, factors: np.ndarray, rows: np.ndarray, chosen: bool
) -> None:
    """Breaks in the series behind the factors make the other series seem to break."""
    rejected = (p_values < 0.05).to_numpy()
    if chosen and used.mean() <= CORE + 0.01:
        cause = "Most series seem to break at some date, which leaves few to judge them by"
    elif chosen and used.mean() < 0.75 and _covariance_breaks(factors, rows):
        cause = "The factors of the series that look stable change, as if those broke alike"
    elif rejected[used].mean() > 0.1 + used.sum() ** -0.5:
        cause = f"{rejected[used].mean():.0%} of the series behind the factors are rejected at 5%"
    else:
        return
    mend = "See break_test." if chosen else "Try factors_from='stable'."
    warn(
        f"{cause}. The factors may hold a break themselves, so that stable series are rejected and "
        f"broken ones are not. {mend}",
        FitWarning,
    )


def _covariance_breaks(factors: np.ndarray, rows: np.ndarray) -> bool:
    some = rows[(rows > factors.shape[1]) & (rows < len(factors) - factors.shape[1])]
    null = Simulated(bootstrap_ratios(factors, some))
    return null.p_value(likelihood_ratios(factors, some).max()) < 0.02
