"""A fit as a VAR in factors."""

from typing import NamedTuple

import numpy as np

from bayesdfm.aliases import Date
from bayesdfm.core.protocols import Parametric, Refittable, SampledVAR, State
from bayesdfm.core.results.base import Result, state_of
from bayesdfm.errors import SpecificationError, check_count
from bayesdfm.primitives.dynamics import var
from bayesdfm.primitives.regression.components import signs
from bayesdfm.primitives.statespace.linear import LinearParameters
from bayesdfm.primitives.statespace.parameters import given_factors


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


def point_form(state: State, lags: int | None) -> Form:
    """Return the form of a point estimate, fitting a VAR of order `lags` if it has none."""
    if isinstance(state, Parametric):
        return Form(state.constant_sets(1)[0], state.factors)
    if lags is None:
        raise SpecificationError("A PCA fit has no VAR, so lags must give its order.")
    periods, r = state.factors.shape
    check_count("lags", lags, 0, (periods - r - 1) // (r + 1))
    return Form(given_factors(state.structure.values(), state.factors, lags), state.factors)


def checked_state(fit: Result, lags: int | None, date: Date | None) -> State:
    """Refuse what has no linear VAR, and arguments that do not suit the fit."""
    if not isinstance(fit, Result) or not isinstance(state_of(fit), Refittable | SampledVAR):
        raise SpecificationError(
            "fit must be a result of PCA, TwoStep, EM, FAVAR or a linear Bayesian model, not "
            f"{type(fit).__name__}."
        )
    state = state_of(fit)
    if lags is not None and isinstance(state, Parametric):
        raise SpecificationError("lags is for PCA. This fit has a VAR of its own.")
    if date is not None and not state.structure.varies:
        raise SpecificationError("date is for fits whose loadings or volatility change.")
    return state
