"""Where maximum likelihood searches in the business-cycle model."""

from functools import partial

import numpy as np

from bayesdfm.models.switching.cycle.priors import beliefs, starting_values
from bayesdfm.models.switching.cycle.structure import CycleStructure
from bayesdfm.models.switching.search import Search, Values, widest
from bayesdfm.primitives.regimes.cycle import cycle_loglikelihood

_REACH = 0.5  # of the priors' standard deviations


def cycle_search(structure: CycleStructure) -> Search:
    """Hold the size of a recession near its prior mean: the free peak is seldom a cycle."""
    prior, values = beliefs(structure), starting_values(structure)
    held = {"loadings": prior.falls, "expansion_mean": prior.expansion, "inertia": prior.inertia}
    held = {name: belief for name, belief in held.items() if name in values}
    start, lower, upper = widest(values | {name: x.mean for name, x in held.items()})
    for name, (mean, sd) in held.items():
        lower[name], upper[name] = np.array(mean - _REACH * sd), np.array(mean + _REACH * sd)
    for name, reach in [("regime_gap", 0.3 * _REACH), ("trend_years", 1.0)]:  # in logarithms
        if name in start:
            lower[name], upper[name] = start[name] - reach, start[name] + reach
    for name in {"trend_share", "reversal", "pass_through"} & set(start):
        lower[name], upper[name] = np.zeros_like(start[name]), np.ones_like(start[name])
    if "shared_noise" in start:  # a tenth of each series' noise stays its own
        lower["shared_noise"][:], upper["shared_noise"][:] = -3, 3
    for name in {"shared_noise", "noise_pacf", "inertia"} & set(start):
        lower[name][structure.monthly == 0] = upper[name][structure.monthly == 0] = 0
    return Search(
        start, lower, upper, cycle_loglikelihood, 4, _published, partial(_published, power=-1)
    )


def _published(x: Values, power: int = 1) -> Values:
    gap = x["regime_gap"][0] ** power
    return x | {"loadings": x["loadings"] / gap, "expansion_mean": x["expansion_mean"] * gap}
