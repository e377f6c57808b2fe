"""Estimates that are fixed linear filters of the scaled data."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesdfm.core.balanced import BalancedStructure
from bayesdfm.core.protocols import Fitted
from bayesdfm.core.saving.fields import saved_as
from bayesdfm.primitives.dynamics.var import lag_matrix
from bayesdfm.primitives.spectral import spectra


@dataclass(frozen=True, eq=False, kw_only=True)
class SpectralStructure(BalancedStructure):
    """A lag-window estimate of the spectrum."""

    n_shocks: int
    window: int
    kernel: str
    fitted: np.ndarray  # (T, n) the scaled and filled data behind it, which an update leaves

    def grid(self) -> spectra.Band:
        """Return the frequencies at which the window determines the spectrum."""
        return spectra.fourier_grid(self.window)

    def lag_weights(self) -> np.ndarray:
        """Return the kernel's weights on the autocovariances."""
        return spectra.lag_weights(self.kernel, self.window, len(self.fitted))

    def eigenpairs(self, rule: spectra.Band, count: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """Return the leading dynamic eigenvalues and eigenvectors; by default one per shock."""
        count = count or self.n_shocks
        return spectra.leading_eigenpairs(self.fitted, self.lag_weights(), rule.frequencies, count)


@dataclass(frozen=True, eq=False)
class TwoSidedState(Fitted):
    """The projection on the leads and lags of the dynamic principal components."""

    structure: SpectralStructure
    factors: np.ndarray  # (T, q) static components of the projection
    loadings: np.ndarray  # (n, q)
    index_weights: np.ndarray  # (n,)
    projection: np.ndarray = saved_as("common")  # (T, n) scaled

    @property
    def common(self) -> np.ndarray:
        return self.structure.in_units(self.projection)


@dataclass(frozen=True, eq=False)
class GeneralizedState(Fitted):
    """``factors = data @ weights``."""

    structure: SpectralStructure
    weights: np.ndarray  # (n, r)
    loadings: np.ndarray  # (n, r)

    @cached_property
    def factors(self) -> np.ndarray:
        return self.structure.filled() @ self.weights


@dataclass(frozen=True, eq=False)
class OneSidedState(Fitted):
    """Shocks from present and past data, and the responses to them."""

    structure: SpectralStructure
    filters: np.ndarray  # (lags + 1, n, q)
    responses: np.ndarray  # (horizons, n, q)
    loadings: np.ndarray  # (n, q) the responses on impact

    @cached_property
    def factors(self) -> np.ndarray:
        """The shocks (T, q)."""
        return _filtered(self.structure.filled(), self.filters)

    @property
    def common(self) -> np.ndarray:
        return self.structure.in_units(self.predicted(0))

    def predicted(self, horizon: int) -> np.ndarray:
        """Return each period's prediction (T, n) of the scaled data, `horizon` periods later."""
        return _filtered(self.factors, self.responses[horizon:].mT)


@dataclass(frozen=True, eq=False)
class LagState(Fitted):
    """Regressions on ``factors = data @ weights`` and their lags."""

    structure: BalancedStructure
    lags: int
    weights: np.ndarray  # (n, r)
    loadings: np.ndarray  # (n, r * (lags + 1))
    standard_errors: np.ndarray  # of those; NaN for lags that were dropped
    static_loadings: np.ndarray  # (n, r) without the lags
    wald: np.ndarray  # (n,) the statistic that the lags are zero

    @cached_property
    def factors(self) -> np.ndarray:
        return self.structure.filled() @ self.weights

    @property
    def common(self) -> np.ndarray:
        return self.structure.in_units(self.regressions()[1])

    def regressions(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the scaled fits (T, n) on the current factors, and on their lags too."""
        past = lag_matrix(np.pad(self.factors, ((self.lags, 0), (0, 0))), self.lags)
        whole = np.hstack([self.factors, past]) @ self.loadings.T
        return self.factors @ self.static_loadings.T, whole


def _filtered(x: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """Return the sum over k of ``x[t - k] @ taps[k]``."""
    out = np.zeros((len(x), taps.shape[2]))
    for k, tap in enumerate(taps[: len(x)]):
        out[k:] += x[: len(x) - k] @ tap
    return out
