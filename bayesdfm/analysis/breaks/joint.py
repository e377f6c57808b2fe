"""Tests for a break in many loadings at once."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayesdfm import check, plots
from bayesdfm.aliases import Axes, Date, Label, Name, Table
from bayesdfm.analysis.breaks import likelihood, statistics, windows
from bayesdfm.analysis.breaks.common import Null, Simulated, usual_window
from bayesdfm.analysis.breaks.sample import Sample, candidates, components, standardised
from bayesdfm.core.drawing import canvas_for
from bayesdfm.core.options import warn_unused
from bayesdfm.core.structure import factor_names
from bayesdfm.errors import FitWarning, SpecificationError, warn
from bayesdfm.primitives.components.counting import default_factors

_MOMENTS = {
    "chen-dolado-gonzalo": statistics.chen_dolado_gonzalo,
    "han-inoue": statistics.han_inoue,
}
_BLIND = 2.0  # the critical value, times this, is more than a break can give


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
        The statistic at every candidate date; for a test by windows, at each one's first period.
    old_factors, r2 : DataFrame or None
        For ``"new-factor"``: the factors (T, r) by the earlier loadings, and the share of each
        series that they explain ``before`` and ``after`` the date, around its earlier mean.
    """

    method: str
    statistic: float
    p_value: float
    date: Label
    n_factors: int
    path: pd.Series = field(repr=False)
    _critical: float = field(repr=False)
    old_factors: pd.DataFrame | None = field(default=None, repr=False)
    r2: pd.DataFrame | None = field(default=None, repr=False)

    def plot(
        self,
        *,
        ax: Axes = None,
        start: Date | None = None,
        end: Date | None = None,
        recessions: Table | None = None,
    ) -> "plots.Figure":
        """Draw `path`, with the critical value at 5%."""
        title = f"{self.method.title()} statistic by date of the break"
        return plots.responses.statistic_path(
            canvas_for(ax, start, end, recessions), self.path, self._critical, self.date, title
        )


def break_test(
    data: Table,
    *,
    method: str = "chen-dolado-gonzalo",
    n_factors: int | None = None,
    date: Date | None = None,
    trim: float = 0.15,
    lags: int | None = None,
    fill: str = "expected",
    robust: bool = True,
    target: Name = None,
    horizon: int = 1,
) -> BreakTest:
    """Test for a large break in many loadings at once, which shows up as extra factors.

    Parameters
    ----------
    data : DataFrame, shape (T, n)
        It is standardised. Periods with too few series to tell the factors are left out.
    method : {"chen-dolado-gonzalo", "han-inoue", "bai-duan-han", "new-factor", "corradi-swanson"}
        A Wald test of the first factor's regression on the others (2014); an LM test of all the
        factors' second moments (2015); or a likelihood ratio test of those (2024), which has the
        most power. A change in the factors' own covariance looks the same to all three.
        The fourth asks if a factor has appeared since `date` (Stock and Watson, 2012), and the
        last if the loadings and the forecasts of a `target` are stable (2014).
    n_factors : int, optional
        Of the whole sample, the extra ones included. By default the choice of IC2. For
        ``"new-factor"``, those before `date`.
    date : date, optional
        The first period after the break. If it is unknown, the largest statistic is tested.
    trim : float
        The share of periods at each end where no break is sought.
    lags : int, optional
        In the first two's Newey-West variance; by default they grow with the factors' persistence.
    fill : str
        As in `PCA`.
    robust : bool
        Leave out, with a warning, any period so wild that it makes a factor by itself.
        ``fill="stock-watson"`` keeps every period.
    target : series name, optional
    horizon : int
        For ``"corradi-swanson"``: the series that is forecast, and how many periods ahead.

    Notes
    -----
    Without a `date`, the largest statistic over the middle 70% of the sample is tested. Its p-value
    comes from 40,000 simulated paths of the limiting process on the sample's own grid. The
    likelihood ratio's comes from 999 paths of a VAR in the factors, with shocks resampled in short
    blocks, so it is at least 0.001.

    Corradi and Swanson's statistic is the largest over the windows, not their mean, in which early
    and late ones cancel; its p-value comes from shuffled blocks.

    For ``"new-factor"`` the factors from before `date` are carried on, as ``old_factors``, with
    each series' ``r2``. The first component's share of what they leave is set against that in other
    windows of the same length. Corradi and Swanson's test sets the factors' covariance with the
    target's future, in each half-length window, against the whole sample's.

    Persistent noise looks like factors too, so the default count filters it. A period is wild if it
    holds over half of a factor.

    References
    ----------
    - Bai, Duan and Han (2024), The likelihood ratio test for structural changes in factor models,
      arXiv 2206.08052.
    - Chen, Dolado and Gonzalo (2014), Detecting big structural breaks in large factor models, J.
      Econometrics 180, 30.
    - Han and Inoue (2015), Tests for parameter instability in dynamic factor models, Econometric
      Theory 31, 1117.
    - Stock and Watson (2012) and Corradi and Swanson (2014), as Doz and Fuleky (2019) describe
      them.

    Examples
    --------
    >>> data = bd.simulate.forni("M1", n_series=50, seed=1).data
    >>> data.iloc[100:, :25] = data.iloc[100:, 25:].to_numpy()  # new loadings from row 100
    >>> print(bd.break_test(data).p_value < 0.01)
    True
    """
    check.choice("method", method, [*_MOMENTS, "bai-duan-han", "new-factor", "corradi-swanson"])
    if method == "corradi-swanson":
        warn_unused(f"on {method}", date=(date, None), trim=(trim, 0.15))
        return _of_forecasts(components(data, n_factors, fill, robust), target, horizon, lags)
    warn_unused(f"on {method}", target=(target, None), horizon=(horizon, 1))
    if method == "new-factor":
        warn_unused(f"on {method}", lags=(lags, None), trim=(trim, 0.15))
        return _of_a_new_factor(components(data, n_factors or 1, fill, robust), date, n_factors)
    regression = method == "chen-dolado-gonzalo"
    sample = components(data, n_factors, fill, robust, least=1 + regression)
    factors = sample.factors
    (periods, r), (rows, known) = factors.shape, candidates(sample, date, trim)
    if method != "han-inoue" and min(rows[0], periods - rows[-1]) <= r - regression:
        raise SpecificationError(
            f"Too few periods lie beside the break for {r} factors. Raise trim."
        )
    if method in _MOMENTS:
        lags, freedom = usual_window(lags, factors), r - 1 if regression else r * (r + 1) // 2
        found = _MOMENTS[method](factors, rows, lags)
        null: Null | Simulated = Null(freedom, periods, rows if known is None else None)
    else:
        if lags is not None:
            raise SpecificationError(
                "lags is not for method='bai-duan-han', which has a bootstrap."
            )
        found = likelihood.likelihood_ratios(factors, rows)
        tried = rows if known is None else np.array([known])
        null = Simulated(likelihood.bootstrap_ratios(factors, tried))
    path = pd.Series(found, sample.dates[rows], name="statistic")
    place = int(path.argmax() if known is None else known - rows[0])
    value = float(path.iloc[place])
    p_value, critical = null.p_value(value), null.critical()
    # A break inflates the Newey-West variance too, so the statistic stays below about T / lags.
    if lags is not None and p_value > 0.05 and periods / (lags + 1) < _BLIND * critical:
        warn(
            f"With {r} factors, {periods} periods and {lags} lags this test has little power "
            "against any break, so its p-value is no sign of stability. Use "
            "method='bai-duan-han'.",
            FitWarning,
        )
    return BreakTest(method, value, p_value, path.index[place], r, path, critical)


def _of_a_new_factor(sample: Sample, date: Date | None, count: int | None) -> BreakTest:
    if date is None:
        raise SpecificationError("method='new-factor' needs date, the first of the later periods.")
    row = int(candidates(sample, date, 0.15)[1] or 0)
    count = count or max(1, default_factors(standardised(sample.values[:row])))
    factors, left = windows.old_factors(sample, row, count)
    firsts, shares = windows.largest_shares(factors, left, row, date)
    later, names = np.arange(len(left)) >= row, sample.panel.columns
    values, noise = (pd.DataFrame(x, columns=names) for x in (sample.values, left))
    values = (values - values[~later].mean()) / values[~later].std()
    r2 = 1 - (noise**2).groupby(later).mean() / (values**2).groupby(later).mean()
    null, path = Simulated(shares[1:]), pd.Series(shares, sample.dates[firsts], name="statistic")
    return BreakTest(
        "new-factor", float(shares[0]), null.p_value(shares[0]), sample.dates[row], count,
        path[firsts <= row].sort_index(), null.critical(),
        old_factors=pd.DataFrame(factors, sample.dates, factor_names(count)),
        r2=r2.T.set_axis(["before", "after"], axis=1),
    )  # fmt: skip


def _of_forecasts(sample: Sample, target: Name, horizon: int, lags: int | None) -> BreakTest:
    if target is None:
        raise SpecificationError("method='corradi-swanson' needs target, the series to forecast.")
    check.count("horizon", horizon, 0, len(sample.kept) // 4)
    i, r = sample.panel.position(target, "target"), sample.factors.shape[1]
    later = sample.panel.padded(horizon)[sample.kept + horizon, i]
    if (used := ~np.isnan(later)).sum() < 10 * r + 10:
        raise SpecificationError(f"Series '{target}' has too few values for {r} factors.")
    found, draws = windows.rolling_distances(sample.factors[used], later[used], lags)
    path = pd.Series(found, sample.dates[used][: len(found)], name="statistic")
    null, value, date = Simulated(draws), float(found.max()), path.index[int(found.argmax())]
    return BreakTest("corradi-swanson", value, null.p_value(value), date, r, path, null.critical())
