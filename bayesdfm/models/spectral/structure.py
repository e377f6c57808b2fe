"""Estimates that are fixed linear filters of the scaled data."""

import zlib
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from bayesdfm.core.balanced import BalancedStructure
from bayesdfm.core.protocols import Fitted, Refit
from bayesdfm.core.saving.fields import saved_as
from bayesdfm.primitives.components.stand_in import fit_gap_model
from bayesdfm.primitives.components.stock_watson import CLASSICAL, Rounds, prefilled
from bayesdfm.primitives.dynamics.var import lag_matrix
from bayesdfm.primitives.spectral import spectra
from bayesdfm.primitives.spectral.block_vars import one_sided_filters
from bayesdfm.primitives.statespace.linear import LinearParameters

_REFIT_ORDERINGS = 4


@dataclass(frozen=True, eq=False, kw_only=True)
class SpectralStructure(BalancedStructure):
    """A lag-window estimate of the spectrum."""

    n_shocks: int
    window: int
    kernel: str
    fitted: np.ndarray  # (T, n) the `counted` cells behind it, which an update leaves

    @cached_property
    def sample(self) -> np.ndarray:
        """The stand-in (T, n) for those, whose spectrum is taken."""
        return self.standing_in(self.fitted)

    def grid(self) -> spectra.Band:
        """Return the frequencies at which the window determines the spectrum."""
        return spectra.fourier_grid(self.window)

    def lag_weights(self) -> np.ndarray:
        """Return the kernel's weights on the autocovariances."""
        return spectra.lag_weights(self.kernel, self.window, len(self.fitted))

    def eigenpairs(self, rule: spectra.Band, count: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """Return the leading dynamic eigenvalues and eigenvectors; by default one per shock."""
        count = count or self.n_shocks
        return spectra.leading_eigenpairs(self.sample, self.lag_weights(), rule.frequencies, count)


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
class ReconstructionState(Fitted):
    """Components, and what they and their lags reconstruct."""

    structure: BalancedStructure
    factors: np.ndarray  # (T, r)
    loadings: np.ndarray  # (n, r * (lags + 1))
    reconstruction: np.ndarray  # (T, n) scaled

    @property
    def common(self) -> np.ndarray:
        return self.structure.in_units(self.reconstruction)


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

    def moving_average(self) -> LinearParameters:
        return _as_parameters(self.responses, self.structure.values() - self.predicted(0))

    def refitter(self) -> Refit:
        return partial(_refit, replace(self.structure, fitted=np.zeros(0)), len(self.filters) - 1)


def _as_parameters(responses: np.ndarray, noise: np.ndarray) -> LinearParameters:
    (_, n, q), variance = responses.shape, np.nanmean(noise**2, axis=0).clip(1e-8)
    return LinearParameters(
        np.hstack(list(responses)), np.zeros((n, 0)), variance, np.zeros((q, 0)), np.eye(q)
    )


def _refit(
    structure: SpectralStructure, lags: int, values: np.ndarray, _: object
) -> LinearParameters:
    """A few orderings do here, and differ from one panel to the next."""
    if structure.gap_model is None:
        fitted = prefilled(values, structure.n_shocks, CLASSICAL, Rounds.START)
        structure = replace(structure, fitted=fitted)
    else:
        model = fit_gap_model(values, len(structure.gap_model.transition), centred=False)[0]
        structure = replace(structure, fitted=values, gap_model=model)
    filled = structure.completed(structure.fitted)[0]
    rule, rng = structure.grid(), np.random.default_rng(zlib.crc32(filled[0].round(3).tobytes()))
    pairs = structure.eigenpairs(rule)
    orders = [rng.permutation(values.shape[1]) for _ in range(_REFIT_ORDERINGS)]
    filters, responses = one_sided_filters(structure.sample, *pairs, rule, lags, orders)
    return _as_parameters(responses, values - _filtered(_filtered(filled, filters), responses.mT))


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
    lag_tests: np.ndarray | None = None  # (n, 3) those of `bootstrap_tests`, which then replace it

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
