"""The bootstrap behind those intervals of a point estimate that have no formula."""

import numpy as np
from threadpoolctl import threadpool_limits

from bayesdfm.core.bootstrap import Design
from bayesdfm.core.forms import Form
from bayesdfm.core.protocols import Refit
from bayesdfm.models.linear.structure import LinearStructure, mixable
from bayesdfm.primitives.regression.least_squares import regress
from bayesdfm.primitives.statespace.linear import LinearParameters
from bayesdfm.primitives.statespace.parameters import rotated
from bayesdfm.streams import Stream

REPLICATIONS = 200


def replications(structure: LinearStructure, refit: Refit, form: Form) -> list[LinearParameters]:
    """Estimate again on resampled panels, and turn each estimate to the fit's own factors."""
    seeds = np.random.SeedSequence([0, Stream.BOOTSTRAP]).spawn(REPLICATIONS)
    with threadpool_limits(1):
        found = Design(structure, refit, form).replicate(seeds)
    if not structure.noise_order:  # the design gives white noise its residuals' autocorrelation
        found = [_whitened(x) for x in found]
    return [_aligned(x, form.parameters, mixable(structure)) for x in found]


def _whitened(x: LinearParameters) -> LinearParameters:
    variance = x.noise_variance / (1 - x.noise_ar[:, 0] ** 2)
    return x._replace(noise_ar=x.noise_ar[:, :0], noise_variance=variance)


def _aligned(x: LinearParameters, fit: LinearParameters, mixes: np.ndarray) -> LinearParameters:
    """Take out the change of scale and rotation that the loadings show, as a posterior does."""
    r = len(mixes)
    weights = np.maximum(fit.noise_variance, 0.1 * np.median(fit.noise_variance))[:, None] ** -0.5
    ours, theirs = ((weights * y.loadings).reshape(-1, r) for y in (fit, x))
    return rotated(x, np.linalg.inv(regress(theirs, ours, 1.0 * mixes.T)[0].T))
