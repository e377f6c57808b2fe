"""Predictions with their uncertainty."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from bayesdfm.data.panel import as_names
from bayesdfm.data.transforms import How
from bayesdfm.errors import SpecificationError, check_between, check_choice, check_count
from bayesdfm.results.levels import Joint, paths_in_levels

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def tails(prob: float) -> list[float]:
    """Return the two quantile levels of an equal-tailed interval."""
    check_between("prob", prob, 0, 1)
    return [(1 - prob) / 2, (1 + prob) / 2]


def normal_interval(mean: Any, sd: Any, prob: float) -> tuple[Any, Any]:
    """Return the equal-tailed interval of a normal distribution."""
    width = NormalDist().inv_cdf(tails(prob)[1]) * sd
    return mean - width, mean + width


class Spread(NamedTuple):
    """Draws along the first axis, or else the standard deviation of a normal distribution."""

    draws: np.ndarray | None = None
    sd: np.ndarray | float = 0.0

    def select(self, where: Any) -> Spread:
        """Index the dimensions of the prediction."""
        if self.draws is None:
            return Spread(sd=np.asarray(self.sd)[where])
        return Spread(draws=self.draws[(slice(None), *where)])


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """A forecast or nowcast, with one row per period.

    Attributes
    ----------
    mean : DataFrame or Series
        In the input's units.
    """

    mean: pd.DataFrame | pd.Series
    _: KW_ONLY
    _spread: Spread
    _history: pd.DataFrame | pd.Series  # what has been released
    _joint: Joint | None = None

    def interval(self, prob: float = 0.9) -> tuple[Any, Any]:
        """Return the lower and upper ends of the equal-tailed interval, shaped like `mean`."""
        if self._spread.draws is None:
            return normal_interval(self.mean, self._spread.sd, prob)
        lower, upper = np.quantile(self._spread.draws, tails(prob), axis=0)
        return 0 * self.mean + lower, 0 * self.mean + upper

    def in_levels(self, levels: Any, how: How) -> Forecast:
        """Undo the transformation along simulated paths, from each series' last known level.

        Parameters
        ----------
        levels : DataFrame or Series
            The untransformed data, of one frequency. Series that it lacks are left out.
        how : name, FRED-MD code, or a mapping from series to one
            What was given to `transform`.
        """
        if self._joint is None:
            raise SpecificationError("This forecast is not of transformed data.")
        mean, draws, history = paths_in_levels(
            pd.DataFrame(self.mean), pd.DataFrame(self._history), self._joint, levels, how
        )
        if isinstance(self.mean, pd.Series):
            mean, draws, history = mean.iloc[:, 0], draws[..., 0], history.iloc[:, 0]
        return Forecast(mean, _spread=Spread(draws=draws), _history=history)

    def plot(self, *, series: Any = None, history: int = 24) -> Figure:
        """Draw a fan chart, with 50%, 70% and 90% intervals.

        Parameters
        ----------
        series : name or list of names, optional
            By default the first twelve.
        history : int
            How many released periods to show.
        """
        from bayesdfm.plots.forecasts import fan_chart

        check_count("history", history)
        mean = pd.DataFrame(self.mean)
        names = mean.columns[:12] if series is None else as_names(series)
        for name in names:
            check_choice("series", name, mean.columns)
        bands = {prob: [pd.DataFrame(x) for x in self.interval(prob)] for prob in (0.9, 0.7, 0.5)}
        return fan_chart(mean[names], bands, pd.DataFrame(self._history), history)

    def __repr__(self) -> str:
        if isinstance(self.mean, pd.DataFrame):
            return f"Forecast with mean\n{self.mean}"
        lower, upper = self.interval()
        table = pd.DataFrame({"mean": self.mean, "5%": lower, "95%": upper})
        shown = table.loc[self._history.dropna().index[-2:][0] :]
        return f"Forecast of {self.mean.name}\n{shown}"
