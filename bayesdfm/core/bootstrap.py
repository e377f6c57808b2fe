"""Simulate panels from a frequentist fit, and estimate its parameters again."""

import numpy as np

from bayesdfm.core.forms import Form, on_series
from bayesdfm.core.protocols import Refit
from bayesdfm.core.structure import Structure
from bayesdfm.primitives.dynamics import var
from bayesdfm.primitives.dynamics.var import run_ar, run_var
from bayesdfm.primitives.statespace.linear import LinearParameters
from bayesdfm.primitives.statespace.parameters import MAX_ROOT, scaled
from bayesdfm.primitives.statespace.windows import as_matrix, windows_in
from bayesdfm.streams import fixed_generator

_BURN = 100


def with_noise_ar(form: Form, structure: Structure) -> Form:
    """Give white noise the first autocorrelation that its residuals have."""
    if form.parameters.noise_ar.size:
        return form
    residuals = _noise(form, structure)
    squares = np.nansum(residuals**2, axis=0).clip(1e-12)
    rho = np.nansum(residuals[1:] * residuals[:-1], axis=0) / squares
    return form._replace(parameters=_with_ar(form.parameters, rho.clip(-0.99, 0.99)))


class Design:
    """A fit's innovations, ready to be resampled by date.

    The VAR is cleared of its least-squares bias, before simulating and after (Kilian, 1998).
    """

    def __init__(self, structure: Structure, refit: Refit, form: Form) -> None:
        self.panel, self.standardize = structure.panel, structure.standardize
        self.refit, self.fitted = refit, form.parameters
        form, r = with_noise_ar(form, structure), form.factors.shape[1]
        self.noise = form.parameters
        self.lags = self.fitted.coefficients.shape[1] // r
        self.shocks = _rescaled(form.residuals()[self.lags :], self.fitted.shock)
        residuals = _noise(form, structure)
        p = len(terms := self.noise.noise_ar.T)
        fresh = residuals[p:] - sum(x * residuals[p - k - 1 : -k - 1] for k, x in enumerate(terms))
        count = (~np.isnan(fresh)).sum(axis=0).clip(1)
        fresh = fresh - np.nansum(fresh, axis=0) / count
        spread = np.sqrt(np.nansum(fresh**2, axis=0) / count)
        self.fresh = fresh / np.where((count > 10) & (spread > 0), spread, np.nan)
        self.bias = self._bias()
        self.coefficients = self._corrected(self.fitted.coefficients)

    def replicate(self, seeds: list[np.random.SeedSequence]) -> list[LinearParameters]:
        """Return an estimate for each seed, on the scale of the fit's standardised data."""
        found = [self._estimate(self._panel(np.random.default_rng(seed))) for seed in seeds]
        return [x._replace(coefficients=self._corrected_like(x)) for x in found]

    def _factors(
        self, coefficients: np.ndarray, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        periods = len(self.panel.index) + _BURN
        shocks = self.shocks[rng.integers(len(self.shocks), size=(periods, count))]
        return run_var(coefficients, shocks)

    def _bias(self) -> np.ndarray:
        paths = self._factors(self.fitted.coefficients, 200, fixed_generator())[_BURN:]
        estimates = [var.fit_var(x - x.mean(axis=0), self.lags)[0] for x in paths.swapaxes(0, 1)]
        return np.mean(estimates, axis=0) - self.fitted.coefficients

    def _corrected(self, coefficients: np.ndarray, bias: np.ndarray | None = None) -> np.ndarray:
        """Take out as much of the bias as leaves the VAR stationary."""
        for share in np.linspace(1, 0, 11):
            trial = coefficients - share * (self.bias if bias is None else bias)
            if var.spectral_radius(trial) < MAX_ROOT:
                break
        return trial

    def _corrected_like(self, estimate: LinearParameters) -> np.ndarray:
        """Correct a VAR whose factors are another rotation of the fit's."""
        r = len(estimate.shock)
        ours, theirs = (x.loadings.reshape(-1, r) for x in (self.fitted, estimate))
        basis = np.linalg.lstsq(ours, theirs, rcond=None)[0]
        bias = np.linalg.pinv(basis) @ self.bias @ np.kron(np.eye(self.lags), basis)
        return self._corrected(estimate.coefficients, bias)

    def _panel(self, rng: np.random.Generator) -> np.ndarray:
        factors = self._factors(self.coefficients, 1, rng)
        noise = self.fresh[rng.integers(len(self.fresh), size=len(factors))]
        noise[np.isnan(noise)] = rng.standard_normal(np.isnan(noise).sum())
        noise *= np.sqrt(self.noise.noise_variance)
        noise = run_ar(self.noise.noise_ar, noise)
        values = on_series(factors, self.fitted.loadings)[..., 0] + noise
        for i, weights in self.panel.sums.items():
            matrix = as_matrix(weights, len(values) - _BURN)
            values[_BURN:, i] = (
                matrix @ np.pad(values[:, i], (matrix.shape[1], 0))[-matrix.shape[1] :]
            )
        return np.where(np.isnan(self.panel.values), np.nan, values[_BURN:])

    def _estimate(self, values: np.ndarray) -> LinearParameters:
        mean, scale = self.panel.holding(values).moments(self.standardize)
        found = self.refit((values - mean) / scale, scaled(self.fitted, 1 / scale))
        if not found.noise_ar.size:
            found = _with_ar(found, self.noise.noise_ar[:, 0])
        return scaled(found, scale)


def _with_ar(parameters: LinearParameters, rho: np.ndarray) -> LinearParameters:
    """Make white noise AR(1), with the same variance."""
    variance = parameters.noise_variance * (1 - rho**2)
    return parameters._replace(noise_ar=rho[:, None], noise_variance=variance)


def _rescaled(residuals: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Give residuals the model's covariance: those of smoothed factors are too small."""
    left = np.linalg.svd(residuals - residuals.mean(axis=0), full_matrices=False)[0]
    root = var.leading_root(covariance, len(covariance))
    turn = np.linalg.svd(left.T @ residuals @ np.linalg.pinv(root).T)
    return np.sqrt(len(left)) * left @ turn[0] @ turn[2] @ root.T


def _noise(form: Form, structure: Structure) -> np.ndarray:
    """Return the residuals (T, n). Quarterly ones are never adjacent; cumulated sums have none."""
    common = on_series(form.factors[:, None], form.parameters.loadings)[..., 0]
    common[:, list(windows_in(structure.panel.sums))] = np.nan
    return structure.values() - common
