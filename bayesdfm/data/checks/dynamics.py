"""Whether series wander or trend, and whether they are seasonal."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayesdfm.data.calendar.periods import as_periods, is_daily, periods_per_year, unit_of
from bayesdfm.data.checks.scores import clipped, mean_of, ratio

WANDERS = 16.0  # names four random walks in five
_SEASONAL_SHARE, _SEASONAL_CHANCE = 0.25, 1e-5


class Dynamics(NamedTuple):
    """Of each series (k,). The last three are net of its seasons, if it has them."""

    seasonal: np.ndarray
    count: np.ndarray  # type: ignore[assignment]
    movement: np.ndarray  # its mean squared change over its variance; two for white noise
    slowness: np.ndarray  # Breitung's (2002) variance ratio: 0.1 for a line, near 0 if stationary

    def wanders(self, most: float | np.ndarray = WANDERS) -> np.ndarray:
        """Mark the series that trend or have a unit root.

        Count times movement is the statistic of Sargan and Bhargava (1983). Its median under a
        random walk is 8, and 26 rejects one at 5%. Noise around a trend hides from it.
        """
        smooth = (self.movement * self.count < most) & (self.movement < most / 60)
        return smooth | self.trends()

    def trends(self) -> np.ndarray:
        """Mark those of which a steady drift is nearly all."""
        return (self.slowness > 0.075 + 0.3 / self.count.clip(1)) & (self.count >= 16)


def dynamics(values: np.ndarray, dates: pd.Index) -> Dynamics:
    """Measure (T, k) series of one frequency."""
    x = clipped(values)
    seasonal = np.zeros(x.shape[1], dtype=bool)
    for seasons in _seasons(dates):
        share, chance, net = _seasonality(x, seasons)
        found = (share > _SEASONAL_SHARE) & (chance < _SEASONAL_CHANCE)
        x[:, found], seasonal = net[:, found], seasonal | found
    count, variance = (~np.isnan(x)).sum(axis=0), mean_of(x**2)
    sums = np.nancumsum(x, axis=0) + 0 * x
    slowness = ratio(mean_of(sums**2), variance * count**2)
    return Dynamics(seasonal, count, ratio(mean_of(np.diff(x, axis=0) ** 2), variance), slowness)


def _seasons(dates: pd.Index) -> list[np.ndarray]:
    """Number each row's place in its year, and for days in its week too."""
    yearly = periods_per_year(dates)
    if yearly < 2:
        return []
    if yearly <= 12 or not unit_of(dates):
        return [np.arange(len(dates)) % int(yearly)] if yearly.is_integer() else []
    days = as_periods(dates).asfreq("D", "E")
    parts = min(round(yearly), 52)
    weeks = ((days.day_of_year.to_numpy() - 1) * parts // 364).clip(max=parts - 1)
    coarse = [weeks // 4] * (parts > 30)  # where a smooth pattern shows better
    return [*[days.day_of_week.to_numpy()] * is_daily(dates), *coarse, weeks]


def _seasonality(x: np.ndarray, seasons: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the seasons' share of variance, the chance of so much, and the series without them.

    The test is on what the last value does not predict, and so is the share in a persistent series.
    """
    persistence = ratio(mean_of(x[1:] * x[:-1]), mean_of(x**2)).clip(0, 1)
    surprises = x[1:] - persistence * x[:-1]
    (whole, _, net), (share, chance, _) = _by_season(x, seasons), _by_season(surprises, seasons[1:])
    return np.where(persistence > 0.5, np.fmax(whole, share), whole), chance, net


def _by_season(x: np.ndarray, seasons: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Regress on the seasons: the adjusted R-squared, the F test's p-value and the residuals."""
    dummies, seen = np.eye(seasons.max(initial=0) + 1)[seasons], ~np.isnan(x)
    x, counts = x - mean_of(x), dummies.T @ seen
    net = x - (dummies.T @ np.where(seen, x, 0) / counts.clip(1))[seasons]
    used, left = (counts > 0).sum(axis=0), ratio(mean_of(net**2), mean_of(x**2)).clip(0, 1)
    free = np.where(counts.sum(axis=0) >= 2 * used, counts.sum(axis=0) - used, 0)
    chance = special.betainc(free.clip(1) / 2, (used - 1).clip(1) / 2, left)
    return 1 - left * ratio(free + used - 1, free), chance, net
