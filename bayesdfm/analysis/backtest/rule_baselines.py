"""Harding and Pagan's dating, Sahm's rule and a probit, as rivals in a backtest of recessions."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special

from bayesdfm import check
from bayesdfm.aliases import Name, Table
from bayesdfm.analysis.backtest.vintages import Vintage
from bayesdfm.analysis.rules import SAHM_THRESHOLD, harding_pagan, sahm_rule
from bayesdfm.core.dating import reference_indicator
from bayesdfm.data.calendar.periods import future_index, period_holding, periods_per_year
from bayesdfm.data.frames import as_frame


class Rule(NamedTuple):
    """A rule, and the series whose changes or growth rates it adds up."""

    name: str
    series: Name

    def verdict(self, known: Vintage, period: Any) -> float:
        """Return one for recession, else zero. After the series' end its last verdict holds."""
        level = as_frame(known.series(self.series)).iloc[:, 0].fillna(0).cumsum()
        if self.name == "Sahm":
            calls = sahm_rule(level) >= SAHM_THRESHOLD
        else:
            calls = reference_indicator(harding_pagan(np.exp(level / 100)), level.index) == 1
        if isinstance(period, pd.Period):
            period = period_holding(level.index[0], period)
        return float(calls.loc[:period].iloc[-1])


class Probit(NamedTuple):
    """A probit on the latest values of leading indicators (Estrella and Mishkin, 1998)."""

    leading: Table

    def chance(self, index: pd.Index, period: Any, reference: Table, within: bool) -> float:
        """Fit one horizon on the periods known so far, but for the last year: dates come late."""
        x = as_frame(self.leading, index).loc[: index[-1]].reindex(index).ffill().to_numpy()
        steps = int(getattr(gap := period - index[-1], "n", gap))
        steps = int((future_index(index, steps) <= period).sum()) if steps > 0 else steps
        dated = reference_indicator(reference, index)
        dated.iloc[-round(periods_per_year(index)) :] = np.nan
        y = (dated.rolling(steps).max() if within and steps > 0 else dated).shift(-steps).to_numpy()
        used = ~np.isnan(y) & ~np.isnan(x).any(axis=1)
        x = np.c_[np.ones(len(x)), (x - x[used].mean(axis=0)) / x[used].std(axis=0)]
        signed = (2 * y[used, None] - 1) * x[used]
        found = optimize.minimize(  # the slight ridge only keeps separated samples finite
            lambda b: b @ b / 200 - special.log_ndtr(signed @ b).sum(), np.zeros(x.shape[1])
        )
        return float(special.ndtr(x[-1] @ found.x))


def happened(reference: Table, periods: pd.Index) -> float:
    """Return one if any of the periods is in recession, zero if none is, and else NaN."""
    flags = reference_indicator(reference, periods)
    return 1.0 if (flags == 1).any() else float(flags.max(skipna=False))


def rules_for(baselines: Mapping[str, Name], columns: pd.Index) -> dict[str, Rule]:
    """Check the `baselines` of a backtest of recessions."""
    for name, series in baselines.items():
        check.choice("A baseline", name, ["Harding-Pagan", "Sahm"])
        check.choice(f"The series of {name}", series, columns)
    return {name: Rule(name, series) for name, series in baselines.items()}
