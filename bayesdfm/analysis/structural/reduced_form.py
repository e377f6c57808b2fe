"""A fit as a VAR in factors, with draws of it from the posterior or the bootstrap."""

from typing import Any, NamedTuple

import numpy as np

from bayesdfm.errors import SpecificationError, check_count
from bayesdfm.frequentist.favar import given_factors
from bayesdfm.primitives.dynamics import var
from bayesdfm.primitives.regression.components import signs
from bayesdfm.primitives.statespace.linear import LinearParameters
from bayesdfm.results.linear import EMResult, FAVARResult, TwoStepResult
from bayesdfm.results.linear_posterior import LinearPosterior
from bayesdfm.results.pca import PCAResult
from bayesdfm.results.posterior_paths import paths
from bayesdfm.results.posterior_setup import frozen
from bayesdfm.results.setup import Setup


class Form(NamedTuple):
    """Parameters for the standardised series, with the factors (T, r) that go with them."""

    parameters: LinearParameters
    factors: np.ndarray

    def residuals(self) -> np.ndarray:
        """Return the VAR's innovations (T, r), which are zero while it lacks lags."""
        coefficients, r = self.parameters.coefficients, self.factors.shape[1]
        lags = coefficients.shape[1] // r
        errors = self.factors[lags:] - var.lag_matrix(self.factors, lags) @ coefficients.T
        return np.pad(errors, ((lags, 0), (0, 0)))

    def stacked_loadings(self) -> np.ndarray:
        """Return the loadings on each lag one below the other, shape (n * terms, r)."""
        return self.parameters.loadings.reshape(-1, self.factors.shape[1])

    def impact(self, n_shocks: int) -> np.ndarray:
        """Return the (r, q) effects of the shocks that matter most to the series.

        They are principal components of the series' innovations, not of the factors', and so do
        not depend on how the factors are rotated.
        """
        root = var.leading_root(self.parameters.shock, self.factors.shape[1])
        effects = self.stacked_loadings() @ root
        turn = np.linalg.svd(effects, full_matrices=False)[2][:n_shocks].T
        return root @ turn * signs(effects @ turn)


def point_form(fit: Any, lags: int | None) -> Form:
    """Return the form of a frequentist fit."""
    if isinstance(fit, PCAResult):
        if lags is None:
            raise SpecificationError("A PCA fit has no VAR, so lags must give its order.")
        periods, r = fit.factors.shape
        check_count("lags", lags, 0, (periods - r - 1) // (r + 1))
        factors = fit._record.arrays["factors"]
        return Form(given_factors(Setup(fit._record).values(), factors, lags), factors)
    return Form(fit._setup.parameters(), fit.factors.to_numpy())


def posterior_forms(fit: LinearPosterior, draws: int, row: int | None) -> list[Form]:
    """Return a form per draw, with any drift and volatility at one row, or else at their mean."""
    setup = fit._setup
    found = paths(setup, fit._thin(draws), setup.values(), 6, ["mean"])
    return [Form(frozen(x, row), path.factors[:, : setup["n_factors"]]) for x, (path,) in found]


def check_fit(fit: Any, lags: int | None, date: Any) -> int:
    """Refuse what has no linear VAR, and return the number of shocks that the fit has."""
    if not isinstance(fit, PCAResult | TwoStepResult | EMResult | FAVARResult | LinearPosterior):
        raise SpecificationError(
            "fit must be a result of PCA, TwoStep, EM, FAVAR or a linear Bayesian model, not "
            f"{type(fit).__name__}."
        )
    if lags is not None and not isinstance(fit, PCAResult):
        raise SpecificationError("lags is for PCA. This fit has a VAR of its own.")
    if date is not None and not getattr(getattr(fit, "_setup", None), "varies", False):
        raise SpecificationError("date is for fits whose loadings or volatility change.")
    settings = fit._record.settings
    return (
        sum(q for _, _, q in settings["blocks"]) if "blocks" in settings else settings["n_factors"]
    )
