"""Series that are weighted sums of unobserved faster ones.

The faster noise e, white or AR(1), is carried in the state. The middle month of a quarterly sum
enters no other quarter, so it is replaced by its regression on its two neighbours, and the
remainder acts as measurement noise. That is exact, and gives the information form the positive
variance it needs. `cumulators` does the like for other calendars.
"""

import math

import numpy as np

from bayesdfm.internals.hints import Floats1, Floats2
from bayesdfm.internals.jit import kernel
from bayesdfm.primitives.small import copy
from bayesdfm.primitives.statespace.layout import sum_at
from bayesdfm.primitives.statespace.observations import Observations


@kernel
def embed(
    data: Observations,
    loadings: Floats2,
    ar: Floats2,
    variance: Floats1,
    transition: Floats2,
    shock: Floats2,
) -> tuple[Floats2, Floats2, Floats1]:
    """Write the noise into `transition` and `shock`; return the arguments for `collapse`."""
    (n, span), r = loadings.shape, data.n_factors
    design = np.zeros((n, len(transition) if len(data.summed) else span))
    copy(loadings, design, n, span)
    direct_ar, direct_variance = ar.copy(), variance.copy()
    for q in range(len(data.summed)):
        x = sum_at(data.summed, q)
        i, first, months = x.series, x.noise, x.months
        rho, middle = ar[i, 0] if ar.shape[1] else 0.0, months // 2
        transition[first, first], shock[first, first] = rho, variance[i]
        for u in range(span):
            design[i, u] = 0.0
        for lag in range(ar.shape[1]):
            direct_ar[i, lag] = 0.0
        if months == 1:
            for u in range(span):
                design[i, x.factors + u] = loadings[i, u]
            design[i, x.total] = 1.0
            direct_variance[i] *= data.shares[q]
            if x.beside:
                design[i, x.beside] = rho / (1.0 + rho**2)
                direct_variance[i] /= 1.0 + rho**2
            continue
        for month in range(months):
            if month > 0:
                transition[first + month, first + month - 1] = 1.0
            design[i, first + month] = data.weights[q, month] if month != middle else 0.0
            for u in range(span):
                design[i, month * r + u] += data.weights[q, month] * loadings[i, u]
        share = data.weights[q, middle] / (1.0 + rho**2)
        design[i, first + middle - 1] += share * rho
        design[i, first + middle + 1] += share * rho
        direct_variance[i] *= share * data.weights[q, middle]
    return design, direct_ar, direct_variance


@kernel
def embed_pullback(
    data: Observations,
    ar: Floats2,
    variance: Floats1,
    d_design: Floats2,
    d_ar: Floats2,
    d_variance: Floats1,
    d_transition: Floats2,
    d_shock: Floats2,
) -> Floats2:
    """Return the derivative for the loadings, and correct `d_ar` and `d_variance` in place."""
    n, span, r = len(d_design), data.cell_entries.shape[2], data.n_factors
    d_loadings = np.empty((n, span))
    copy(d_design, d_loadings, n, span)
    for q in range(len(data.summed)):
        x = sum_at(data.summed, q)
        i, first, months = x.series, x.noise, x.months
        rho, middle = ar[i, 0] if ar.shape[1] else 0.0, months // 2
        for u in range(span):
            d_loadings[i, u] = 0.0
            for month in range(months):
                d_loadings[i, u] += data.weights[q, month] * d_design[i, x.factors + month * r + u]
        weight, scale = data.weights[q, middle], 1.0 / (1.0 + rho**2)
        if months > 1:
            beside = d_design[i, first + middle - 1] + d_design[i, first + middle + 1]
        else:
            weight, entry = math.sqrt(data.shares[q]), x.beside
            beside = d_design[i, entry] / weight if entry else 0.0
            if not entry:
                rho, scale = 0.0, 1.0
        d_rho = beside * (1.0 - rho**2) - 2.0 * rho * weight * variance[i] * d_variance[i]
        for lag in range(ar.shape[1]):
            d_ar[i, lag] = 0.0 if lag else weight * scale**2 * d_rho + d_transition[first, first]
        d_variance[i] = weight**2 * scale * d_variance[i] + d_shock[first, first]
    return d_loadings
