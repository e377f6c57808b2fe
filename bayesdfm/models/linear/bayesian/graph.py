"""The PyMC graph of a linear model, from its parts."""

import pymc as pm
import pytensor.tensor as pt

from bayesdfm.aliases import Priors
from bayesdfm.models.linear.bayesian.distribution import LinearDistribution
from bayesdfm.models.linear.bayesian.structure import PosteriorStructure
from bayesdfm.models.linear.estimators.start import Start
from bayesdfm.models.linear.parts.base import Stage
from bayesdfm.sampling.observed import observe
from bayesdfm.sampling.variables import add_parameters, new_model

# The order of the variables in `idata`, and in the vector that is sampled.
_DECLARED = (
    Stage.LOADINGS, Stage.LINKS, Stage.FACTORS, Stage.NOISE, Stage.LAGS, Stage.MEAN, Stage.SCALES,
    Stage.STATES, Stage.DRIFT,
)  # fmt: skip


def build(structure: PosteriorStructure, start: Start, priors: Priors | None) -> pm.Model:
    """Return the model, with the state marginalised."""
    parts = sorted(structure.parts, key=lambda part: _DECLARED.index(part.stage))
    with new_model(structure.coords()) as model:
        parameters = {k: x for part in parts for k, x in part.parameters(structure, start).items()}
        named = add_parameters(model, parameters, priors)
        for part in parts:
            named |= part.extend(structure, start, named)
        observe(LinearDistribution(structure), structure.system(named, pt))
    return model
