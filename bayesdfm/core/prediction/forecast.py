"""Predictions with their uncertainty, in the input's units or in levels."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from statistics import NormalDist
from typing import Generic, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesdfm import check, plots
from bayesdfm.aliases import Names, Table
from bayesdfm.data import mixed
from bayesdfm.data.calendar.periods import as_periods
from bayesdfm.data.frames import as_frame, as_names
from bayesdfm.data.transforms import How, steps_of, to_levels
from bayesdfm.errors import DataError, SpecificationError, listed

# Gives the data with every missing and future cell at its mean, and joint draws of its last rows.
Joint = Callable[[], tuple[pd.DataFrame, np.ndarray]]


def paths_in_levels(
    mean: pd.DataFrame, released: pd.DataFrame, joint: Joint, levels: Table, how: How
) -> tuple[pd.DataFrame, np.ndarray, pd.DataFrame]:
    """Return the mean level in the rows of `mean`, its draws, and the known levels."""
    known = as_frame(levels)
    names = mean.columns.intersection(known.columns, sort=False)
    if names.empty:
        raise DataError(f"levels has none of the forecast's series, {listed(mean.columns)}.")
    known = known[names]
    if known.index.dtype != mean.index.dtype:
        frequencies = [getattr(x.index, "freqstr", " ")[0] for x in (mean, known)]
        if sorted(frequencies) not in (["M", "Q"], ["Q", "Q"]):
            raise DataError(f"levels must be dated like {mean.index[0]}, not {known.index[0]}.")
        known = mixed.in_last_months(known)
        if frequencies[0] == "Q":
            known = known.set_axis(mixed.as_quarters(known.index, as_periods(mean.index).freqstr))
    whole, drawn = joint()
    out, history = np.full((len(drawn), len(mean), len(names)), np.nan), {}
    for k, name in enumerate(names):
        column, level = whole[name], known[name].dropna()
        paths = np.tile(column.to_numpy(), (len(drawn), 1))
        paths[:, -drawn.shape[1] :] = drawn[..., whole.columns.get_loc(name)]
        dates, paths = column.index[column.notna()], paths[:, column.notna()]
        level = level.loc[: released[name].last_valid_index()]  # later ones would be outcomes
        earlier = level.index[level.index < dates[0]][-2:]
        paths = np.pad(paths, ((0, 0), (len(earlier), 0)), constant_values=np.nan)
        dates = earlier.append(dates)
        paths = to_levels(paths, level.reindex(dates).to_numpy(), steps_of(name, how))
        if np.isnan(paths[:, -1]).any():
            raise DataError(f"levels has too few values of series '{name}' to start from.")
        places = dates.get_indexer(mean.index)
        out[:, places >= 0, k], history[name] = paths[:, places[places >= 0]], level
    return pd.DataFrame(out.mean(axis=0), mean.index, names), out, pd.DataFrame(history)


_Ends = TypeVar("_Ends", np.ndarray, pd.DataFrame, pd.Series)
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

    def interval(self, prob: float = 0.9) -> tuple[_Mean, _Mean]:
        """Return the lower and upper ends of the equal-tailed interval, shaped like `mean`."""
        if self._spread.draws is None:
            return normal_interval(self.mean, self._spread.sd, prob)
        lower, upper = np.quantile(self._spread.draws, tails(prob), axis=0)
        return 0 * self.mean + lower, 0 * self.mean + upper

    def in_levels(self, levels: Table, how: How) -> "Forecast[_Mean]":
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
        tables = pd.DataFrame(self.mean), pd.DataFrame(self._history)
        mean, draws, history = paths_in_levels(*tables, self._joint, levels, how)
        if isinstance(self.mean, pd.Series):
            spread = Spread(draws=draws[..., 0])
            return Forecast(mean.iloc[:, 0], _spread=spread, _history=history.iloc[:, 0])
        return Forecast(mean, _spread=Spread(draws=draws), _history=history)

    def plot(self, *, series: Names | None = None, history: int = 24) -> "plots.Figure":
        """Draw a fan chart, with 50%, 70% and 90% intervals.

        Parameters
        ----------
        series : name or list of names, optional
            By default the first twelve.
        history : int
            How many released periods to show.
        """
        check.count("history", history)
        mean = pd.DataFrame(self.mean)
        names = mean.columns[:12] if series is None else as_names(series)
        for name in names:
            check.choice("series", name, mean.columns)
        bands = {prob: [pd.DataFrame(x) for x in self.interval(prob)] for prob in (0.9, 0.7, 0.5)}
        return plots.forecasts.fan_chart(mean[names], bands, pd.DataFrame(self._history), history)

    def __repr__(self) -> str:
        if isinstance(self.mean, pd.DataFrame):
            return f"Forecast with mean\n{self.mean}"
        lower, upper = self.interval()
        table = pd.DataFrame({"mean": self.mean, "5%": lower, "95%": upper})
        known = self._history.dropna().index
        shown = table.loc[known[-2:][0] :] if len(known) else table
        return f"Forecast of {self.mean.name}\n{shown}"


def draws_of(forecast: object) -> np.ndarray | None:
    """Return the draws behind a forecast's intervals, unless these are normal."""
    return forecast._spread.draws if isinstance(forecast, Forecast) else None
