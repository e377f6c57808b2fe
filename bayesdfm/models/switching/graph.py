"""What the PyMC graphs of both switching models have."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesdfm.aliases import Named, Tensor
from bayesdfm.models.switching.structure import RegimeStructure
from bayesdfm.sampling.ops import fixed

_PRIOR_EXITS = 4.0  # the prior on each regime's duration weighs as much as this many spells


def shared_priors(durations: np.ndarray, gap: float) -> dict[str, Callable[..., Tensor]]:
    """Return those that both switching models have, for a typical cycle."""
    return {
        "noise_pacf": partial(pm.TruncatedNormal, mu=0.0, sigma=0.3, lower=-1.0, upper=1.0),
        "regime_gap": partial(pm.LogNormal, mu=np.log(gap), sigma=0.3),
        "stay": partial(pm.Beta, alpha=_PRIOR_EXITS * (durations - 1), beta=_PRIOR_EXITS),
        "covariate_effect": partial(pm.Normal, mu=0.0, sigma=1.0),
    }


def add_guards(structure: RegimeStructure, free: Named) -> None:
    """Exclude mirror images, and noise so small that it is lost in rounding."""
    # A mirrored factor fits equally well, so each factor's anchor must load positively.
    anchored = [free["loadings"][series, k] for k, series in enumerate(structure.anchors)]
    pm.Potential("signs", sum(pt.switch(x > 0, 0.0, -np.inf) for x in anchored))
    # Below this, rounding can make the likelihood far too high, and a chain would stay there.
    floor = fixed("noise_floor", 1e-3 * np.nanstd(structure.values(), axis=0))
    pm.Potential("precision", pt.switch((free["noise_sd"] > floor).all(), 0.0, -np.inf))
