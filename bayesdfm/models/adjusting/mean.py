"""The mean that each series moves around."""

from dataclasses import dataclass

import numpy as np

from bayesdfm.data.panel import Panel
from bayesdfm.models.adjusting.tail import BOUND
from bayesdfm.primitives.components.extraction import principal_components
from bayesdfm.primitives.components.stock_watson import Rounds


def short_sample_errors(
    panel: Panel, values: np.ndarray, shortest: int, corrected: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return how far (n,) the means of scaled series with few periods are off, for their dates.

    The second array has the standard errors (n,) of the means that are so mended, and else zeros.
    A series that spans under `shortest` periods, and under nine tenths of the panel, is regressed
    on the first principal component of the others. That component's own noise flattens the slope,
    unless it is `corrected`, to at most twice its size.
    """
    periods, n = values.shape
    spans = (~np.isnan(values)).sum(axis=0) * panel.lengths
    short = spans < min(shortest, 0.9 * periods)
    shifts, errors = np.zeros((2, n))
    others = ~short & ~np.isin(range(n), panel.indirect)
    if short.any() and others.any():
        bounded = values[:, others].clip(-BOUND, BOUND)
        found = principal_components(bounded, 1, rounds=Rounds.START)
        factor, loadings = found.factors[:, 0], found.loadings[:, 0]
        left = np.nanvar(bounded - np.outer(factor, loadings), axis=0)
        left *= len(left) / max(len(left) - 1, 1)
        noise = loadings**2 @ left / (loadings @ loadings) ** 2
        for i in np.flatnonzero(short).tolist():
            x = panel.added_up(i, factor - factor.mean())
            x, y = (
                x[~np.isnan(values[:, i])],
                values[~np.isnan(values[:, i]), i].clip(-BOUND, BOUND),
            )
            spread = x.var(ddof=1)
            if corrected and i not in panel.indirect:  # a slower series averages the noise away
                spread = max(spread - noise, spread / 2)
            spread = max(spread, 1e-12)
            covariance = np.cov(x, y)[0, 1]
            shifts[i] = x.mean() * covariance / spread
            unexplained = np.var(y - x * covariance / spread, ddof=1)
            leverage = x.mean() ** 2 * x.var(ddof=1) / spread**2
            errors[i] = np.sqrt(unexplained * (1 + leverage) / len(x))
    return shifts, errors


@dataclass(frozen=True)
class Mean:
    """A constant, or with a `window` the mean of so many earlier periods."""

    window: int | None = None

    def start(self, values: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """Return the means (n,) that hold until a full window exists."""
        seen = (x[~np.isnan(x)] for x in values.T)
        return np.array([x[: self._count(lengths[i])].mean() for i, x in enumerate(seen)])

    def path(self, values: np.ndarray, start: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """Return the means (T, n), each from earlier periods only."""
        mean = np.tile(start, (len(values), 1))
        for i, series in enumerate(values.T):
            if window := self._count(lengths[i]):
                seen = ~np.isnan(series)
                sums, earlier = np.r_[0, np.cumsum(series[seen])], np.cumsum(seen) - seen
                full = earlier[earlier >= window]
                mean[earlier >= window, i] = (sums[full] - sums[full - window]) / window
        return mean

    def _count(self, length: float) -> int | None:
        """Return the number of observations in the window, of a series with so long periods."""
        return max(2, int(self.window // length)) if self.window and length > 1 else self.window
