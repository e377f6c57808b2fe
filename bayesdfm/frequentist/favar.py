"""The factor-augmented VAR."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from bayesdfm.data.panel import as_names
from bayesdfm.errors import SpecificationError, check_count, check_flag, listed
from bayesdfm.frequentist.linear_start import regress, variance_floor
from bayesdfm.frequentist.models import TwoStep
from bayesdfm.frequentist.structure import check_enough_series, duplicate_faults
from bayesdfm.primitives.dynamics import var
from bayesdfm.primitives.dynamics.var import damped
from bayesdfm.primitives.regression.components import principal_components, signs, within_range
from bayesdfm.primitives.statespace.linear import LinearParameters
from bayesdfm.results.base import factor_names
from bayesdfm.results.linear import FAVARResult
from bayesdfm.results.linear_setup import LinearSetup

MAX_ROOT = 0.999


@dataclass(frozen=True)
class FAVAR:
    """A VAR in principal components and observed series (Bernanke, Boivin and Eliasz, 2005).

    Parameters
    ----------
    observed : series name, or list of them
        Series that are factors themselves, such as a policy rate. They come last.
    n_factors : int
        The number of unobserved factors.
    lags : int
    slow : list of series, optional
        Series that do not respond to the observed ones' shocks within the period. Their components
        clear the factors of that response, which identifies the shocks.
    standardize : bool
        Centre and scale each series. False does neither.
    """

    observed: Any
    _: KW_ONLY
    n_factors: int = 3
    lags: int = 1
    slow: Sequence[Any] | None = None
    standardize: bool = True

    def __post_init__(self) -> None:
        check_count("n_factors", self.n_factors, 1)
        check_count("lags", self.lags, 1)
        check_flag("standardize", self.standardize)
        for name in ("observed", "slow")[: 1 + (self.slow is not None)]:
            names = tuple(as_names(getattr(self, name)))
            if not names or len(set(names)) < len(names):
                raise SpecificationError(f"{name} must name one or more different series.")
            object.__setattr__(self, name, names)
        if both := [name for name in self.slow or () if name in self.observed]:
            raise SpecificationError(f"Series {listed(both)} cannot be both observed and slow.")

    def fit(self, data: Any) -> FAVARResult:
        """Estimate in two steps from (T, n) data, with NaN for missing cells."""
        model = TwoStep(
            self.n_factors + len(self.observed), lags=self.lags, standardize=self.standardize
        )
        record = model._set_up(data, None, "Factor-augmented VAR", recognise=False).record
        names = [*factor_names(self.n_factors), *map(str, self.observed)]
        if len(set(names)) < len(names):
            raise SpecificationError(
                f"Rename the observed series: the factors are {listed(names)}."
            )
        settings = {
            "factor_names": names,
            "observed": [record.panel.position(x, "observed") for x in self.observed],
            "slow": [record.panel.position(x, "slow") for x in self.slow or ()],
        }
        if self.slow:
            check_enough_series(self.n_factors, len(self.slow), "slow")
        setup = LinearSetup(record.extended(settings))
        result = FAVARResult(setup.record.extended({}, favar_parameters(setup, 500)._asdict()))
        return result._reported(duplicate_faults(record.panel))


def favar_parameters(setup: LinearSetup, fills: int) -> LinearParameters:
    """Estimate, with at most `fills` rounds for gaps."""
    values, observed, slow = setup.values(), setup["observed"], setup["slow"]
    count = setup["n_factors"] - len(observed)
    filled = within_range(principal_components(values, setup["n_factors"], fills).filled, values)
    rest, policy = np.delete(filled, observed, axis=1), filled[:, observed]
    if slow:
        factors = principal_components(rest, count).factors
        both = np.hstack([principal_components(filled[:, slow], count).factors, policy])
        factors = factors - policy @ np.linalg.lstsq(both, factors, rcond=None)[0][count:]
    else:
        left = rest - policy @ np.linalg.lstsq(policy, rest, rcond=None)[0]
        factors = principal_components(left, count).factors
    factors = factors / factors.std(axis=0) * signs(rest.T @ factors)
    fitted = given_factors(values, np.hstack([factors, policy]), setup["lags"])
    fitted.loadings[observed] = np.eye(setup["n_factors"])[count:]
    return fitted


def given_factors(values: np.ndarray, factors: np.ndarray, lags: int) -> LinearParameters:
    """Return the least-squares parameters, with white noise, for known (T, r) factors."""
    loadings, residuals = regress(values, factors, np.ones((values.shape[1], factors.shape[1])))
    variance = np.maximum(np.nanmean(residuals**2, axis=0), variance_floor(values) / 100)
    coefficients, shock = var.fit_var(factors, lags)
    shock *= (len(factors) - lags) / max(1, len(factors) - lags - coefficients.shape[1])
    no_ar = np.zeros((len(variance), 0))
    return LinearParameters(loadings, no_ar, variance, damped(coefficients, MAX_ROOT), shock)
