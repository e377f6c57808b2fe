"""Quarterly sums by cumulators, which keep the adaptive filter's state small.

The model is that of `statespace.sums`. Each series adds three entries to the state: its
monthly noise, and what the months before this one have added to this quarter's sum and to the next.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesdfm.internals.hints import Floats, Floats1, Floats2, Ints1
from bayesdfm.internals.jit import inlined, kernel
from bayesdfm.primitives.statespace.system import Measurement

ENTRIES = 3  # of the state for each series
LEAD = 4  # blank periods that fill the cumulators
MONTHS = 7  # that a month's two cumulators look over


class Quarters(NamedTuple):
    """Q series of a panel."""

    series: Ints1  # (Q,)
    middle: Ints1  # (Q,) the month whose noise counts as that of a measurement
    weights: Floats2  # (Q, 7) on the months, latest first
    values: Floats2  # (T, Q)
    first: int  # of their entries in the state
    wait: int  # the months from the first period to the end of its quarter


class SumNoise(NamedTuple):
    """How their monthly noise enters the sums; or derivatives, that of `inverse_sd` for its log."""

    weights: Floats2  # (Q, 7) of the months that the state holds
    inverse_sd: Floats1  # (Q,) of the rest, which is the measurement's noise


@kernel
def noise_weights(sums: Quarters, z: Measurement, transition: Floats2, shock: Floats2) -> SumNoise:
    """Write the noise into the state's equation, and return its part in the sums."""
    out = SumNoise(np.empty(sums.weights.shape), np.empty(len(sums.series)))
    for q in range(len(sums.series)):
        i, middle, entry = sums.series[q], sums.middle[q], sums.first + ENTRIES * q
        rho, weight = z.noise_ar[i, 0] if z.noise_ar.shape[1] else 0.0, sums.weights[q, middle]
        transition[entry, entry], shock[entry, entry] = rho, z.noise_variance[i]
        for month in range(MONTHS):
            beside = (abs(month - middle) == 1) * weight * rho / (1.0 + rho**2)
            out.weights[q, month] = sums.weights[q, month] * (month != middle) + beside
        out.inverse_sd[q] = math.sqrt((1.0 + rho**2) / z.noise_variance[i]) / weight
    return out


@kernel
def noise_weights_pullback(
    sums: Quarters,
    z: Measurement,
    d_noise: SumNoise,
    d_transition: Floats2,
    d_shock: Floats2,
    d: Measurement,
) -> None:
    """Add to `d`."""
    for q in range(len(sums.series)):
        i, middle, entry = sums.series[q], sums.middle[q], sums.first + ENTRIES * q
        d.noise_variance[i] += (
            d_shock[entry, entry] - 0.5 * d_noise.inverse_sd[q] / z.noise_variance[i]
        )
        if z.noise_ar.shape[1]:
            rho = z.noise_ar[i, 0]
            beside = (
                d_noise.weights[q, middle - 1] + d_noise.weights[q, middle + 1]
            ) * sums.weights[q, middle]
            slope = beside * (1.0 - rho**2) / (1.0 + rho**2) + rho * d_noise.inverse_sd[q]
            d.noise_ar[i, 0] += d_transition[entry, entry] + slope / (1.0 + rho**2)


@inlined
def _loadings_row(z: Measurement, t: int) -> int:
    return max(0, min(t, len(z.loadings) - 1))


@inlined
def cumulate(sums: Quarters, z: Measurement, noise: SumNoise, t: int, transition: Floats) -> None:
    """Write the cumulators' rows into period t. A sum has its last month's loadings."""
    wait = (sums.wait - t) % 3
    for q in range(len(sums.series)):
        i, entry = sums.series[q], sums.first + ENTRIES * q
        for later in range(2):
            row, month = transition[entry + 1 + later], wait + 1 + 3 * later
            loadings = z.loadings[_loadings_row(z, t + month - 1), i]
            for u in range(len(loadings)):
                row[u] = sums.weights[q, month] * loadings[u]
            row[entry] = noise.weights[q, month]
        transition[entry + 1, entry + 1] = 1.0 * (wait < 2)
        transition[entry + 1, entry + 2] = 1.0 * (wait == 2)


@inlined
def cumulate_pullback(
    sums: Quarters, t: int, d_transition: Floats, d_noise: SumNoise, d: Measurement
) -> None:
    """Pass on the derivatives for those rows."""
    for q in range(len(sums.series)):
        i, entry = sums.series[q], sums.first + ENTRIES * q
        for later in range(2):
            row, month = d_transition[entry + 1 + later], (sums.wait - t) % 3 + 1 + 3 * later
            d_loadings = d.loadings[_loadings_row(d, t + month - 1), i]
            for u in range(len(d_loadings)):
                d_loadings[u] += sums.weights[q, month] * row[u]
            d_noise.weights[q, month] += row[entry]


@inlined
def sum_row(sums: Quarters, z: Measurement, noise: SumNoise, t: int, q: int, row: Floats) -> float:
    """Fill a cleared row with a cell's regressors, for unit noise, and return its regressand."""
    i, entry, weight = sums.series[q], sums.first + ENTRIES * q, noise.inverse_sd[q]
    loadings = z.loadings[_loadings_row(z, t), i]
    for u in range(len(loadings)):
        row[u] = weight * sums.weights[q, 0] * loadings[u]
    row[entry], row[entry + 1] = weight * noise.weights[q, 0], weight
    return weight * (sums.values[t, q] - z.offsets[t % len(z.offsets), i])


@inlined
def sum_row_pullback(
    sums: Quarters,
    noise: SumNoise,
    t: int,
    q: int,
    d_row: Floats,
    d_value: float,
    d_noise: SumNoise,
    d: Measurement,
) -> None:
    """Pass on the derivatives, other than that for the common weight."""
    i, weight = sums.series[q], noise.inverse_sd[q]
    d_loadings = d.loadings[_loadings_row(d, t), i]
    for u in range(len(d_loadings)):
        d_loadings[u] += weight * sums.weights[q, 0] * d_row[u]
    d_noise.weights[q, 0] += weight * d_row[sums.first + ENTRIES * q]
    d.offsets[t % len(d.offsets), i] -= weight * d_value
