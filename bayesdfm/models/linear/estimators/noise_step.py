"""EM's step for the autoregressions of the noise."""

import numpy as np

from bayesdfm.primitives.dynamics.var import ar_rows, partial_from_ar
from bayesdfm.primitives.statespace.noise import noise_predictors
from bayesdfm.primitives.statespace.observations import Observations

MAX_NOISE_AR = 0.9999  # of a partial autocorrelation


class Groups:
    """Each series' regular cells, and then each kind of irregular ones."""

    def __init__(self, data: Observations) -> None:
        n, self.order = len(data.counts), len(data.lagged) - 1
        self.kinds, self.lags = data.kind_series, data.kind_lags
        self.terms = max(self.order + 1, self.lags.shape[1])
        self.series = np.r_[np.arange(n), self.kinds]
        self.counts = np.r_[data.counts, np.bincount(data.cell_kind, minlength=len(self.kinds))]
        self.cells = self.by_series(self.counts)
        # An infinite gap starts a series.
        self.gaps = np.where(self.lags[:, -1] > 0, self.lags[:, -1], np.inf)

    def by_series(self, values: np.ndarray) -> np.ndarray:
        """Add up one number per group."""
        return np.bincount(self.series, values)

    def predictors(self, ar: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the weights of each group's errors, and their variances over the shock's."""
        n = len(ar)
        weights, inflation = np.zeros((len(self.series), self.terms)), np.ones(len(self.series))
        weights[:, 0], weights[:n, 1 : self.order + 1] = 1.0, -ar
        if self.order == 1:
            rho = ar[self.kinds, 0]
            weights[n:, 1] = -(rho**self.gaps)
            inflation[n:] = (1 - weights[n:, 1] ** 2) / (1 - rho**2)
        elif len(self.kinds):
            found = noise_predictors(self.kinds, self.lags, ar)[0]
            weights[n:, : self.lags.shape[1]], inflation[n:] = found[:, :-1], found[:, -1]
        return weights, inflation


def admissible(ar: np.ndarray) -> np.ndarray:
    """Return the nearest stationary autoregressions (n, p)."""
    return ar_rows(partial_from_ar(ar).clip(-MAX_NOISE_AR, MAX_NOISE_AR))


def update_noise(
    groups: Groups, squares: np.ndarray, ar: np.ndarray, free: np.ndarray, floor: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return new AR terms and variances, given the noise's cross products (groups, terms, terms).

    Each `free` partial autocorrelation takes a Newton step, which is kept only where it helps.
    """

    def profile(partial: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        weights, inflation = groups.predictors(ar_rows(partial))
        errors = np.einsum("ga,gab,gb->g", weights, squares, weights)
        total = groups.by_series(errors / inflation)
        variance = np.maximum(total / groups.cells, floor)
        cost = total / variance + groups.cells * np.log(variance)
        return cost + groups.by_series(groups.counts * np.log(inflation)), variance

    partial = partial_from_ar(ar)
    for lag, unit in enumerate(np.eye(groups.order)):
        step = 1e-3 * (1 - np.abs(partial[:, lag]))
        below, best, above = (profile(partial + h * np.outer(step, unit))[0] for h in (-1, 0, 1))
        curvature = np.maximum((above - 2 * best + below) / step**2, 0.1 * groups.cells)
        start, move = partial, np.outer((below - above) / (2 * step) / curvature, unit) * free
        for share in (1.0, 0.3, 0.03):
            trial = (start + share * move).clip(-MAX_NOISE_AR, MAX_NOISE_AR)
            cost = profile(trial)[0]
            partial, best = np.where((cost < best)[:, None], trial, partial), np.minimum(cost, best)
    return ar_rows(partial), profile(partial)[1]
