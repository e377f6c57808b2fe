"""The linear model's likelihood, for PyMC models of one's own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from bayesdfm.aliases import Aggregation, Table, Tables, Tensor
from bayesdfm.core.options import check_option
from bayesdfm.core.structure import factor_names
from bayesdfm.data import mixed
from bayesdfm.errors import SpecificationError
from bayesdfm.models.linear.bayesian.distribution import drawn_panel
from bayesdfm.models.linear.filtering import period_terms
from bayesdfm.models.linear.kernels import PLAIN
from bayesdfm.models.linear.structure import LinearStructure
from bayesdfm.primitives.statespace.linear import LinearParameters, covariance_loglikelihood
from bayesdfm.primitives.statespace.observations import Observations
from bayesdfm.primitives.statespace.parameters import as_system
from bayesdfm.sampling.observed import observed
from bayesdfm.sampling.ops import loglikelihood


def marginal_loglikelihood(
    data: Table,
    *,
    loadings: Tensor,
    noise_sd: Tensor,
    var_coefficients: Tensor = None,
    shock_covariance: Tensor = None,
    noise_ar: Tensor = None,
    quarterly: Table | None = None,
    slower: Tables | None = None,
    aggregation: Aggregation = "growth",
) -> Tensor:
    """Return the log-likelihood with the factors integrated out, for ``pm.Potential``.

    The result is a PyTensor scalar with a gradient. It is -inf where the dynamics are not
    stationary. Each parameter is a PyMC variable, an expression of some, or an array.

    Parameters
    ----------
    data : DataFrame or array, shape (T, n)
        NaN marks missing cells. The model has mean zero, and nothing is standardised.
    loadings : shape (n, r)
        Rows follow the columns of `data`, and then those of `quarterly` and `slower`.
    noise_sd : shape (n,)
        Of the noise's shocks.
    var_coefficients : shape (r, r * lags), optional
        By default the factors are independent over time.
    shock_covariance : shape (r, r), optional
        By default the identity. It may be singular.
    noise_ar : shape (n,), optional
        By default the noise is white.
    quarterly, slower, aggregation
        As in `EM`.

    References
    ----------
    - Jungbacker and Koopman (2014), Likelihood-based dynamic factor analysis for measurement and
      forecasting, Econometrics Journal 18, C1.

    Examples
    --------
    >>> import pymc as pm
    >>> data = bd.datasets.us_coincident().loc["1985":"2019"]
    >>> centred = data - data.mean()
    >>> with pm.Model() as model:
    ...     loadings = pm.HalfNormal("loadings", shape=(4, 1))
    ...     value = bd.marginal_loglikelihood(centred, loadings=loadings, noise_sd=data.std())
    ...     term = pm.Potential("data", value)
    >>> model.potentials
    [data]
    """
    distribution, parameters = _distribution(
        data,
        loadings,
        noise_sd,
        var_coefficients,
        shock_covariance,
        noise_ar,
        quarterly,
        slower,
        aggregation,
    )
    return loglikelihood(
        distribution.kernel, distribution.data(distribution.structure.panel.values), parameters
    )


def marginal_distribution(
    name: str,
    data: Table,
    *,
    loadings: Tensor,
    noise_sd: Tensor,
    var_coefficients: Tensor = None,
    shock_covariance: Tensor = None,
    noise_ar: Tensor = None,
    quarterly: Table | None = None,
    slower: Tables | None = None,
    aggregation: Aggregation = "growth",
    dims: Sequence[str] | None = None,
) -> Tensor:
    """Add the data to the active PyMC model as an observed variable, with no factors to sample.

    ``pm.sample_posterior_predictive`` then draws panels (T, n) with the data's gaps, and
    ``pm.compute_log_likelihood`` gives each period's log density given the earlier ones. Those are
    not leave-one-out terms: later periods still depend on a period that `arviz.loo` leaves out.

    Parameters
    ----------
    name : str
    data, loadings, noise_sd, var_coefficients, shock_covariance, noise_ar
        As in `marginal_loglikelihood`.
    quarterly, slower, aggregation
        As in `EM`.
    dims : two names, optional
        The model's dimensions of the periods and of the series.

    References
    ----------
    - Jungbacker and Koopman (2014), Likelihood-based dynamic factor analysis for measurement and
      forecasting, Econometrics Journal 18, C1.

    Examples
    --------
    >>> import pymc as pm
    >>> data = bd.datasets.us_coincident().loc["1985":"2019"]
    >>> centred = data - data.mean()
    >>> with pm.Model() as model:
    ...     loadings = pm.HalfNormal("loadings", shape=(4, 1))
    ...     y = bd.marginal_distribution("y", centred, loadings=loadings, noise_sd=data.std())
    >>> model.observed_RVs
    [y]
    """
    distribution, parameters = _distribution(
        data,
        loadings,
        noise_sd,
        var_coefficients,
        shock_covariance,
        noise_ar,
        quarterly,
        slower,
        aggregation,
    )
    return observed(distribution, parameters, name, dims)


@dataclass(frozen=True, eq=False)
class _GivenParameters:
    """Meets `sampling.observed.Distribution`."""

    structure: LinearStructure

    @property
    def kernel(self) -> Callable[..., object]:
        return covariance_loglikelihood

    def data(self, values: np.ndarray) -> Observations:
        return self.structure.arranged(values)

    def by_period(self, data: Observations, parameters: LinearParameters) -> np.ndarray:
        return period_terms(data, parameters)

    def simulate(self, parameters: LinearParameters, rng: np.random.Generator) -> np.ndarray:
        blank, system = self.structure.adjusted().blank(), as_system(parameters)
        return drawn_panel(self.structure, blank, self.data(blank.values), system, rng, rng)


def _distribution(
    data: Table,
    loadings: Tensor,
    noise_sd: Tensor,
    var_coefficients: Tensor,
    shock_covariance: Tensor,
    noise_ar: Tensor,
    quarterly: Table | None,
    slower: Tables | None,
    aggregation: Aggregation,
) -> tuple[_GivenParameters, LinearParameters]:
    check_option("aggregation", aggregation)
    panel = mixed.join(data, quarterly, slower, aggregation).without_length_effects()
    n = len(panel.columns)
    loadings = _shaped("loadings", loadings, (n, None))
    r = loadings.type.shape[1]
    coefficients = np.zeros((r, 0)) if var_coefficients is None else var_coefficients
    coefficients = _shaped("var_coefficients", coefficients, (r, None))
    lags, rest = divmod(coefficients.type.shape[1], r)
    if rest:
        raise SpecificationError(f"var_coefficients needs {r} columns for each lag.")
    shock = np.eye(r) if shock_covariance is None else shock_covariance
    shock = _shaped("shock_covariance", shock, (r, r))
    ar = np.zeros((n, 0)) if noise_ar is None else _shaped("noise_ar", noise_ar, (n,))[:, None]
    variance = _shaped("noise_sd", noise_sd, (n,)) ** 2
    if noise_ar is not None:  # the kernel gives -inf where a variance is undefined
        variance = pt.switch((abs(ar) < 1).all(), variance, np.nan)
    structure = LinearStructure(
        panel, "", r, factor_names(r), *panel.moments(standardize=False), standardize=False,
        blocks=[[0, r, r]], lags=lags, loading_lags=0, noise_order=int(noise_ar is not None),
        free_loadings=np.ones((n, r)), parts=PLAIN,
    )  # fmt: skip
    parameters = LinearParameters(loadings, ar, variance, coefficients, (shock + shock.T) / 2)
    return _GivenParameters(structure), parameters


def _shaped(name: str, value: Tensor, wanted: tuple[int | None, ...]) -> Tensor:
    """Return a tensor whose shape is checked, now and at every evaluation: kernels trust it."""
    tensor = pt.as_tensor_variable(value.to_numpy() if hasattr(value, "to_numpy") else value)
    shape = tensor.type.shape
    if None in shape:
        shape = tuple(tensor.shape.eval(mode="FAST_COMPILE").tolist())
    wrong = (b not in (a, None) for a, b in zip(shape, wanted, strict=True))
    if len(shape) != len(wanted) or any(wrong):
        text = ", ".join("any" if size is None else str(size) for size in wanted)
        raise SpecificationError(f"{name} has shape {shape}, and needs ({text}).")
    return pt.specify_shape(tensor, shape)
