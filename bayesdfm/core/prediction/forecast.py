"""Predictions with their uncertainty, in the input's units or in levels."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from numbers import Real
from statistics import NormalDist
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy import special

from bayesdfm import check, plots
from bayesdfm.aliases import Axes, Date, Label, Name, Names, Table
from bayesdfm.core.drawing import canvas_for
from bayesdfm.core.prediction.levels import FORMS, Joint, restated
from bayesdfm.data.frames import as_names
from bayesdfm.data.transforms import How
from bayesdfm.errors import SpecificationError

_Ends = TypeVar("_Ends", np.ndarray, pd.DataFrame, pd.Series)
Threshold = float | Mapping[Any, float] | pd.Series
_Mean = TypeVar("_Mean", pd.DataFrame, pd.Series)


def tails(prob: float) -> list[float]:
    """Return the two quantile levels of an equal-tailed interval."""
    check.between("prob", prob, 0, 1)
    return [(1 - prob) / 2, (1 + prob) / 2]


def normal_interval(mean: _Ends, sd: ArrayLike | pd.DataFrame, prob: float) -> tuple[_Ends, _Ends]:
    """Return the equal-tailed interval of a normal distribution."""
    width = NormalDist().inv_cdf(tails(prob)[1]) * np.asarray(sd)
    return mean - width, mean + width


def normal_widths(variance: np.ndarray, prob: float) -> np.ndarray:
    """Return the widths of such intervals."""
    return 2 * NormalDist().inv_cdf(tails(prob)[1]) * np.sqrt(variance)


def sample_widths(draws: np.ndarray, prob: float) -> np.ndarray:
    """Return the widths of equal-tailed intervals, from draws along the first axis."""
    return np.ptp(np.quantile(draws, tails(prob), axis=0), axis=0)


class Spread(NamedTuple):
    """Draws along the first axis, or else the standard deviation of a normal distribution."""

    draws: np.ndarray | None = None
    sd: np.ndarray | float = 0.0
    simulate: Callable[[], np.ndarray] | None = None  # gives that distribution's joint draws

    def select(self, where: tuple[slice | int, ...]) -> "Spread":
        """Index the dimensions of the prediction."""
        if self.draws is None:
            return Spread(sd=np.asarray(self.sd)[where])
        return Spread(draws=self.draws[(slice(None), *where)])


class Cells(NamedTuple):
    """Predicted cells (rows, columns), with any joint draws (D, rows, columns)."""

    mean: np.ndarray
    draws: np.ndarray

    def with_spread(self) -> tuple[np.ndarray, Spread]:
        """Return the means, and the draws as their uncertainty."""
        return self.mean, Spread(draws=self.draws)


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Generic[_Mean]):
    """A forecast or nowcast, with one row per period.

    Attributes
    ----------
    mean : DataFrame or Series
        In the input's units.
    """

    mean: _Mean
    _: KW_ONLY
    _spread: Spread
    _history: _Mean  # what has been released
    _joint: Joint | None = None
    _slower: Mapping[Name, pd.Period] = field(default_factory=dict)  # anchors of such columns
    _units: str = "Units of the data"
    _leads: np.ndarray | None = (
        None  # of a nowcast: the rows from the data's last to each one's end
    )

    def interval(self, prob: float = 0.9) -> tuple[_Mean, _Mean]:
        """Return the lower and upper ends of the equal-tailed interval, shaped like `mean`."""
        if self._spread.draws is None:
            return normal_interval(self.mean, self._spread.sd, prob)
        lower, upper = np.quantile(self._spread.draws, tails(prob), axis=0)
        return 0 * self.mean + lower, 0 * self.mean + upper

    def probability(
        self, *, below: Threshold | None = None, above: Threshold | None = None
    ) -> _Mean:
        """Return the chance that each value is `below` a threshold, `above` one, or in between.

        A threshold is a number in the forecast's units, or a mapping from series to one; series
        that it lacks get NaN. The result is shaped like `mean`.
        """
        if below is None and above is None:
            raise SpecificationError("Pass below, above or both.")
        high = np.inf if below is None else self._threshold("below", below)
        low = -np.inf if above is None else self._threshold("above", above)
        if np.any(np.greater_equal(low, high)):
            raise SpecificationError(
                "Nothing is both below and above those. Make below the larger."
            )
        mean, (draws, sd, _) = self.mean.to_numpy(), self._spread
        if draws is not None:
            chance = ((draws > low) & (draws < high)).mean(axis=0)
        else:
            upper, lower = (special.ndtr((x - mean) / np.where(sd, sd, 1.0)) for x in (high, low))
            chance = np.where(sd, upper - lower, (mean > low) & (mean < high))
        return 0 * self.mean + np.where(np.isnan(low) | np.isnan(high), np.nan, chance)

    def draws(self) -> xr.DataArray:
        """Return joint draws (sample, time), with ``series`` too if `mean` is a table.

        Use them for events that span periods or series, such as two falls in a row.
        """
        mean, values = pd.DataFrame(self.mean), self._spread.draws
        if values is None and self._spread.simulate:
            values = self._spread.simulate()
        if values is None:
            if self._joint is None:
                raise SpecificationError("This forecast has intervals, but no joint distribution.")
            whole, drawn = self._joint()
            rows = whole.index[len(whole) - drawn.shape[1] :].get_indexer(mean.index)
            drawn = drawn[:, rows][..., whole.columns.get_indexer(mean.columns)]
            values = np.where(rows[:, None] < 0, mean.to_numpy(), drawn)
        coords: dict[str, object] = {"time": mean.index.rename("time")}
        if isinstance(self.mean, pd.DataFrame):
            coords["series"] = mean.columns.to_numpy(dtype=object)
        values = values.reshape(-1, *self.mean.shape) + 0 * self.mean.to_numpy()
        return xr.DataArray(values, coords, ("sample", *coords), "draws")

    def in_levels(self, levels: Table, how: How) -> "Forecast[_Mean]":
        """Undo the transformation along simulated paths, from each series' last known level.

        Parameters
        ----------
        levels : DataFrame or Series
            The untransformed data, of one frequency. Series that it lacks are left out.
        how : name, FRED-MD code, or a mapping from series to one
            What was given to `transform`.
        """
        return self._restated(levels, how, None)

    def as_published(
        self, form: str, how: How, *, levels: Table | None = None
    ) -> "Forecast[_Mean]":
        """Restate the prediction as statistical offices do, along joint simulated paths.

        Parameters
        ----------
        form : {"annualised", "year-on-year", "annual-growth", "annual-average"}
            Percent growth on the period before at an annual rate, or on a year before. The last
            two have a row for each whole calendar year: the growth of its average level, and that
            average.
        how : name, FRED-MD code, or a mapping from series to one
            What was given to `transform`.
        levels : DataFrame or Series, optional
            As in `in_levels`. Growth on the period before needs none to give other growth rates.
        """
        check.choice("form", form, FORMS)
        return self._restated(levels, how, form)

    def _threshold(self, argument: str, given: Threshold) -> np.ndarray:
        names = pd.DataFrame(self.mean).columns
        each = (
            dict(given) if isinstance(given, Mapping | pd.Series) else dict.fromkeys(names, given)
        )
        for name, value in each.items():
            check.choice(argument, name, names)
            if not isinstance(value, Real) or np.isnan(float(value)):
                raise SpecificationError(f"{argument} must be a number, not {value!r}.")
        return np.array([each.get(name, np.nan) for name in names], dtype=float)

    def _restated(self, levels: Table | None, how: How, form: str | None) -> "Forecast[_Mean]":
        if self._joint is None:
            raise SpecificationError("This forecast is not of transformed data.")
        tables = pd.DataFrame(self.mean), pd.DataFrame(self._history)
        mean, draws, history = restated(*tables, self._joint, self._slower, levels, how, form)
        units = FORMS.get(form or "", "Level")
        if isinstance(self.mean, pd.Series):
            spread = Spread(draws=draws[..., 0])
            return Forecast(
                mean.iloc[:, 0], _spread=spread, _history=history.iloc[:, 0], _units=units
            )
        return Forecast(mean, _spread=Spread(draws=draws), _history=history, _units=units)

    def plot(
        self,
        *,
        series: Names | None = None,
        history: int = 24,
        ax: Axes = None,
        start: Date | None = None,
        end: Date | None = None,
        recessions: Table | None = None,
    ) -> "plots.Figure":
        """Draw a fan chart, with 50%, 70% and 90% intervals.

        Parameters
        ----------
        series : name or list of names, optional
            By default the first twelve.
        history : int
            How many released periods to show, unless there is a `start`.
        ax, start, end, recessions : optional
            As in `Result.plot`.
        """
        check.count("history", history)
        mean = pd.DataFrame(self.mean)
        names = mean.columns[:12] if series is None else as_names(series)
        for name in names:
            check.choice("series", name, mean.columns)
        bands = {prob: [pd.DataFrame(x) for x in self.interval(prob)] for prob in (0.9, 0.7, 0.5)}
        canvas, released = canvas_for(ax, start, end, recessions), pd.DataFrame(self._history)
        shown = history if start is None else None
        return plots.forecasts.fan_chart(canvas, mean[names], bands, released, shown, self._units)

    def __repr__(self) -> str:
        if isinstance(self.mean, pd.DataFrame):
            return f"Forecast with mean\n{self.mean}"
        lower, upper = self.interval()
        table = pd.DataFrame({"mean": self.mean, "5%": lower, "95%": upper})
        known = self._history.dropna().index
        shown = table.loc[known[-2:][0] :] if len(known) else table
        return f"Forecast of {self.mean.name}\n{shown}"


def stretched(
    nowcast: Forecast[pd.Series], factor: Callable[[int, Label], float]
) -> Forecast[pd.Series]:
    """Scale each unreleased period's spread, by a function of its lead and the last release."""
    if nowcast._leads is None:
        raise SpecificationError("Recalibrate a nowcast as it is, before restating it.")
    mean, released = nowcast.mean, nowcast._history.dropna().index[-1]
    factors = np.ones(len(mean))
    factors[mean.index > released] = [
        factor(x, released) for x in nowcast._leads[mean.index > released]
    ]
    draws = mean.to_numpy() + (nowcast.draws().to_numpy() - mean.to_numpy()) * factors
    spread = (
        Spread(draws)
        if nowcast._spread.draws is not None
        else Spread(sd=nowcast._spread.sd * factors)
    )
    return replace(nowcast, _spread=spread, _joint=lambda: (mean.to_frame(), draws[..., None]))


def draws_of(forecast: object) -> np.ndarray | None:
    """Return the draws behind a forecast's intervals, unless these are normal."""
    return forecast._spread.draws if isinstance(forecast, Forecast) else None
