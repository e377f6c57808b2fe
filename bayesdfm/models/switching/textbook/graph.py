"""The PyMC graph of the textbook switching model."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesdfm.aliases import Priors, Tensor
from bayesdfm.core.parameters import Parameter, one_or_each
from bayesdfm.models.switching.graph import add_guards, shared_priors
from bayesdfm.models.switching.textbook.distribution import TextbookDistribution
from bayesdfm.models.switching.textbook.start import starting_values, typical_cycle
from bayesdfm.models.switching.textbook.structure import SwitchingStructure
from bayesdfm.sampling.observed import observe
from bayesdfm.sampling.variables import add_variables, new_model


def default_priors(structure: SwitchingStructure) -> dict[str, Callable[..., Tensor]]:
    """Return the priors for standardised data at the panel's frequency."""
    gain = structure.gain[:, None] * np.ones(structure.free_loadings.shape)
    shared = shared_priors(*typical_cycle(structure))
    return shared | {
        "loadings": partial(pm.Normal, mu=0.0, sigma=1.0 / one_or_each(gain)),
        "noise_sd": partial(pm.Gamma, alpha=3.0, beta=4.0 * one_or_each(structure.spread)),
        "factor_pacf": partial(pm.TruncatedNormal, mu=0.0, sigma=0.3, lower=-1.0, upper=1.0),
        "expansion_mean": partial(pm.Normal, mu=0.3, sigma=0.5),
        "relative_sd": partial(pm.LogNormal, mu=0.0, sigma=0.25),
        "destination": partial(pm.Dirichlet, a=np.full(structure.n_regimes - 1, 2.0)),
        "duration_effect": partial(pm.Normal, mu=0.0, sigma=1.0),
        "second_mean": partial(pm.Normal, mu=0.3, sigma=1.0),
        "second_gap": shared["regime_gap"],
        "second_stay": shared["stay"],
        "loading_shift": partial(pm.Normal, mu=0.0, sigma=0.5 / one_or_each(structure.gain)),
        "recession_pacf": partial(pm.TruncatedNormal, mu=0.0, sigma=0.3, lower=-1.0, upper=1.0),
        "second_effect": partial(pm.Normal, mu=0.0, sigma=2.0),
    }


def build(structure: SwitchingStructure, priors: Priors | None) -> pm.Model:
    """Return the model, with factors and regimes marginalised."""
    defaults, dims = default_priors(structure), structure.free_dims()
    start = starting_values(structure)
    own = {name: Parameter(dims[name], defaults[name], start[name]) for name in dims}
    restricted = not structure.free_loadings.all()
    with new_model(structure.coords()) as model:
        free = add_variables(model, own, priors, ["loadings"] * restricted)
        parameters = structure.parameters(free, pt)
        derived = {
            "loadings": (restricted, dims["loadings"]),
            "noise_ar": (structure.noise_order > 1, ("series", "noise_lag")),
            "factor_ar": (structure.lags > 1, ("factor", "lag")),
            "regime_mean": (True, ("regime",)),
            "transition": (structure.n_regimes > 2, ("regime", "next_regime")),
        }
        firsts, public = structure.members().argmax(axis=0), parameters
        if structure.switching_loadings:
            public = structure.outside_recessions(free, pt)
        if firsts[-1] >= len(firsts):  # the chain has several states for each regime
            public = public._replace(regime_mean=public.regime_mean[firsts])
        for name, (shown, named_dims) in derived.items():
            if shown:
                pm.Deterministic(name, getattr(public, name), dims=named_dims)
        add_guards(model, structure, free)
        observe(TextbookDistribution(structure), parameters)
    return model
