"""The starting point of a linear model, and the factors' scale and rotation."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bayesdfm.errors import SpecificationError, listed
from bayesdfm.frequentist import em
from bayesdfm.frequentist.em_step import Problem
from bayesdfm.frequentist.linear_start import normalise, rotated, two_step_parameters
from bayesdfm.primitives.dynamics.var import damped
from bayesdfm.primitives.regression.components import signs, varimax
from bayesdfm.primitives.statespace.linear import LinearParameters
from bayesdfm.results.linear_setup import LinearSetup


def qml_start(setup: LinearSetup) -> LinearParameters:
    """Return the EM estimate, moved inside the boundaries that EM may end on."""
    problem = Problem(setup)
    with threadpool_limits(1):
        first = problem.evaluate(two_step_parameters(setup, fills=10))
        if first is None:
            raise SpecificationError(
                "The model has no likelihood at its start. Try fewer factors or lags."
            )
        found = em.iterate(problem, first, 300, 1e-6, True, len).parameters
    limit = max(1 - 3 / len(setup.record.panel.index), 0.8)
    found = normalise(setup, found._replace(coefficients=damped(found.coefficients, limit)))
    return found._replace(
        noise_ar=found.noise_ar.clip(-0.995, 0.995),
        noise_variance=np.maximum(found.noise_variance, 1000 * problem.floor),
        shock=found.shock + 1e-4 * np.diag(np.diag(found.shock) + 1e-2),
    )


def mixable(setup: LinearSetup) -> np.ndarray:
    """Mark (j, k) where adding factor j's loadings to factor k's keeps the model as specified."""
    free, out = setup.record.arrays["free_loadings"] > 0, np.zeros((setup["n_factors"],) * 2, bool)
    for block, _, _ in setup.blocks():
        out[block, block] = (free[:, block, None] <= free[:, None, block]).all(axis=0)
    return out


def sparsest(setup: LinearSetup, start: LinearParameters) -> LinearParameters:
    """Rotate each block without further zeros by varimax."""
    basis, allowed = np.eye(setup["n_factors"]), mixable(setup)
    for block, _, _ in setup.blocks():
        if allowed[block, block].all():
            basis[block, block] = varimax(start.loadings[:, block])
    return rotated(start, basis * signs(start.loadings @ basis))


def anchored(
    setup: LinearSetup, start: LinearParameters, anchors: Sequence[Any]
) -> tuple[LinearParameters, np.ndarray]:
    """Rotate so that each anchor has a one on its factor and zeros on the others; mark those."""
    names, allowed = setup["factor_names"], mixable(setup)
    if len(anchors) != len(names) or len(set(anchors)) < len(anchors):
        raise SpecificationError(
            f"anchors must name a different series for each of {listed(names)}."
        )
    rows = np.array([setup.record.panel.position(name, "anchors") for name in anchors])
    basis, held = np.zeros(allowed.shape), np.zeros(start.loadings.shape, dtype=bool)
    for k, name in enumerate(names):
        others = np.flatnonzero(allowed[:, k])
        corner = start.loadings[np.ix_(rows[others], others)]
        if not setup.record.arrays["free_loadings"][rows[k], k]:
            raise SpecificationError(
                f"anchors gives '{anchors[k]}' to {name}, on which it does not load."
            )
        if (
            np.linalg.svd(corner, compute_uv=False)[-1]
            < 1e-3 * np.abs(start.loadings[:, others]).max()
        ):
            raise SpecificationError(
                f"anchors {listed(anchors)} do not tell the factors apart. Choose series that "
                "load strongly, each on a different factor."
            )
        basis[others, k], held[rows[others], k] = np.linalg.solve(corner, others == k), True
    start = rotated(start, basis)
    return start._replace(loadings=np.where(held, start.loadings.round(), start.loadings)), held


def loading_steps(setup: LinearSetup, start: LinearParameters) -> np.ndarray:
    """Return roughly the standard error (n,) of a series' loading on a factor of unit variance."""
    values = setup.values()
    variance = np.maximum(start.noise_variance, 0.01 * np.nanmean(values**2, axis=0))
    return np.sqrt(variance / (~np.isnan(values)).sum(axis=0))


def directions(setup: LinearSetup, start: LinearParameters) -> np.ndarray:
    """Return weights (n, j, k) whose sums with a change in loadings (n, k) measure a rotation.

    The measure is in standard errors, and is zero for changes that the data can tell from none.
    """
    allowed, steps = mixable(setup), loading_steps(setup, start)[:, None]
    out = np.zeros((len(steps), *allowed.shape))
    for k, column in enumerate(allowed.T):
        out[:, column, k] = np.linalg.qr(start.loadings[:, column] / steps)[0] / steps
    return out * setup.record.arrays["free_loadings"][:, None]
