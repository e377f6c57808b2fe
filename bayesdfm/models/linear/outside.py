"""Series that get loadings without shaping the factors (Stock and Watson, 2016)."""

from dataclasses import replace

import numpy as np

from bayesdfm.core.protocols import Refit
from bayesdfm.models.linear.filtering import run
from bayesdfm.models.linear.parts.mean import free_effects, moved
from bayesdfm.models.linear.structure import LinearStructure
from bayesdfm.primitives.regression.least_squares import regress
from bayesdfm.primitives.statespace.linear import LinearParameters
from bayesdfm.primitives.statespace.parameters import for_series, variance_floor


def restricted(whole: LinearStructure) -> LinearStructure:
    """Return the model of the series that do shape them."""
    if not whole.outside:
        return whole
    kept, x = whole.inside, whole.exog
    return replace(
        whole,
        panel=whole.panel.only(kept),
        mean=whole.mean[kept],
        scale=whole.scale[kept],
        exog=x and replace(x, exog_effects=x.exog_effects[kept], exog_free=x.exog_free[kept]),
        free_loadings=whole.free_loadings[kept],
        noise_orders=[whole.noise_orders[i] for i in kept] if whole.noise_orders else (),
        noise_pairs=None if whole.noise_pairs is None else kept.searchsorted(whole.noise_pairs),
        estimated_means=np.flatnonzero(np.isin(kept, whole.estimated_means)).tolist(),
        outside=(),
    )


def extended(
    whole: LinearStructure, part: LinearStructure, found: LinearParameters
) -> tuple[LinearStructure, LinearParameters]:
    """Regress the other series on the smoothed factors of a `restricted` fit, with white noise."""
    if not whole.outside:
        return part, found
    kept, rest = whole.inside, list(whole.outside)
    orders = _placed(np.zeros(len(whole.mean), int), kept, part.noise_orders or part.noise_order)
    x = whole.exog
    if x and part.exog:
        x = replace(x, exog_effects=_placed(x.exog_effects, kept, part.exog.exog_effects))
    whole = replace(
        whole.with_orders(orders.tolist()),
        mean=_placed(whole.mean, kept, part.mean),
        scale=_placed(whole.scale, kept, part.scale),
        exog=x,
        parts=part.parts,
        noise_pairs=None if part.noise_pairs is None else kept[part.noise_pairs],
    )
    found = _spread_over(whole, found)
    states, span = run(whole.data(), found).smoothed.means, found.loadings.shape[1]
    values, stack = replace(whole, outside=()).values(), whole.stack()
    effects, floor = np.zeros(free_effects(whole).shape), variance_floor(values)
    for i in rest:
        factors = stack.summed(i, states, span) if i in stack.sums else states[:, :span]
        free = np.r_[whole.standardize, whole.free_loadings[i]][None]
        (slopes,), left = regress(values[:, [i]], np.c_[np.ones(len(states)), factors], free)
        effects[i, 0], found.loadings[i] = slopes[0], slopes[1:]
        variance = np.nansum(left**2) / max(np.isfinite(left).sum() - free.sum(), 1)
        found.noise_variance[i] = max(variance, floor[i]) / whole.panel.squares[i]
    return moved(whole, effects), found


def _spread_over(whole: LinearStructure, x: LinearParameters) -> LinearParameters:
    """Give a `restricted` model's parameters a row for every series."""
    n, kept = len(whole.mean), whole.inside
    return x._replace(
        loadings=_placed(np.zeros((n, x.loadings.shape[1])), kept, x.loadings),
        noise_ar=_placed(np.zeros((n, x.noise_ar.shape[1])), kept, x.noise_ar),
        noise_variance=_placed(np.ones(n), kept, x.noise_variance),
    )


def refitted(
    whole: LinearStructure, refit: Refit, values: np.ndarray, start: LinearParameters
) -> LinearParameters:
    """Apply the `restricted` model's estimator to all the scaled series (T, n)."""
    whole = replace(whole.holding(values), noise_pairs=None)
    found = refit(values[:, whole.inside], for_series(start, whole.inside))
    return extended(whole, restricted(whole), found)[1]


def _placed(into: np.ndarray, rows: np.ndarray, values: object) -> np.ndarray:
    out = into.copy()
    out[rows] = values
    return out
