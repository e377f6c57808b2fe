"""From a Bayesian linear model's options and a panel to a structure."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from bayesdfm.aliases import Table
from bayesdfm.core.structure import net_of
from bayesdfm.data.panel import Panel
from bayesdfm.errors import SpecificationError
from bayesdfm.internals.ahead import compile_ahead
from bayesdfm.models.adjusting.adjustment import Adjustment
from bayesdfm.models.adjusting.mean import Mean
from bayesdfm.models.adjusting.tail import Tail, ordinary_moments, robust_moments
from bayesdfm.models.linear.bayesian.structure import PosteriorStructure
from bayesdfm.models.linear.estimators.two_step import centred
from bayesdfm.models.linear.kernels import ADAPTIVE, kernel_for
from bayesdfm.models.linear.model import EM, set_up
from bayesdfm.models.linear.parts.base import Part
from bayesdfm.models.linear.parts.lags import LaggedLoadings
from bayesdfm.models.linear.parts.walks import Walks
from bayesdfm.primitives.adaptive.gradient import adaptive_loglikelihood
from bayesdfm.primitives.dynamics.roots import explosive_root
from bayesdfm.primitives.statespace.collapse import collapse_pullback

if TYPE_CHECKING:
    from bayesdfm.models.linear.bayesian.model import LinearBayes


def set_up_posterior(
    model: "LinearBayes",
    qml: EM,
    parts: Sequence[Part],
    panel: Panel,
    exog: Table | None,
    title: str,
) -> PosteriorStructure:
    """Add some parts, which EM lacks, to the structure that it would use."""
    adaptive, periods = kernel_for(parts) is ADAPTIVE, len(panel.index)
    qml = replace(qml, loading_lags=model.loading_lags, means=model.means)
    plain = set_up(qml, panel, title, exog, adaptive)
    compile_ahead(
        *([adaptive_loglikelihood] if adaptive else []), collapse_pullback, explosive_root
    )
    if model.n_basis is not None and model.n_basis >= periods:
        raise SpecificationError(f"n_basis must be below the {periods} periods of the data.")
    net = net_of(plain.exog, plain.panel)
    tail = Tail(
        *robust_moments(net.values, panel.values),
        outlier_threshold=model.outlier_threshold,
        outlier_quantile=0.75,
        outlier_blank=10.0,
        fat_tails=bool(model.fat_tails),
    )
    adjustment = Adjustment(Mean(), tail)
    if adaptive and model.standardize:
        mean, scale = ordinary_moments(net.values, panel.values)
    else:
        mean, scale = adjustment.moments(net, model.standardize)
    free, lagged = np.hsplit(plain.free_loadings, [plain.n_factors])
    if lagged.size:
        parts = [*parts, LaggedLoadings(lagged.copy())]
    plain = replace(plain, mean=mean, scale=scale, free_loadings=free.copy()).with_parts(*parts)
    walks = Walks(periods, model.n_basis or math.ceil(math.sqrt(periods)))
    structure = PosteriorStructure(**vars(plain), adjustment=adjustment, walks=walks)
    shifts = centred(replace(structure.calm(), estimated_means=plain.estimated_means)).mean
    return replace(structure, mean=mean + scale * shifts)
