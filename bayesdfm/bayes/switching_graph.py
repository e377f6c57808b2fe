"""The PyMC graph of the Markov-switching model."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesdfm.frequentist.switching_start import starting_values, typical_cycle
from bayesdfm.primitives.regimes.switching import switching_loglikelihood
from bayesdfm.results.switching_setup import SwitchingSetup
from bayesdfm.sampling.ops import fixed, loglikelihood
from bayesdfm.sampling.priors import make_variable

_PRIOR_EXITS = 4.0  # the prior on each regime's duration weighs as much as this many spells


def default_priors(setup: SwitchingSetup) -> dict[str, Any]:
    """Return the priors for standardised data at the panel's frequency."""
    durations, step = typical_cycle(setup)
    return {
        "loadings": partial(pm.Normal, mu=0.0, sigma=1.0),
        "noise_sd": partial(pm.Gamma, alpha=3.0, beta=4.0),
        "noise_pacf": partial(pm.TruncatedNormal, mu=0.0, sigma=0.3, lower=-1.0, upper=1.0),
        "factor_pacf": partial(pm.TruncatedNormal, mu=0.0, sigma=0.3, lower=-1.0, upper=1.0),
        "expansion_mean": partial(pm.Normal, mu=0.3, sigma=0.5),
        "regime_gap": partial(pm.LogNormal, mu=np.log(step), sigma=0.3),
        "relative_sd": partial(pm.LogNormal, mu=0.0, sigma=0.25),
        "stay": partial(pm.Beta, alpha=_PRIOR_EXITS * (durations - 1), beta=_PRIOR_EXITS),
        "destination": partial(pm.Dirichlet, a=np.full(setup["n_regimes"] - 1, 2.0)),
        "covariate_effect": partial(pm.Normal, mu=0.0, sigma=1.0),
    }


def build(setup: SwitchingSetup, priors: Mapping[str, Any]) -> Any:
    """Return the model, with factors and regimes marginalised."""
    priors, start, dims = (
        default_priors(setup) | dict(priors),
        starting_values(setup),
        setup.free_dims(),
    )
    restricted = not setup.record.arrays["free_loadings"].all()
    coords = {name: labels for name, labels in setup.coords().items() if labels}
    with pm.Model(coords=coords, model=None) as model:
        free = {}
        for name in dims:
            label = "unrestricted_loadings" if name == "loadings" and restricted else name
            free[name] = make_variable(model, label, dims[name], priors[name], start[name])
        parameters = setup.parameters(free, pt)
        derived = {
            "loadings": (restricted, dims["loadings"]),
            "noise_ar": (setup["noise_order"] > 1, ("series", "noise_lag")),
            "factor_ar": (setup["lags"] > 1, ("factor", "lag")),
            "regime_mean": (True, ("regime",)),
            "transition": (setup["n_regimes"] > 2, ("regime", "next_regime")),
        }
        for name, (shown, named_dims) in derived.items():
            if shown:
                pm.Deterministic(name, getattr(parameters, name), dims=named_dims)
        # A mirrored factor fits equally well, so each factor's anchor must load positively.
        anchored = [free["loadings"][series, k] for k, series in enumerate(setup["anchors"])]
        pm.Potential("signs", sum(pt.switch(x > 0, 0.0, -np.inf) for x in anchored))
        # Below this, rounding can make the likelihood far too high, and a chain would stay there.
        floor = fixed("noise_floor", 1e-3 * np.nanstd(setup.values(), axis=0))
        pm.Potential("precision", pt.switch((free["noise_sd"] > floor).all(), 0.0, -np.inf))
        pm.Potential("likelihood", loglikelihood(switching_loglikelihood, setup.data(), parameters))
    return model
