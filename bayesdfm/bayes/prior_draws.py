"""Draws from a linear model's priors."""

from typing import Any

import numpy as np
import xarray as xr
from pymc.pytensorf import compile as compile_graph

from bayesdfm.errors import SpecificationError
from bayesdfm.results.posterior_paths import replicates
from bayesdfm.results.posterior_setup import PosteriorSetup
from bayesdfm.results.predictive import predictive_tree
from bayesdfm.sampling.density import NUMPY, labelled, without_c
from bayesdfm.sampling.priors import UNRESTRICTED

_TRIES = 1000  # for each draw that is wanted


@without_c()
def prior_predictive(setup: PosteriorSetup, model: Any, draws: int) -> xr.DataTree:
    """Draw parameters, keeping those with stationary dynamics, and simulate a panel from each."""
    variables = model.free_RVs + model.deterministics
    variables = [x for x in variables if x.name not in UNRESTRICTED]
    draw, kept = compile_graph([], variables, random_seed=setup["seed"], mode=NUMPY), []
    for _ in range(_TRIES * draws):
        named = {x.name: np.array(value) for x, value in zip(variables, draw(), strict=True)}
        if setup.is_stationary(named):
            kept.append(named)
        if len(kept) == draws:
            break
    else:
        raise SpecificationError(
            f"Under one in {_TRIES} draws from the priors is stationary. Tighten them."
        )
    stacked = {name: np.array([named[name] for named in kept]) for name in kept[0]}
    parameters = labelled(model, {name: x[None] for name, x in stacked.items()})
    return predictive_tree(setup.record.panel, "prior", replicates(setup, stacked, 6), parameters)
