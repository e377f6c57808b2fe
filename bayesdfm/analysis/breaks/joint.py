"""Tests for a break in many loadings at once."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayesdfm import check, plots
from bayesdfm.aliases import Axes, Date, Label, Table
from bayesdfm.analysis.breaks import likelihood, statistics
from bayesdfm.analysis.breaks.common import Null, Simulated, usual_window
from bayesdfm.analysis.breaks.sample import candidates, components
from bayesdfm.core.drawing import canvas_for
from bayesdfm.errors import FitWarning, SpecificationError, warn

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
        The statistic at every candidate date.
    """

    method: str
    statistic: float
    p_value: float
    date: Label
    n_factors: int
    path: pd.Series = field(repr=False)
    _critical: float = field(repr=False)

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
) -> BreakTest:
    """Test for a large break in many loadings at once, which shows up as extra factors.

    Parameters
    ----------
    data : DataFrame, shape (T, n)
        It is standardised. Periods with too few series to tell the factors are left out.
    method : {"chen-dolado-gonzalo", "han-inoue", "bai-duan-han"}
        A Wald test of the first factor's regression on the others (2014); an LM test of all the
        factors' second moments (2015); or a likelihood ratio test of those (2024), which has the
        most power. A change in the factors' own covariance looks the same to all three.
    n_factors : int, optional
        Of the whole sample, the extra ones included. By default the choice of IC2.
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
    """
    check.choice("method", method, [*_MOMENTS, "bai-duan-han"])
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
