"""What the PyMC graphs of both switching models have."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesdfm.aliases import Named, Tensor
from bayesdfm.core.parameters import Restriction
from bayesdfm.models.switching.structure import RegimeStructure
from bayesdfm.sampling.options import UNRESTRICTED
from bayesdfm.sampling.priors import restrict

_PRIOR_EXITS = 4.0  # the prior on each regime's duration weighs as much as this many spells


def shared_priors(durations: np.ndarray, gap: float) -> dict[str, Callable[..., Tensor]]:
    """Return those that both switching models have, for a typical cycle."""
    return {
        "noise_pacf": partial(pm.TruncatedNormal, mu=0.0, sigma=0.3, lower=-1.0, upper=1.0),
        "regime_gap": partial(pm.LogNormal, mu=np.log(gap), sigma=0.3),
        "stay": partial(pm.Beta, alpha=_PRIOR_EXITS * (durations - 1), beta=_PRIOR_EXITS),
        "covariate_effect": partial(pm.Normal, mu=0.0, sigma=1.0),
    }


def add_guards(model: pm.Model, structure: RegimeStructure, free: Named) -> None:
    """Exclude mirror images, and noise so small that it is lost in rounding."""
    # A mirrored factor fits equally well, so each factor's anchor must load positively. Below the
    # floor, rounding can make the likelihood far too high, and a chain would stay there.
    anchors = np.array(structure.anchors, dtype=int), np.arange(len(structure.anchors))
    floor = 1e-3 * np.nanstd(structure.values(), axis=0)
    for label, name, allowed in [
        ("signs", "loadings", partial(_above, 0.0, anchors)),
        ("precision", "noise_sd", partial(_above, floor, slice(None))),
    ]:
        drawn = model.named_vars.get(UNRESTRICTED + name, free[name])
        if not restrict(model, drawn, Restriction(allowed=allowed)):
            pm.Potential(label, pt.switch(allowed(free[name]), 0.0, -np.inf))


def _above(floor: np.ndarray | float, where: object, x: Tensor) -> Tensor:
    return (x[where] > floor).all()
