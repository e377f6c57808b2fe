"""The PyMC graph of the hierarchical model."""

from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesdfm.aliases import Priors, Tensor
from bayesdfm.models.hierarchical.start import Start
from bayesdfm.models.hierarchical.structure import HierarchyStructure
from bayesdfm.models.linear.bayesian.graph import add_likelihood, shared_parameters
from bayesdfm.models.linear.bayesian.start import loading_steps, residuals
from bayesdfm.models.parts.graph import add_paths
from bayesdfm.primitives.statespace.linear import LinearParameters
from bayesdfm.sampling.transforms import Rescaled, reparameterise
from bayesdfm.sampling.variables import Parameter, add_variables, new_model, prior_moments


def build(
    structure: HierarchyStructure, qml: LinearParameters, start: Start, priors: Priors | None
) -> pm.Model:
    """Return the model, with the factors of every level marginalised."""
    start = _signed_as_priors(structure, start, priors)
    n, free, normal = len(qml.loadings), start.free > 0, partial(pm.Normal, mu=0.0, sigma=1.0)
    loadings, links = start.loadings[:n][free[:n]], start.loadings[n:][free[n:]]
    with new_model(structure.coords()) as model:
        parameters = {}
        if structure.pooling:
            pool, factor = structure.pools()[1], np.argwhere(free[:n])[:, 1]
            means = np.bincount(pool, loadings) / np.bincount(pool)
            parameters["loading_mean"] = Parameter(("pool",), normal, means)
            spread = partial(pm.InverseGamma, alpha=4.0, beta=1.0)
            parameters["loading_sd"] = Parameter(("factor",), spread, 0.2)

        def pooled(name: str, dims: tuple[str, ...]) -> Tensor:
            mean, sd = model["loading_mean"][pool], model["loading_sd"][factor]
            return pm.Normal(name, mean, sd, dims=dims)

        prior = pooled if structure.pooling else normal
        parameters["loadings"] = Parameter(("loading",), prior, loadings)
        if len(links):
            parameters["factor_loadings"] = Parameter(("link",), normal, links)
        if structure.lags:
            prior = partial(pm.TruncatedNormal, mu=0.0, sigma=0.5, lower=-1.0, upper=1.0)
            first = np.outer(start.persistence, np.eye(structure.lags)[0])
            parameters["factor_pacf"] = Parameter(("factor", "lag"), prior, first)
        named = add_variables(model, parameters | shared_parameters(structure, qml), priors)
        steps = np.broadcast_to(loading_steps(structure.calm(), qml)[:, None], free[:n].shape)[
            free[:n]
        ]
        reparameterise(model, named["loadings"], Rescaled(loadings, steps))

        # A factor and its mirror image fit equally well. The weights of the two add up to one, so
        # this term picks the sign without changing anything that does not depend on it.
        unit = start.loadings / np.linalg.norm(start.loadings, axis=0).clip(1e-12)
        equal = free / np.sqrt(free.sum(axis=0))
        balance = (unit * equal).sum(axis=0)  # if loadings of both signs cancel, follow the start
        weights = np.sqrt(len(structure.panel.index)) * np.where(balance > 0.25, equal, unit)
        agreement = named["loadings"] @ _by_factor(weights[:n], free[:n])
        if len(links):
            agreement += named["factor_loadings"] @ _by_factor(weights[n:], free[n:])
        pm.Potential("signs", -pt.softplus(-agreement).sum())
        named |= add_paths(structure.parts, named, lambda: residuals(structure.calm(), qml)[0])
        add_likelihood(structure, named)
    return model


def _signed_as_priors(structure: HierarchyStructure, start: Start, priors: Priors | None) -> Start:
    """Mirror each factor whose loadings the user's priors clearly want the other way round."""
    n, loadings = len(structure.mean), start.loadings.copy()
    dims = {"loadings": ("loading",), "factor_loadings": ("link",)}
    pulls = np.zeros(loadings.shape)
    for name, (middle, sd) in prior_moments(structure.coords(), dims, priors).items():
        rows = slice(n) if name == "loadings" else slice(n, None)
        pulls[rows][start.free[rows] > 0] = middle / sd**2 * (np.abs(middle) > 0.3 * sd)
    for k in reversed(range(loadings.shape[1])):  # a factor's own links follow its sign
        if loadings[:, k] @ pulls[:, k] < -2:
            loadings[:, k], loadings[n + k] = -loadings[:, k], -loadings[n + k]
    return start._replace(loadings=loadings)


def _by_factor(weights: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Return the matrix that adds up the weighted free loadings of each factor."""
    return weights[free][:, None] * np.eye(free.shape[1])[np.argwhere(free)[:, 1]]
