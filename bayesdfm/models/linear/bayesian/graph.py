"""The PyMC graph of the linear models."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesdfm.aliases import Named, Priors, Tensor
from bayesdfm.models.linear.bayesian.start import Start, directions, loading_steps, residuals
from bayesdfm.models.linear.bayesian.structure import PosteriorStructure
from bayesdfm.models.parts.graph import add_paths, part_parameters
from bayesdfm.primitives.dynamics import var
from bayesdfm.primitives.statespace.linear import LinearParameters, linear_loglikelihood
from bayesdfm.primitives.statespace.parameters import constant
from bayesdfm.primitives.statespace.varying import varying_loglikelihood
from bayesdfm.sampling.ops import fixed, loglikelihood
from bayesdfm.sampling.transforms import Rescaled, Stationary, reparameterise
from bayesdfm.sampling.variables import Parameter, add_variables, new_model


def build(structure: PosteriorStructure, start: Start, priors: Priors | None) -> pm.Model:
    """Return the model whose factors follow a VAR."""
    with new_model(structure.coords()) as model:
        add_likelihood(structure, add_var(model, structure, start, priors, {}))
    return model


def add_var(
    model: pm.Model,
    structure: PosteriorStructure,
    identified: Start,
    priors: Priors | None,
    more: Mapping[str, Parameter],
) -> dict[str, Tensor]:
    """Make the variables of the loadings, the VAR, the noise and the parts, and then `more`."""
    start, held, sparse = identified
    free = {"loadings": structure.free_loadings * ~held}
    if structure.lags:
        free["var_coefficients"] = np.zeros(start.coefficients.shape)
        for block, columns, _ in structure.spans():
            free["var_coefficients"][block, columns] = 1
    restricted = {name: mask for name, mask in free.items() if not mask.all()}
    parameters = _factor_parameters(structure, start, sparse) | shared_parameters(structure, start)
    named = add_variables(model, {**parameters, **more}, priors, restricted)
    _round_off(model, structure, start, named, free)
    for name, mask in restricted.items():
        value = named[name] * mask
        if name == "loadings":
            value += np.where(held, start.loadings, 0.0)
        named[name] = pm.Deterministic(name, value, dims=parameters[name].dims)
    if not held.any():
        weights = fixed("directions", directions(structure, start))
        change = named["loadings"] - fixed("qml_loadings", start.loadings)
        pm.Potential("normalisation", -0.5 * ((weights * change[:, None]).sum(axis=0) ** 2).sum())
    root = structure.factor_parameters(named, pt)[2]
    pm.Deterministic("shock_covariance", root @ root.T, dims=("factor", "other_factor"))
    return named | add_paths(structure.parts, named, lambda: residuals(structure, start)[0])


def shared_parameters(
    structure: PosteriorStructure, start: LinearParameters
) -> dict[str, Parameter]:
    """Return the parameters of the noise and of the parts."""
    noise_sd = partial(pm.InverseGamma, alpha=2.0, beta=0.5)
    out = {"noise_sd": Parameter(("series",), noise_sd, np.sqrt(start.noise_variance))}
    if structure.noise_order:
        prior = partial(pm.TruncatedNormal, mu=0.0, sigma=0.5, lower=-1.0, upper=1.0)
        out["noise_ar"] = Parameter(("series",), prior, start.noise_ar[:, 0])
    return out | part_parameters(structure.parts)


def add_likelihood(structure: PosteriorStructure, named: Named) -> None:
    """Add the likelihood, with the factors marginalised."""
    data, parameters = structure.likelihood_data(structure.values()), structure.assemble(named, pt)
    if structure.varies:
        value = loglikelihood(varying_loglikelihood, data, parameters)
    else:
        value = loglikelihood(linear_loglikelihood, data, constant(parameters))
    pm.Potential("likelihood", value)


def _round_off(
    model: pm.Model,
    structure: PosteriorStructure,
    start: LinearParameters,
    named: Named,
    free: Mapping[str, np.ndarray],
) -> None:
    """Sample the loadings, the shocks and the VAR in units of their rough standard errors."""
    r, periods = structure.n_factors, len(structure.panel.index)
    root, transition = np.linalg.cholesky(start.shock), var.companion(start.coefficients)
    states = var.stationary_covariance(transition, np.pad(start.shock, (0, len(transition) - r)))
    steps = loading_steps(structure, start)[:, None] / np.sqrt(np.diag(states)[:r])
    steps = np.where(free["loadings"], steps, 1.0)
    reparameterise(model, named["loadings"], Rescaled("loadings", start.loadings, steps))
    if structure.pairs:
        rows, columns = np.transpose(structure.pairs)
        steps = np.sqrt(np.diag(start.shock)[rows] / periods)
        reparameterise(model, named["shock_cross"], Rescaled("cross", root[rows, columns], steps))
    if structure.lags:
        right = np.linalg.inv(np.linalg.cholesky(periods * states))
        margin = min(4 / periods, 0.2)
        transform = Stationary(start.coefficients, root, right, free["var_coefficients"], margin)
        reparameterise(model, named["var_coefficients"], transform)


def _factor_parameters(
    structure: PosteriorStructure, start: LinearParameters, sparse: bool
) -> dict[str, Parameter]:
    r, lags, root = structure.n_factors, structure.lags, np.linalg.cholesky(start.shock)
    loadings = partial(pm.Normal, mu=0.0, sigma=1.0)
    if sparse:
        loadings = partial(pm.StudentT, nu=1.5, mu=0.0, sigma=0.04)
    out = {
        "loadings": Parameter(("series", "factor"), loadings, start.loadings),
        "shock_sd": Parameter(("factor",), partial(pm.Gamma, alpha=3.0, beta=4.0), np.diag(root)),
    }
    if structure.pairs:
        cross = partial(pm.Normal, mu=0.0, sigma=0.5)
        below = root[*np.transpose(structure.pairs)]
        out["shock_cross"] = Parameter(("factor_pair",), cross, below)
    if lags:
        own = np.where(np.eye(r), 0.4, 0.4 / np.sqrt(r))
        spread = np.hstack([own / lag for lag in range(1, lags + 1)])
        minnesota = partial(pm.StudentT, nu=4.0, mu=0.5 * np.eye(r, r * lags), sigma=spread)
        dims = "factor", "lagged_factor"
        out["var_coefficients"] = Parameter(dims, minnesota, start.coefficients)
    return out
