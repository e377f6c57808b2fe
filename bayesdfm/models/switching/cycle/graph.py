"""The PyMC graph of the business-cycle model."""

from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from bayesdfm.aliases import Priors, Tensor
from bayesdfm.core.parameters import Parameter, around
from bayesdfm.models.adjusting.moving_mean import TREND_YEARS
from bayesdfm.models.switching.cycle.distribution import CycleDistribution
from bayesdfm.models.switching.cycle.priors import Belief, beliefs, starting_values
from bayesdfm.models.switching.cycle.structure import CycleStructure
from bayesdfm.models.switching.graph import add_guards, shared_priors
from bayesdfm.sampling.observed import observe
from bayesdfm.sampling.options import UNRESTRICTED
from bayesdfm.sampling.variables import add_variables, new_model


def build(structure: CycleStructure, priors: Priors | None) -> pm.Model:
    """Return the model, with the factor, the states and the tails' scales marginalised."""
    prior, start = beliefs(structure), starting_values(structure)

    indicators = len(structure.coords().get("indicator", ()))

    def normal(name: str, dims: tuple[str, ...], belief: Belief) -> Tensor:
        return pm.Normal(name, belief.mean, belief.sd, dims=dims or None)

    def given_gap(name: str, dims: tuple[str, ...], belief: Belief, power: int) -> Tensor:
        """Sample what the belief is about: the parameter's ratio to a power of the gap."""
        ratio, gap = normal(UNRESTRICTED + name, dims, belief), model["regime_gap"][0]
        return pm.Deterministic(name, ratio * gap**power, dims=dims or None)

    defaults = shared_priors(prior.durations, prior.gap) | {
        "expansion_mean": partial(given_gap, belief=prior.expansion, power=1),
        "loadings": partial(given_gap, belief=prior.falls, power=-1),
        "noise_sd": partial(pm.Gamma, alpha=6.0, beta=9.0),  # no one series may become the factor
        "shared_noise": partial(pm.Normal, mu=0.0, sigma=0.5),
        "inertia": partial(normal, belief=prior.inertia),
        "reversal": partial(pm.HalfNormal, sigma=0.3),
        "pass_through": partial(pm.Beta, alpha=2.0, beta=2.0),
        "leading_effect": partial(pm.Normal, mu=0.0, sigma=max(indicators, 1) ** -0.5),
        "trend_share": partial(pm.Beta, alpha=2.0, beta=3.0),
    }
    dims = structure.free_dims()
    own = {
        name: Parameter(dims[name], defaults[name], start[name])
        for name in dims
        if name in defaults
    }
    if structure.adjustment.moving_mean:
        own["trend_years"] = Parameter((), around(TREND_YEARS), TREND_YEARS)
    with new_model(structure.coords()) as model:
        free = add_variables(model, own, priors)
        means = free["expansion_mean"] - free["regime_gap"][0] * np.array([1.0, 0.0])
        pm.Deterministic("regime_mean", means, dims="regime")
        add_guards(model, structure, free)
        observe(CycleDistribution(structure), structure.parameters(free, pt))
    return model


def with_one_sign(draws: xr.Dataset) -> xr.Dataset:
    """Turn each draw of the shared noise's loadings the same way: both signs fit equally well."""
    if "shared_noise" not in draws:
        return draws
    loadings = draws["shared_noise"].to_numpy()
    flat = loadings.reshape(-1, loadings.shape[-1])
    axis = np.linalg.eigh(flat.T @ flat)[1][:, -1]
    signs = np.where(loadings @ axis * axis.sum() < 0, -1, 1)[..., None]
    return draws.assign(shared_noise=draws["shared_noise"] * signs)
