"""The state's distribution before any data: stationary, with its cumulators filled."""

import numpy as np

from bayesdfm.internals.hints import Floats, Floats2, Floats3
from bayesdfm.internals.jit import kernel, on_demand
from bayesdfm.primitives.dynamics.var import stationary_covariance, stationary_covariance_pullback
from bayesdfm.primitives.small import add, copy, multiply, symmetrise, transpose
from bayesdfm.primitives.statespace.timeline import (
    Cumulators,
    feed,
    feed_back,
    transition_at_stage,
)


@kernel
def lead_in(c: Cumulators, steps: int, transition: Floats2, shock: Floats2) -> Floats3:
    """Return the covariances from the stationary one on, through so many steps of the lead."""
    m = len(transition)
    out, work = np.empty((steps + 1, m, m)), np.empty((3, m, m))
    copy(stationary_covariance(transition, shock), out[0], m, m)
    for k in range(steps):
        transition_at_stage(c, c.lead[k], transition, work[0])
        transpose(work[0], work[1], m, m)
        multiply(work[0], out[k], work[2], m, m, m)
        multiply(work[2], work[1], out[k + 1], m, m, m)
        copy(shock, work[0], m, m)
        feed(c, c.lead[k], work[0], m, m)
        add(work[0], 1.0, out[k + 1], m, m)
        symmetrise(out[k + 1], m)
    return out


@kernel
def lead_in_pullback(
    c: Cumulators,
    covariances: Floats3,
    transition: Floats2,
    d_last: Floats2,
    d_transition: Floats2,
    d_shock: Floats2,
) -> None:
    """Add the effect of a symmetric derivative for the last covariance."""
    m = len(transition)
    slope, work = d_last.copy(), np.empty((3, m, m))
    for k in range(len(covariances) - 2, -1, -1):
        transition_at_stage(c, c.lead[k], transition, work[0])
        multiply(slope, work[0], work[1], m, m, m)
        multiply(work[1], covariances[k], work[2], m, m, m)
        feed_back(c, c.lead[k], work[2], m, 0)
        add(work[2], 2.0, d_transition, m, m)
        feed_back(c, c.lead[k], slope, m, m)
        add(slope, 1.0, d_shock, m, m)
        multiply(work[0].T, work[1], slope, m, m, m)
    stationary_covariance_pullback(transition, covariances[0], slope, d_transition, d_shock)


_lead_in, _lead_in_pullback = on_demand(lead_in), on_demand(lead_in_pullback)


@kernel
def initial_covariance(c: Cumulators, steps: int, transition: Floats2, shock: Floats2) -> Floats:
    """Return the covariance (m, m) of the state after so many steps of the lead."""
    if c.feeds:
        return _lead_in((c, steps, transition, shock))[-1].copy()
    return stationary_covariance(transition, shock)


@kernel
def initial_pullback(
    c: Cumulators,
    steps: int,
    transition: Floats2,
    shock: Floats2,
    initial: Floats2,
    d_initial: Floats2,
    d_transition: Floats2,
    d_shock: Floats2,
) -> None:
    """Add the effect of a symmetric derivative for that covariance."""
    if c.feeds:
        covariances = _lead_in((c, steps, transition, shock))
        _lead_in_pullback((c, covariances, transition, d_initial, d_transition, d_shock))
    else:
        stationary_covariance_pullback(transition, initial, d_initial, d_transition, d_shock)


def held_level(c: Cumulators, level: Floats) -> Floats:
    """Return the state before the first period, had its other entries always been at a `level`."""
    out = np.array(level)
    for weights in c.weights[c.lead[:-1]]:
        before, out = out, np.array(level)
        for e, (target, source) in enumerate(c.links):
            out[target] += weights[e] * (level if e < c.feeds else before)[source]
    return out
