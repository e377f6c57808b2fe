"""The PyMC graph of the linear models."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesdfm.bayes import normalisation
from bayesdfm.bayes.centring import centring
from bayesdfm.primitives.dynamics import var
from bayesdfm.primitives.statespace.linear import LinearParameters, linear_loglikelihood
from bayesdfm.primitives.statespace.varying import varying_loglikelihood
from bayesdfm.results.posterior_setup import PosteriorSetup, constant
from bayesdfm.sampling.ops import fixed, loglikelihood
from bayesdfm.sampling.priors import check_priors, make_variable
from bayesdfm.sampling.transforms import Rescaled, Stationary, reparameterise


class Parameter(NamedTuple):
    """A parameter's dimensions, default prior, and starting value."""

    dims: tuple[str, ...]
    prior: Callable[..., Any]
    start: Any


def shared_parameters(setup: PosteriorSetup, start: LinearParameters) -> dict[str, Parameter]:
    """Return the parameters of the noise, and of any volatility and drift."""
    noise_sd = partial(pm.InverseGamma, alpha=2.0, beta=0.5)
    out = {"noise_sd": Parameter(("series",), noise_sd, np.sqrt(start.noise_variance))}
    if setup["noise_order"]:
        prior = partial(pm.TruncatedNormal, mu=0.0, sigma=0.5, lower=-1.0, upper=1.0)
        out["noise_ar"] = Parameter(("series",), prior, start.noise_ar[:, 0])
    if "factors" in setup["volatility"]:
        out["shock_volatility_scale"] = Parameter(
            ("factor",), partial(pm.HalfNormal, sigma=0.4), 0.2
        )
    if "noise" in setup["volatility"]:
        out["noise_volatility_scale"] = Parameter(
            ("series",), partial(pm.HalfNormal, sigma=0.4), 0.2
        )
    if setup["drifting"]:
        out["drift_scale"] = Parameter(("factor",), partial(pm.HalfNormal, sigma=0.25), 0.1)
        relative = partial(pm.LogNormal, mu=0.0, sigma=0.5)
        out["relative_drift"] = Parameter(("drifting_series",), relative, 1.0)
    return out


def add_walks(
    setup: PosteriorSetup, start: LinearParameters, named: Mapping[str, Any]
) -> dict[str, Any]:
    """Make the standard normal weights of the random walks."""
    scales: dict[str, tuple[Any, tuple[str, ...]]] = {}
    out, shares = {}, centring(setup, start) if setup.varies else {}
    if "factors" in setup["volatility"]:
        out["shock_volatility_z"] = pm.Normal("shock_volatility_z", dims=("wave", "factor"))
    if "noise" in setup["volatility"]:
        scales["noise_volatility_z"] = named["noise_volatility_scale"] / 0.2, ("wave", "series")
    if setup["drifting"]:
        relative = named["drift_scale"] / 0.1 * named["relative_drift"][:, None]
        scales["drift_z"] = relative, ("wave", "drifting_series", "factor")
    for name, (scale, dims) in scales.items():
        # Spelt out, because PyTensor 2 turns an implicit broadcast here into a false assertion.
        repeated = scale.ravel()[np.arange(shares[name].size) % shares[name][0].size].reshape(
            shares[name].shape
        )
        stretch = repeated ** fixed(f"{name}_centring", shares[name])
        weights = pm.Normal(f"unrestricted_{name}", 0.0, stretch, dims=dims)
        out[name] = pm.Deterministic(name, weights / stretch, dims=dims)
    return out


def add_variables(
    model: Any,
    parameters: Mapping[str, Parameter],
    priors: Mapping[str, Any],
    restricted: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Make each parameter's variable. The `restricted` ones get another name, for now."""
    check_priors(priors, parameters)
    out = {}
    for name, (dims, default, start) in parameters.items():
        label = f"unrestricted_{name}" if name in (restricted or {}) else name
        start = np.zeros([len(model.coords[dim]) for dim in dims]) + start
        out[name] = make_variable(model, label, dims, priors.get(name, default), start)
    return out


def add_likelihood(
    setup: PosteriorSetup, start: LinearParameters, named: Mapping[str, Any]
) -> None:
    """Add the likelihood, with the factors marginalised."""
    data, named = setup.likelihood_data(setup.values()), {**named, **add_walks(setup, start, named)}
    if "drift_pin" in setup.record.arrays:
        named["drift_pin"] = fixed("drift_pin", setup.record.arrays["drift_pin"])
    parameters = setup.assemble(named | {"basis": fixed("basis", setup.basis)}, pt)
    kernel, given = (
        (varying_loglikelihood, parameters)
        if setup.varies
        else (linear_loglikelihood, constant(parameters))
    )
    pm.Potential("likelihood", loglikelihood(kernel, data, given))


def new_model(setup: PosteriorSetup) -> Any:
    """Return an empty model with the setup's dimensions."""
    return pm.Model(coords={name: x for name, x in setup.coords().items() if x}, model=None)


def build(setup: PosteriorSetup, start: LinearParameters, priors: Mapping[str, Any]) -> Any:
    """Return the model whose factors follow a VAR."""
    r, arrays, periods = setup["n_factors"], setup.record.arrays, setup["periods"]
    free = {"loadings": arrays["free_loadings"] * (1 - arrays["held_loadings"])}
    if setup["lags"]:
        free["var_coefficients"] = np.zeros(start.coefficients.shape)
        for block, columns, _ in setup.blocks():
            free["var_coefficients"][block, columns] = 1
    restricted = {name: mask for name, mask in free.items() if not mask.all()}
    parameters = _factor_parameters(setup, start) | shared_parameters(setup, start)
    root, transition = np.linalg.cholesky(start.shock), var.companion(start.coefficients)
    states = var.stationary_covariance(transition, np.pad(start.shock, (0, len(transition) - r)))
    with new_model(setup) as model:
        named = add_variables(model, parameters, priors, restricted)
        steps = normalisation.loading_steps(setup, start)[:, None] / np.sqrt(np.diag(states)[:r])
        steps = np.where(free["loadings"], steps, 1.0)
        reparameterise(model, named["loadings"], Rescaled("loadings", start.loadings, steps))
        if setup.pairs:
            rows, columns = np.transpose(setup.pairs)
            steps = np.sqrt(np.diag(start.shock)[rows] / periods)
            reparameterise(
                model, named["shock_cross"], Rescaled("cross", root[rows, columns], steps)
            )
        if setup["lags"]:
            right = np.linalg.inv(np.linalg.cholesky(periods * states))
            margin = min(4 / periods, 0.2)
            transform = Stationary(
                start.coefficients, root, right, free["var_coefficients"], margin
            )
            reparameterise(model, named["var_coefficients"], transform)
        for name, mask in restricted.items():
            value = named[name] * mask
            if name == "loadings":
                value += np.where(arrays["held_loadings"], start.loadings, 0.0)
            named[name] = pm.Deterministic(name, value, dims=parameters[name].dims)
        if not arrays["held_loadings"].any():
            weights = fixed("directions", normalisation.directions(setup, start))
            change = named["loadings"] - fixed("qml_loadings", start.loadings)
            pm.Potential(
                "normalisation", -0.5 * ((weights * change[:, None]).sum(axis=0) ** 2).sum()
            )
        shock_root = setup.factor_parameters(named, pt)[2]
        pm.Deterministic(
            "shock_covariance", shock_root @ shock_root.T, dims=("factor", "other_factor")
        )
        add_likelihood(setup, start, named)
    return model


def _factor_parameters(setup: PosteriorSetup, start: LinearParameters) -> dict[str, Parameter]:
    r, lags, root = setup["n_factors"], setup["lags"], np.linalg.cholesky(start.shock)
    loadings = partial(pm.Normal, mu=0.0, sigma=1.0)
    if setup["sparse"]:
        loadings = partial(pm.StudentT, nu=1.5, mu=0.0, sigma=0.04)
    out = {
        "loadings": Parameter(("series", "factor"), loadings, start.loadings),
        "shock_sd": Parameter(("factor",), partial(pm.Gamma, alpha=3.0, beta=4.0), np.diag(root)),
    }
    if setup.pairs:
        cross = partial(pm.Normal, mu=0.0, sigma=0.5)
        out["shock_cross"] = Parameter(("factor_pair",), cross, root[*np.transpose(setup.pairs)])
    if lags:
        own = np.where(np.eye(r), 0.4, 0.4 / np.sqrt(r))
        spread = np.hstack([own / lag for lag in range(1, lags + 1)])
        minnesota = partial(pm.StudentT, nu=4.0, mu=0.5 * np.eye(r, r * lags), sigma=spread)
        out["var_coefficients"] = Parameter(
            ("factor", "lagged_factor"), minnesota, start.coefficients
        )
    return out
