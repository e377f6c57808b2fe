"""The PyMC graph of the linear models."""

from collections.abc import Collection, Mapping
from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesdfm.aliases import Named, Priors, Tensor
from bayesdfm.models.linear.bayesian.law import LinearLaw
from bayesdfm.models.linear.bayesian.start import Start, directions, loading_steps, residuals
from bayesdfm.models.linear.bayesian.structure import PosteriorStructure
from bayesdfm.models.linear.structure import LinearStructure
from bayesdfm.models.parts.graph import add_paths, one_or_each, part_parameters
from bayesdfm.primitives.dynamics import var
from bayesdfm.primitives.statespace.linear import LinearParameters
from bayesdfm.sampling.observed import observe
from bayesdfm.sampling.priors import Restriction, restrict
from bayesdfm.sampling.transforms import Rescaled, Stationary, is_stationary, reparameterise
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
    (start, held, sparse), calm = identified, structure.calm()
    rules = _restrictions(structure, start, held)
    # A user's prior need not have independent entries, so it is kept whole and masked afterwards.
    masked = [name for name in priors or () if name in rules and not np.all(rules[name].free)]
    parameters = _factor_parameters(structure, start, sparse) | shared_parameters(structure, start)
    named = add_variables(model, {**parameters, **more}, priors, masked)
    _round_off(model, calm, structure.pairs, start, named, rules, masked)
    for name, rule in rules.items():
        if name in masked:
            restrict(model, named[name], Restriction(allowed=rule.allowed))
            value = named[name] * rule.free + rule.holding(np.zeros(1))
            named[name] = pm.Deterministic(name, value, dims=parameters[name].dims)
        elif rule.allowed or not np.all(rule.free):
            restrict(model, named[name], rule)
    if not held.any():
        turned = directions(calm, start) * (named["loadings"] - start.loadings)[:, None]
        pm.Potential("normalisation", -0.5 * (turned.sum(axis=0) ** 2).sum())
    root = structure.factor_parameters(named, pt)[2]
    pm.Deterministic("shock_covariance", root @ root.T, dims=("factor", "other_factor"))
    return named | add_paths(structure.parts, named, lambda: residuals(calm, start)[0])


def shared_parameters(
    structure: PosteriorStructure, start: LinearParameters
) -> dict[str, Parameter]:
    """Return the parameters of the noise, of lagged loadings, of the means and of the parts."""
    noise_sd = partial(pm.InverseGamma, alpha=2.0, beta=0.5 / one_or_each(structure.spread))
    out = {"noise_sd": Parameter(("series",), noise_sd, np.sqrt(start.noise_variance))}
    ar = partial(pm.TruncatedNormal, mu=0.0, sigma=0.5, lower=-1.0, upper=1.0)
    if structure.noise_order == 1:
        out["noise_ar"] = Parameter(("series",), ar, start.noise_ar[:, 0])
    elif structure.noise_order:
        out["noise_pacf"] = Parameter(
            ("series", "noise_lag"), ar, var.partial_from_ar(start.noise_ar)
        )
    if structure.free_lags is not None:
        series, terms = np.nonzero(structure.free_lags)
        lag = 1 + terms // structure.n_factors
        prior = partial(pm.Normal, mu=0.0, sigma=0.3 / lag / structure.gain[series])
        out["lagged_loadings"] = Parameter(("lagged_loading",), prior, 0.0)
    wide = partial(pm.Normal, mu=0.0, sigma=2.0)
    if structure.estimated_means:
        out["mean_shift"] = Parameter(("estimated_mean",), wide, 0.0)
    if structure.exog:
        first = structure.exog.exog_effects / structure.scale[:, None]
        wide = partial(pm.StudentT, nu=4.0, mu=0.0, sigma=2.0)
        out["exog_effects"] = Parameter(("series", "regressor"), wide, first)
    return out | part_parameters(structure.parts)


def add_likelihood(structure: PosteriorStructure, named: Named) -> None:
    """Add the observed panel, with the factors marginalised."""
    law = LinearLaw(structure)
    parameters = structure.with_trend(structure.assemble(named, pt), named, pt)
    observe(law, law.for_kernel(parameters, named, pt))


def _restrictions(
    structure: PosteriorStructure, start: LinearParameters, held: np.ndarray
) -> dict[str, Restriction]:
    free = (structure.free_loadings > 0) & ~held
    rules = {"loadings": Restriction(free, np.where(held, start.loadings, 0.0))}
    if structure.lags:
        free = np.zeros(start.coefficients.shape, dtype=bool)
        for block, columns, _ in structure.spans():
            free[block, columns] = True
        rules["var_coefficients"] = Restriction(free, allowed=partial(is_stationary, 1.0 * free))
    return rules


def _round_off(
    model: pm.Model,
    structure: LinearStructure,
    pairs: list[tuple[int, int]],
    start: LinearParameters,
    named: Named,
    rules: Mapping[str, Restriction],
    masked: Collection[str],
) -> None:
    """Sample the loadings, the shocks and the VAR in units of their rough standard errors."""
    r, periods = structure.n_factors, len(structure.panel.index)
    root, transition = np.linalg.cholesky(start.shock), var.companion(start.coefficients)
    states = var.stationary_covariance(transition, np.pad(start.shock, (0, len(transition) - r)))
    steps = loading_steps(structure, start)[:, None] / np.sqrt(np.diag(states)[:r])
    rule = rules["loadings"]
    steps = np.where(rule.free, steps, 1.0 * ("loadings" in masked))
    reparameterise(model, named["loadings"], Rescaled(rule.holding(start.loadings), steps))
    if pairs:
        rows, columns = np.transpose(pairs)
        steps = np.sqrt(np.diag(start.shock)[rows] / periods)
        reparameterise(model, named["shock_cross"], Rescaled(root[rows, columns], steps))
    if structure.lags:
        right = np.linalg.inv(np.linalg.cholesky(periods * states))
        margin = min(4 / periods, 0.2)
        counted = np.array(rules["var_coefficients"].free, dtype=float)
        whole = "var_coefficients" in masked
        transform = Stationary(start.coefficients, root, right, counted, margin, whole)
        reparameterise(model, named["var_coefficients"], transform)


def _factor_parameters(
    structure: PosteriorStructure, start: LinearParameters, sparse: bool
) -> dict[str, Parameter]:
    r, lags, first = structure.n_factors, structure.lags, structure.named(start)
    gain = one_or_each(structure.gain[:, None] * np.ones(r))
    loadings = partial(pm.Normal, mu=0.0, sigma=1.0 / gain)
    if sparse:
        loadings = partial(pm.StudentT, nu=1.5, mu=0.0, sigma=0.04 / gain)
    out = {
        "loadings": Parameter(("series", "factor"), loadings, start.loadings),
        "shock_sd": Parameter(
            ("factor",), partial(pm.Gamma, alpha=3.0, beta=4.0), first["shock_sd"]
        ),
    }
    if structure.pairs:
        cross = partial(pm.Normal, mu=0.0, sigma=0.5)
        out["shock_cross"] = Parameter(("factor_pair",), cross, first["shock_cross"])
    if lags:
        own = np.where(np.eye(r), 0.4, 0.4 / np.sqrt(r))
        spread = np.hstack([own / lag for lag in range(1, lags + 1)])
        minnesota = partial(pm.StudentT, nu=4.0, mu=0.5 * np.eye(r, r * lags), sigma=spread)
        dims = "factor", "lagged_factor"
        out["var_coefficients"] = Parameter(dims, minnesota, start.coefficients)
    return out
