"""From a Bayesian linear model's options and a panel to a structure."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from bayesdfm.aliases import Table
from bayesdfm.core.structure import net_of
from bayesdfm.data.panel import Panel
from bayesdfm.errors import SpecificationError
from bayesdfm.internals.ahead import compile_ahead
from bayesdfm.models.linear.bayesian.structure import PosteriorStructure
from bayesdfm.models.linear.model import EM, set_up
from bayesdfm.models.linear.two_step import centred
from bayesdfm.models.parts.mean import Mean
from bayesdfm.models.parts.paths import Walks
from bayesdfm.models.parts.scales import Scales
from bayesdfm.models.parts.structure import Parts
from bayesdfm.models.parts.tail import Tail, ordinary_moments, robust_moments
from bayesdfm.models.parts.trend import MEMORY_YEARS, Trend
from bayesdfm.models.parts.volatility import Volatility
from bayesdfm.primitives.adaptive.gradient import adaptive_loglikelihood
from bayesdfm.primitives.dynamics.roots import explosive_root
from bayesdfm.primitives.statespace.collapse import collapse_pullback

if TYPE_CHECKING:
    from bayesdfm.models.linear.bayesian.model import LinearBayes

VOLATILITY = {False: [], True: ["factors", "noise"], "factors": ["factors"], "noise": ["noise"]}


def set_up_posterior(
    model: "LinearBayes", qml: EM, panel: Panel, exog: Table | None, title: str, volatility: str
) -> PosteriorStructure:
    """Add the parts, which EM lacks, to the structure that it would use."""
    moving, jumps = VOLATILITY[model.stochastic_volatility], volatility == "jumps"
    adaptive = bool(model.fat_tails or (moving and jumps))
    qml = replace(qml, loading_lags=model.loading_lags, means=model.means)
    plain, periods = set_up(qml, panel, title, exog, adaptive), len(panel.index)
    compile_ahead(*[adaptive_loglikelihood] * adaptive, collapse_pullback, explosive_root)
    if model.n_basis is not None and model.n_basis >= periods:
        raise SpecificationError(f"n_basis must be below the {periods} periods of the data.")
    net, yearly, r = net_of(plain.exog, plain.panel), panel.per_year, plain.n_factors
    parts = Parts(
        Mean(),
        Tail(
            *robust_moments(net.values, panel.values),
            model.outlier_threshold,
            0.75,
            10.0,
            bool(model.fat_tails),
        ),
        Volatility([] if jumps else moving),
        Walks(periods, model.n_basis or math.ceil(math.sqrt(periods))),
        scales=Scales(moving if jumps else [], 12 / yearly),
        trend=Trend(_trending(model, panel), math.exp(-1 / (MEMORY_YEARS * yearly))),
    )
    robust = adaptive and model.standardize
    mean, scale = (
        ordinary_moments(net.values, panel.values)
        if robust
        else parts.moments(net, model.standardize)
    )
    free, lagged = np.hsplit(plain.free_loadings, [r])
    plain = replace(plain, mean=mean, scale=scale, free_loadings=free.copy())
    structure = PosteriorStructure(
        **vars(plain), parts=parts, free_lags=lagged.copy() if lagged.size else None
    )
    shifts = centred(replace(structure.calm(), estimated_means=plain.estimated_means)).mean
    return replace(structure, mean=mean + scale * shifts)


def _trending(model: "LinearBayes", panel: Panel) -> list[int]:
    if isinstance(model.trend, tuple):
        return sorted({panel.position(name, "trend") for name in model.trend})
    return list(panel.slower or range(len(panel.columns))) * bool(model.trend)
