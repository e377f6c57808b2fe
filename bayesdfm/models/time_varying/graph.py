"""The PyMC graph of the time-varying model."""

from functools import partial

import numpy as np
import pymc as pm

from bayesdfm.aliases import Priors
from bayesdfm.models.linear.bayesian.graph import add_likelihood, add_var
from bayesdfm.models.linear.bayesian.start import Start, residuals
from bayesdfm.models.parts.graph import add_weights
from bayesdfm.models.time_varying.structure import DriftStructure
from bayesdfm.sampling.variables import Parameter, new_model


def build(structure: DriftStructure, start: Start, priors: Priors | None) -> pm.Model:
    """Return the linear model, with the drift's variables added."""
    relative = partial(pm.LogNormal, mu=0.0, sigma=0.5)
    parameters = {
        "drift_scale": Parameter(("factor",), partial(pm.HalfNormal, sigma=0.25), 0.1),
        "relative_drift": Parameter(("drifting_series",), relative, 1.0),
    }
    with new_model(structure.coords()) as model:
        named = add_var(model, structure, start, priors, parameters)
        scale = named["drift_scale"] / 0.1 * named["relative_drift"][:, None]
        dims = ("wave", "drifting_series", "factor")
        named |= add_weights("drift_z", dims, scale, _data_shares(structure, start))
        add_likelihood(structure, named)
    return model


def _data_shares(structure: DriftStructure, start: Start) -> np.ndarray:
    errors, factors = residuals(structure.calm(), start.parameters)
    spread = np.nanstd(errors, axis=0)[structure.drifting] + 1e-8
    errors = errors[:, structure.drifting]
    regressors = (~np.isnan(errors) / spread)[..., None] * factors[:, None]
    score = regressors * np.nan_to_num(errors / spread)[..., None]
    return structure.parts.walks.data_share(score, regressors**2)
