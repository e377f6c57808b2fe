"""Which kernel serves which parts, and which options cannot go together."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bayesdfm.errors import SpecificationError
from bayesdfm.models.linear import cells
from bayesdfm.models.linear.filtering import period_terms
from bayesdfm.models.linear.parts.base import Part
from bayesdfm.models.linear.parts.drift import Drift
from bayesdfm.models.linear.parts.factors import Factors
from bayesdfm.models.linear.parts.loadings import Loadings
from bayesdfm.models.linear.parts.mean import Means
from bayesdfm.models.linear.parts.noise import Noise
from bayesdfm.models.linear.parts.scales import Cosines, Jumps
from bayesdfm.models.linear.parts.tails import FatTails
from bayesdfm.primitives.adaptive.filter import adaptive_filter
from bayesdfm.primitives.adaptive.gradient import adaptive_loglikelihood
from bayesdfm.primitives.adaptive.model import AdaptiveData, arrange_adaptive
from bayesdfm.primitives.adaptive.paths import chain
from bayesdfm.primitives.statespace.kalman import kalman_filter
from bayesdfm.primitives.statespace.linear import linear_loglikelihood
from bayesdfm.primitives.statespace.observations import Observations
from bayesdfm.primitives.statespace.parameters import constant
from bayesdfm.primitives.statespace.rows import VaryingData, arrange_varying
from bayesdfm.primitives.statespace.system import System
from bayesdfm.primitives.statespace.varying import varying_loglikelihood, varying_model
from bayesdfm.primitives.statespace.windows import fixed_in

if TYPE_CHECKING:
    from bayesdfm.models.linear.bayesian.structure import PosteriorStructure

PLAIN = Factors(), Loadings(), Means(), Noise()  # the parts that EM and TwoStep estimate

# Each key has things that a model may have, and a model with all of them is refused.
REFUSALS = {
    ("fat_tails", "cosines"): (
        "fat_tails cannot go with a volatility made of cosines: the filter that learns the tails "
        "takes no given path of scales. Pass volatility='jumps'."
    ),
    (
        "n_shocks",
        "blocks",
    ): "n_shocks cannot be combined with blocks, which each have their shocks.",
    ("fewer_shocks", "no_lags"): "Fewer shocks than factors need lags of at least 1.",
    ("rotation", "zeros"): "rotation cannot be combined with zeros, which fix the factors.",
    ("spectral", "fewer_shocks"): "fit_spectral takes no n_shocks: it needs a full rank. Use fit.",
    ("spectral", "own_noise"): (
        "fit_spectral takes no correlated_noise, and one idiosyncratic order for all. Use fit."
    ),
    ("correlated_noise", "fat_tails"): (
        "correlated_noise cannot go with fat_tails, which weighs each cell by itself. Use "
        "outlier_threshold or remove_outliers."
    ),
    ("correlated_noise", "jumps"): (
        "correlated_noise cannot go with a stochastic_volatility that jumps, whose filter weighs "
        "each cell by itself. Pass volatility='cosines'."
    ),
    ("spectral", "levels"): "fit_spectral takes no n_trends: levels have no spectrum. Use fit.",
    ("levels", "drift"): "n_trends cannot go with drifting loadings. Use BayesianDFM.",
    ("observed", "drift"): "observed cannot go with drifting loadings. Use BayesianDFM.",
    ("observed", "chosen_noise"): "observed cannot go with idiosyncratic='auto'. Name an order.",
    ("spectral", "sums"): "fit_spectral takes no aggregation: it has one frequency. Use fit.",
}


def refuse(**has: object) -> None:
    """Raise if the things that are true make up a row of `REFUSALS`."""
    for together, reason in REFUSALS.items():
        if all(has.get(name) for name in together):
            raise SpecificationError(reason)


class Kernel(NamedTuple):
    """A filter of systems."""

    needed_by: tuple[type[Part], ...]
    loglikelihood: Callable[[Any, System], tuple[float, System]]
    arrange: Callable[[PosteriorStructure, np.ndarray], Any]  # adjusted values (T, n), as its data
    by_period: Callable[[Any, System], np.ndarray]  # the terms (T,) of the log-likelihood


def _for_adaptive(structure: PosteriorStructure, values: np.ndarray) -> AdaptiveData:
    panel, jumps = structure.panel, structure.part(Jumps)
    shape = structure.stride, structure.lags, structure.loading_lags, structure.noise_order
    wait = int(panel.between(2)[:, list(fixed_in(panel.sums))].any(axis=1).argmin())
    scales = np.ones((1, 1)), np.ones(1), 0.0
    if jumps:
        scales = *chain(jumps.period_months), jumps.memory
    sums, fat = panel.sums_over(len(values)), bool(structure.part(FatTails))
    orders = structure.noise_orders
    return arrange_adaptive(values, shape, sums, wait, scales, fat, panel.indirect, orders)


def _varying_terms(data: VaryingData, system: System) -> np.ndarray:
    model, constants = varying_model(data, system)
    return constants + kalman_filter(model.state_space).loglikelihoods


def _linear_terms(data: Observations, system: System) -> np.ndarray:
    return period_terms(cells.less_offsets(data, system), constant(system))


ADAPTIVE = Kernel(  # approximate; it takes drift too
    needed_by=(Jumps, FatTails),
    loglikelihood=adaptive_loglikelihood,
    arrange=_for_adaptive,
    by_period=lambda data, system: adaptive_filter(data, system).loglikelihoods,
)
VARYING = Kernel(  # for paths of loadings or of volatility
    needed_by=(Drift, Cosines),
    loglikelihood=varying_loglikelihood,
    arrange=lambda structure, values: arrange_varying(values, structure.arranged(values)),
    by_period=_varying_terms,
)
LINEAR = Kernel(  # for any other part
    needed_by=(Part,),
    loglikelihood=linear_loglikelihood,
    arrange=lambda structure, values: structure.arranged(values),
    by_period=_linear_terms,
)


def kernel_for(parts: Sequence[Part]) -> Kernel:
    """Return the first kernel that some part needs."""
    needed = (x for x in (ADAPTIVE, VARYING) if any(isinstance(p, x.needed_by) for p in parts))
    return next(needed, LINEAR)
