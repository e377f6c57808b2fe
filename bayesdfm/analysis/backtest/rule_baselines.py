"""Harding and Pagan's dating and Sahm's rule, as rivals in a backtest of recessions."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesdfm import check
from bayesdfm.aliases import Name
from bayesdfm.analysis.backtest.vintages import Vintage
from bayesdfm.analysis.rules import SAHM_THRESHOLD, harding_pagan, sahm_rule
from bayesdfm.core.dating import reference_indicator
from bayesdfm.data.calendar.periods import period_holding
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


def rules_for(baselines: Mapping[str, Name], columns: pd.Index) -> dict[str, Rule]:
    """Check the `baselines` of a backtest of recessions."""
    for name, series in baselines.items():
        check.choice("A baseline", name, ["Harding-Pagan", "Sahm"])
        check.choice(f"The series of {name}", series, columns)
    return {name: Rule(name, series) for name, series in baselines.items()}
