"""What a break does to forecasts from the factors (Stock and Watson, 2009)."""

import numpy as np
import pandas as pd

from bayesdfm import check
from bayesdfm.aliases import Date, Table
from bayesdfm.analysis.breaks.dating import factors_within_regimes
from bayesdfm.analysis.breaks.sample import components, standardised
from bayesdfm.data.calendar.lookup import locate
from bayesdfm.errors import SpecificationError
from bayesdfm.primitives.components.extraction import principal_components
from bayesdfm.primitives.regression.least_squares import residuals_on

_WAYS = ["split_coefficients", "split_factors"]


def split_sample_forecasts(
    data: Table,
    *,
    date: Date,
    n_factors: int | None = None,
    horizon: int = 4,
    own_lags: int = 4,
    fill: str = "expected",
    robust: bool = True,
) -> pd.DataFrame:
    """Compare, within the sample, forecasts that allow for a break with those that do not.

    Each series' mean over the next `horizon` periods is regressed on the factors and on its own
    latest values. No such mean spans the break.

    Parameters
    ----------
    data : DataFrame, shape (T, n)
    date : date
        The first period after the break.
    n_factors : int, optional
        By default the choice of IC2 within regimes.
    horizon, own_lags : int
    fill, robust
        As in `break_test`.

    Returns
    -------
    DataFrame, one row per series
        For ``before`` and ``after``: the ``rmse`` of the whole sample's equation, in the input's
        units; and over its square, the mean squared error with ``split_coefficients``, and with
        ``split_factors`` too. A split equation has more parameters, so the first is at most one.

    References
    ----------
    - Stock and Watson (2009), Forecasting in dynamic factor models subject to structural
      instability, in The Methodology and Practice of Econometrics, 173.

    Examples
    --------
    >>> X = bd.remove_outliers(bd.datasets.fred_md().loc["1985":"2019"])
    >>> table = bd.split_sample_forecasts(X, date="2000-01", n_factors=4)
    >>> table.loc["INDPRO", "after"].index.tolist()
    ['rmse', 'split_coefficients', 'split_factors']
    """
    check.count("horizon", horizon, 1)
    check.count("own_lags", own_lags)
    sample = components(data, n_factors, fill, robust)
    (panel, kept, values, _), r = sample, n_factors or factors_within_regimes(sample)
    row, periods = locate(panel.index, date, "date"), len(panel.index)
    if min((kept < row).sum(), (kept >= row).sum()) < (needed := horizon + 2 * (own_lags + r) + 4):
        raise SpecificationError(f"date={date} needs at least {needed} periods on each side.")
    sides, (whole, split) = [slice(0, row), slice(row, periods)], np.full((2, periods, r), np.nan)
    whole[kept] = principal_components(values, r).factors
    for side in (kept < row, kept >= row):
        split[kept[side]] = principal_components(standardised(values[side]), r).factors
    table = []
    for _, y in panel.frame().items():
        later = [y.iloc[x].rolling(horizon).mean().shift(-horizon) for x in sides]
        own = np.array([y.shift(k) for k in range(own_lags)]).reshape(own_lags, periods).T
        table.append(_errors(np.concatenate(later), own, whole, split, row))
    columns = pd.MultiIndex.from_product([["before", "after"], ["rmse", *_WAYS]])
    return pd.DataFrame(table, panel.columns, columns)


def _errors(
    y: np.ndarray, own: np.ndarray, whole: np.ndarray, split: np.ndarray, row: int
) -> list[float]:
    used, out = ~np.isnan(y + own.sum(axis=1) + whole[:, 0]), []
    left = np.full(len(y), np.nan)
    left[used] = residuals_on(np.c_[own, whole][used], y[used])
    for side in (used & (np.arange(len(y)) < row), used & (np.arange(len(y)) >= row)):
        if side.sum() <= own.shape[1] + whole.shape[1] + 2:
            out += [np.nan] * 3
            continue
        base = np.mean(left[side] ** 2)
        each = [np.mean(residuals_on(np.c_[own, x][side], y[side]) ** 2) for x in (whole, split)]
        out += [np.sqrt(base), *(x / base for x in each)]
    return out
