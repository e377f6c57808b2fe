"""One period's shocks and their scales, each estimated in turn from the other.

The rows of a problem are the period's cells and then the factors' shocks. The cells are group 0,
and each shock is a group of its own. A few rounds of variational Bayes start from a guess that no
single outlier can move far, and give a lower bound on the period's log density.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesdfm.internals.hints import Floats
from bayesdfm.internals.jit import inlined, kernel
from bayesdfm.primitives.adaptive.by_rows import (
    Shared,
    rows_update_pullback,
    share,
    share_pullback,
    update_rows,
)
from bayesdfm.primitives.adaptive.scales import LOG, weigh, weigh_pullback
from bayesdfm.primitives.adaptive.update import Problem, Update, update, update_pullback
from bayesdfm.primitives.small import add_row, clear, dot, multiply
from bayesdfm.primitives.statespace.varying import HALF_LOG_2PI

ROUNDS = 2


class Scales(NamedTuple):
    """What is known of the scales before a period; or derivatives for its logarithms."""

    grids: Floats  # (groups, 3, K) as in `scales`; the derivative is in the row `LOG`
    priors: Floats  # (groups, K)
    own: Floats  # (rows,) a further factor on each row's precision
    fat: int


class Rounds(NamedTuple):
    """Room for one period. Entry j of the first four is what round j starts from."""

    squares: Floats  # (ROUNDS + 1, rows) times `own`
    precisions: Floats  # (ROUNDS + 1, rows) before `own`
    posteriors: Floats  # (ROUNDS + 1, groups, K)
    information: Floats  # (ROUNDS, rows)
    matrices: Floats  # (ROUNDS, 3, entries, entries) named by `update_of`
    reach: Floats  # (ROUNDS + 1, rows, entries) the last is the prior's
    vectors: Floats  # (ROUNDS + 1, 4, rows or entries) named by that, and by `_guess_of`
    work: Floats
    by_level: Floats  # (rows + 1, K)


@kernel
def room_for_rounds(slots: int, rows: int, entries: int, groups: int, levels: int) -> Rounds:
    """Allocate for so many periods, along a first axis of all but the last two arrays."""
    side, more = max(rows, entries, 4), ROUNDS + 1
    return Rounds(
        np.empty((slots, more, rows)), np.empty((slots, more, rows)),
        np.empty((slots, more, groups, levels)), np.empty((slots, ROUNDS, rows)),
        np.empty((slots, ROUNDS, 3, entries, entries)), np.empty((slots, more, rows, entries)),
        np.empty((slots, more, 4, side)), np.empty((7, side, side)), np.empty((rows + 1, levels)),
    )  # fmt: skip


@inlined
def rounds_at(x: Rounds, s: int) -> Rounds:
    """Return the room of one of those periods."""
    return Rounds(
        x.squares[s], x.precisions[s], x.posteriors[s], x.information[s], x.matrices[s],
        x.reach[s], x.vectors[s], x.work, x.by_level,
    )  # fmt: skip


@inlined
def update_of(x: Rounds, j: int) -> Update:
    """Return the room of a round's update."""
    m, v = x.matrices[j], x.vectors[j]
    return Update(
        inverse=m[0], covariance=m[1], information=m[2], reach=x.reach[j],
        innovation=v[0], mean=v[1], errors=v[2], squares=v[3],
    )  # fmt: skip


class _Guess(NamedTuple):
    reach: Floats  # Z S
    variances: Floats  # of the cells' innovations
    roots: Floats  # fourth roots of one plus their standardised squares
    mean_root: Floats  # in its first entry


@inlined
def _guess_of(x: Rounds) -> _Guess:
    v = x.vectors[ROUNDS]
    return _Guess(reach=x.reach[ROUNDS], variances=v[0], roots=v[1], mean_root=v[2])


@inlined
def _shared_in(x: Rounds) -> Shared:
    return Shared(reach=x.reach[ROUNDS], gram=x.matrices[0, 2])


@inlined
def _members(group: int, cells: int) -> slice:
    return slice(cells + group - 1 if group else 0, cells + group)


@inlined
def settle(p: Problem, scales: Scales, x: Rounds) -> float:
    """Fill `x`, and return the bound on the log density of the cells, less their own factors'."""
    groups, value = len(scales.priors), 0.0
    cells = p.used - groups + 1
    _guess(p, scales, x, cells)
    if p.used < p.size:
        share(p, _shared_in(x), x.work)
    for j in range(ROUNDS + 1):
        density = 0.0
        for group in range(groups):
            rows = _members(group, cells)
            density += weigh(
                scales.grids[group], scales.priors[group], scales.fat,
                x.squares[j, rows], x.posteriors[j, group], x.precisions[j, rows],
            )  # fmt: skip
        if j == ROUNDS:
            value += density
            break
        for i in range(p.used):  # a shock's prior has unit precision already
            x.information[j, i] = x.precisions[j, i] * scales.own[i] - (i >= cells)
        found = update_of(x, j)
        if p.used < p.size:
            value = update_rows(p, _shared_in(x), x.information[j], j == ROUNDS - 1, found, x.work)
        else:
            value = update(p, x.information[j], found, x.work)
        for i in range(p.used):
            x.squares[j + 1, i] = found.squares[i] * scales.own[i]
    for i in range(cells, p.used):
        value += 0.5 * x.squares[ROUNDS, i] + HALF_LOG_2PI
    return value


@inlined
def _guess(p: Problem, scales: Scales, x: Rounds, cells: int) -> None:
    """Take each cell's standardised innovation, and for the shocks a resistant mean of those."""
    reach, spread, roots, mean_root = _guess_of(x)
    multiply(p.rows, p.covariance, reach, p.used, p.size, p.size)
    mean = 0.0 if cells else 2.0**0.25
    for i in range(cells):
        spread[i] = 1.0 / scales.own[i] + dot(p.rows[i], reach[i], p.size)
        x.squares[0, i] = p.values[i] ** 2 / spread[i]
        roots[i] = math.sqrt(math.sqrt(1.0 + x.squares[0, i]))
        mean += roots[i] / cells
    mean_root[0] = mean
    for i in range(cells, p.used):
        x.squares[0, i] = mean**4 - 1.0


@inlined
def settle_pullback(
    p: Problem,
    scales: Scales,
    x: Rounds,
    d_value: float,
    d_precisions: Floats,
    d_squares: Floats,
    d_posteriors: Floats,
    d_state: Floats,
    d_p: Problem,
    d_scales: Scales,
) -> None:
    """Add to `d_p` and `d_scales`.

    The derivatives for the precisions, which are spoilt, and for the squares are the last round's.
    """
    groups, slopes, d_level = len(scales.priors), d_precisions, x.by_level[-1]
    cells, d_shared = p.used - groups + 1, Shared(x.work[5], x.work[6])
    for j in range(ROUNDS, -1, -1):
        last = j == ROUNDS
        for group in range(groups):
            rows = _members(group, cells)
            for k in range(len(d_level)):
                d_level[k] = d_posteriors[group, k] if last else 0.0
            weigh_pullback(
                scales.grids[group], scales.fat, x.squares[j, rows], x.posteriors[j, group],
                d_value * last, d_level, slopes[rows], d_scales.grids[group, LOG],
                d_scales.priors[group], x.by_level,
            )  # fmt: skip
        if j == 0:
            break
        for i in range(p.used):
            if last:
                slopes[i] += d_squares[i] + 0.5 * d_value * (i >= cells)
            d_scales.own[i] += slopes[i] * x.squares[j, i]
            slopes[i] *= scales.own[i]
        if p.used < p.size:
            rows_update_pullback(
                p, _shared_in(x), x.information[j - 1], update_of(x, j - 1), d_value * last, slopes,
                d_state, last, d_p, d_shared, x.work,
            )  # fmt: skip
        else:
            update_pullback(
                p, x.information[j - 1], update_of(x, j - 1), d_value * last, slopes,
                d_state, last, d_p, x.work,
            )  # fmt: skip
        for i in range(p.used):
            slopes[i] *= scales.own[i]
            d_scales.own[i] += slopes[i] * x.precisions[j - 1, i]
    if p.used < p.size:
        share_pullback(p, _shared_in(x), d_shared, d_p, x.work)
    _guess_pullback(p, scales, x, cells, slopes, d_p, d_scales)


@inlined
def _guess_pullback(
    p: Problem,
    scales: Scales,
    x: Rounds,
    cells: int,
    slopes: Floats,
    d_p: Problem,
    d_scales: Scales,
) -> None:
    reach, spread, roots, mean_root = _guess_of(x)
    scaled, shared, d = x.work[0], 0.0, p.size
    for i in range(cells, p.used):
        shared += slopes[i] * mean_root[0] ** 3
    clear(scaled, cells, d)
    for i in range(cells):
        slope = (slopes[i] + shared / (cells * roots[i] ** 3)) / spread[i]
        d_spread = -slope * x.squares[0, i]
        d_p.values[i] += 2.0 * slope * p.values[i]
        d_scales.own[i] -= d_spread / scales.own[i]
        add_row(2.0 * d_spread, reach, i, d_p.rows, i, d)
        add_row(d_spread, p.rows, i, scaled, i, d)
    multiply(p.rows.T, scaled, x.work[1], d, cells, d)
    for u in range(d):
        add_row(1.0, x.work[1], u, d_p.covariance, u, d)
