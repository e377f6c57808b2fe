"""The PyMC graph of the hierarchical model."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesdfm.bayes.hierarchy_start import Start
from bayesdfm.bayes.linear_graph import (
    Parameter,
    add_likelihood,
    add_variables,
    new_model,
    shared_parameters,
)
from bayesdfm.bayes.normalisation import loading_steps
from bayesdfm.primitives.statespace.linear import LinearParameters
from bayesdfm.results.hierarchy_setup import HierarchySetup
from bayesdfm.sampling.ops import fixed
from bayesdfm.sampling.transforms import Rescaled, reparameterise


def build(
    setup: HierarchySetup, qml: LinearParameters, start: Start, priors: Mapping[str, Any]
) -> Any:
    """Return the model, with the factors of every level marginalised."""
    n, free, normal = len(qml.loadings), start.free > 0, partial(pm.Normal, mu=0.0, sigma=1.0)
    loadings, links = start.loadings[:n][free[:n]], start.loadings[n:][free[n:]]
    with new_model(setup) as model:
        parameters = {}
        if setup["pooling"]:
            pool, factor = setup.pools()[1], np.argwhere(free[:n])[:, 1]
            means = np.bincount(pool, loadings) / np.bincount(pool)
            parameters["loading_mean"] = Parameter(("pool",), normal, means)
            spread = partial(pm.InverseGamma, alpha=4.0, beta=1.0)
            parameters["loading_sd"] = Parameter(("factor",), spread, 0.2)

        def pooled(name: str, dims: tuple[str, ...]) -> Any:
            return pm.Normal(
                name, model["loading_mean"][pool], model["loading_sd"][factor], dims=dims
            )

        parameters["loadings"] = Parameter(
            ("loading",), pooled if setup["pooling"] else normal, loadings
        )
        if len(links):
            parameters["factor_loadings"] = Parameter(("link",), normal, links)
        if setup["lags"]:
            prior = partial(pm.TruncatedNormal, mu=0.0, sigma=0.5, lower=-1.0, upper=1.0)
            first = np.outer(start.persistence, np.eye(setup["lags"])[0])
            parameters["factor_pacf"] = Parameter(("factor", "lag"), prior, first)
        named = add_variables(model, parameters | shared_parameters(setup, qml), priors)
        steps = np.broadcast_to(loading_steps(setup, qml)[:, None], free[:n].shape)[free[:n]]
        reparameterise(model, named["loadings"], Rescaled("loadings", loadings, steps))

        # A factor and its mirror image fit equally well. The weights of the two add up to one, so
        # this term picks the sign without changing anything that does not depend on it.
        unit = start.loadings / np.linalg.norm(start.loadings, axis=0).clip(1e-12)
        equal = free / np.sqrt(free.sum(axis=0))
        balance = (unit * equal).sum(axis=0)  # if loadings of both signs cancel, follow the start
        weights = np.sqrt(setup["periods"]) * np.where(balance > 0.25, equal, unit)
        agreement = named["loadings"] @ fixed("signs", _by_factor(weights[:n], free[:n]))
        if len(links):
            agreement += named["factor_loadings"] @ fixed(
                "link_signs", _by_factor(weights[n:], free[n:])
            )
        pm.Potential("signs", -pt.softplus(-agreement).sum())
        add_likelihood(setup, qml, named)
    return model


def _by_factor(weights: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Return the matrix that adds up the weighted free loadings of each factor."""
    return weights[free][:, None] * np.eye(free.shape[1])[np.argwhere(free)[:, 1]]
