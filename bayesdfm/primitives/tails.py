"""Fat-tailed densities of a period's residuals, with their gradient.

The m observed residuals are multivariate Student-t with scale ``S = L L' + diag(d)``, which makes
whole periods large. At most one cell is wild besides: with odds `WILD_ODDS` for each cell, its
entry of d is larger by `WILD_VARIANCE`. With ``P = S^-1``, ``y = P v``, ``s = df + v'y`` and
``p = (df + m) / 2``, the Sherman-Morrison formula gives the mixture as::

    s^-p (1 + sum_i odds[i] (s / (s - shrink[i] y[i]^2))^p)

Several candidates for the residuals are taken at once. Periods lie along the last axis, so that
every inner loop vectorises, and missing cells have a precision of zero.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesdfm.internals.hints import Floats
from bayesdfm.internals.jit import reordered

WILD_ODDS, WILD_VARIANCE = 0.01, 36.0  # for series whose ordinary values have unit variance


class Precision(NamedTuple):
    """Each period's ``P = diag(diagonal) - roots roots'``, and what follows from it."""

    df: int  # zero for normal residuals, without wild cells
    counts: Floats  # (T,) of observed cells
    diagonal: Floats  # (n, T)
    roots: Floats  # (r, n, T)
    shrink: Floats  # (n, T)
    odds: Floats  # (n, T)
    constants: Floats  # (T,) of the log density


class Densities(NamedTuple):
    """Those of R candidates: ``exp(log_scale) * relative``."""

    log_scale: Floats  # (T,)
    relative: Floats  # (R, T)
    sizes: Floats  # (R, T) s
    mixture: Floats  # (R, T) the bracket above
    cells: Floats  # (3, R, n, T) y, the ratios inside the sum, and its terms


@reordered
def precision(seen: Floats, variance: Floats, loadings: Floats, df: int) -> Precision:
    """Invert the scale matrices, for a mask (n, T), d (n,) and L (n, r)."""
    (n, periods), rank = seen.shape, loadings.shape[1]
    out = Precision(
        df, np.zeros(periods), np.empty((n, periods)), np.zeros((rank, n, periods)),
        np.empty((n, periods)), np.empty((n, periods)), np.zeros(periods),
    )  # fmt: skip
    for i in range(n):
        inverse, log_sd = 1.0 / variance[i], 0.5 * math.log(variance[i])
        for t in range(periods):
            out.diagonal[i, t] = inverse * seen[i, t]
            out.counts[t] += seen[i, t]
            out.constants[t] -= log_sd * seen[i, t]
    column, solved = np.empty((n, periods)), np.empty((n, periods))
    work, determinant = np.empty(periods), np.ones(periods)
    for a in range(rank):
        _repeat(loadings[:, a], column)
        _solve(out.diagonal, out.roots[:a], column, solved, work)
        _dot(column, solved, work)
        for t in range(periods):
            determinant[t] *= 1.0 + work[t]
            work[t] = 1.0 / math.sqrt(1.0 + work[t])
        for i in range(n):
            for t in range(periods):
                out.roots[a, i, t] = solved[i, t] * work[t]
    for i in range(n):
        work[:] = 0.0
        for a in range(rank):
            for t in range(periods):
                work[t] += out.roots[a, i, t] ** 2
        for t in range(periods):
            kept = 1.0 / (1.0 + WILD_VARIANCE * (out.diagonal[i, t] - work[t]))
            out.shrink[i, t] = WILD_VARIANCE * kept
            out.odds[i, t] = WILD_ODDS * math.sqrt(kept) * seen[i, t]
    by_count = np.empty(n + 1)
    for m in range(n + 1):
        by_count[m] = -0.5 * m * math.log(math.pi if df else 2.0 * math.pi)
        if df:
            by_count[m] += math.lgamma(0.5 * (df + m)) - math.lgamma(0.5 * df)
            by_count[m] += 0.5 * df * math.log(df) - math.log1p(m * WILD_ODDS)
    for t in range(periods):
        out.constants[t] += by_count[int(out.counts[t])] - 0.5 * math.log(determinant[t])
    return out


@reordered
def densities(p: Precision, residuals: Floats) -> Densities:
    """Return the densities of candidates (R, n, T), which must be finite in missing cells."""
    rows, n, periods = residuals.shape
    out = Densities(
        np.empty(periods), np.empty((rows, periods)), np.empty((rows, periods)),
        np.ones((rows, periods)), np.empty((3, rows, n, periods)),
    )  # fmt: skip
    work, least, powers = np.empty(periods), np.full(periods, np.inf), np.empty(periods, np.int64)
    for t in range(periods):
        powers[t] = p.df + int(p.counts[t])
    for h in range(rows):
        y, s = out.cells[0, h], out.sizes[h]
        _solve(p.diagonal, p.roots, residuals[h], y, work)
        _dot(residuals[h], y, s)
        for t in range(periods):
            s[t] += p.df
            least[t] = min(least[t], s[t])
    if not p.df:
        for t in range(periods):
            out.log_scale[t] = p.constants[t] - 0.5 * least[t]
            for h in range(rows):
                out.relative[h, t] = math.exp(0.5 * (least[t] - out.sizes[h, t]))
        return out
    for t in range(periods):
        out.log_scale[t] = p.constants[t] - 0.5 * powers[t] * math.log(least[t])
    for h in range(rows):
        s, mixture, relative = out.sizes[h], out.mixture[h], out.relative[h]
        for i in range(n):
            y, ratio, term = out.cells[0, h, i], out.cells[1, h, i], out.cells[2, h, i]
            for t in range(periods):
                ratio[t] = work[t] = s[t] / (s[t] - p.shrink[i, t] * y[t] * y[t])
            _half_power(work, powers, p.df + n, term)
            for t in range(periods):
                term[t] *= p.odds[i, t]
                mixture[t] += term[t]
        for t in range(periods):
            work[t] = least[t] / s[t]
        _half_power(work, powers, p.df + n, relative)
        for t in range(periods):
            relative[t] *= mixture[t]
    return out


@reordered
def densities_pullback(
    p: Precision, loadings: Floats, found: Densities, weights: Floats, d_residuals: Floats
) -> tuple[Floats, Floats]:
    """Differentiate the log densities times `weights` (R, T), which add up to one in each period.

    Fill `d_residuals`, and return the derivatives for d and for L.
    """
    rows, n, periods = d_residuals.shape
    d_variance, d_loadings = np.zeros(n), np.zeros(loadings.shape)
    pull, d_diagonal = np.zeros((n, periods)), np.zeros((n, periods))
    d_size, work, share = np.empty(periods), np.empty(periods), np.empty(periods)
    for h in range(rows):
        y, u = found.cells[0, h], d_residuals[h]
        for t in range(periods):
            share[t] = weights[h, t] / found.mixture[h, t]
            work[t] = 0.5 * (p.df + p.counts[t]) / found.sizes[h, t] if p.df else 0.5
            d_size[t] = -share[t] * work[t]
        for i in range(n if p.df else 0):
            ratio, term = found.cells[1, h, i], found.cells[2, h, i]
            for t in range(periods):
                wild, shrink = share[t] * term[t], p.shrink[i, t]
                slope = wild * work[t] * ratio[t]
                d_size[t] -= slope
                pull[i, t] = 2.0 * slope * shrink * y[i, t]
                d_diagonal[i, t] -= 0.5 * shrink * (wild + pull[i, t] * y[i, t])
        _solve(p.diagonal, p.roots, pull, u, work)
        for i in range(n):
            for t in range(periods):
                u[i, t] += d_size[t] * y[i, t]
        _outer_pullback(loadings, u, y, d_variance, d_loadings, work, share)
        for i in range(n):
            for t in range(periods):
                u[i, t] += d_size[t] * y[i, t]
    _inverse_pullback(p, loadings, d_diagonal, d_variance, d_loadings)
    return d_variance, d_loadings


@reordered
def _outer_pullback(
    loadings: Floats,
    u: Floats,
    y: Floats,
    d_variance: Floats,
    d_loadings: Floats,
    first: Floats,
    second: Floats,
) -> None:
    """Add the effect of ``dS = -(u y' + y u') / 2``."""
    n, periods = u.shape
    for i in range(n):
        d_variance[i] -= total(u[i], y[i])
    for a in range(loadings.shape[1]):
        first[:], second[:] = 0.0, 0.0
        for i in range(n):
            loading = loadings[i, a]
            for t in range(periods):
                first[t] += loading * y[i, t]
                second[t] += loading * u[i, t]
        for i in range(n):
            d_loadings[i, a] -= total(u[i], first) + total(y[i], second)


@reordered
def _inverse_pullback(
    p: Precision, loadings: Floats, c: Floats, d_variance: Floats, d_loadings: Floats
) -> None:
    """Add the effect of ``dS = -P diag(c) P - P / 2``: of P's diagonal, and of the determinant."""
    rank, n, periods = p.roots.shape
    x, solved, work = np.empty((n, periods)), np.empty((n, periods)), np.empty(periods)
    for a in range(rank):
        _repeat(loadings[:, a], x)
        _solve(p.diagonal, p.roots, x, solved, work)
        for i in range(n):
            for t in range(periods):
                x[i, t] += 2.0 * c[i, t] * solved[i, t]
        _solve(p.diagonal, p.roots, x, solved, work)
        for i in range(n):
            change = 0.0
            for t in range(periods):
                change += solved[i, t]
                x[i, t] = c[i, t] * p.roots[a, i, t]
            d_loadings[i, a] -= change
        for b in range(rank):
            _dot(x, p.roots[b], work)
            for i in range(n):
                change = 0.0
                for t in range(periods):
                    own = 0.5 + 2.0 * c[i, t] * p.diagonal[i, t] if a == b else 0.0
                    change += p.roots[a, i, t] * p.roots[b, i, t] * (own - work[t])
                d_variance[i] += change
    for i in range(n):
        change = 0.0
        for t in range(periods):
            change += p.diagonal[i, t] * (0.5 + c[i, t] * p.diagonal[i, t])
        d_variance[i] -= change


@reordered
def total(x: Floats, y: Floats) -> float:
    """Return the inner product of two long vectors."""
    out = 0.0
    for t in range(len(x)):
        out += x[t] * y[t]
    return out


@reordered
def _solve(diagonal: Floats, roots: Floats, x: Floats, out: Floats, work: Floats) -> None:
    """Multiply (n, T) values by each period's P."""
    n, periods = x.shape
    for i in range(n):
        for t in range(periods):
            out[i, t] = diagonal[i, t] * x[i, t]
    for a in range(len(roots)):
        _dot(roots[a], x, work)
        for i in range(n):
            for t in range(periods):
                out[i, t] -= roots[a, i, t] * work[t]


@reordered
def _dot(x: Floats, y: Floats, out: Floats) -> None:
    out[:] = 0.0
    for i in range(len(x)):
        for t in range(len(out)):
            out[t] += x[i, t] * y[i, t]


@reordered
def _repeat(column: Floats, out: Floats) -> None:
    for i in range(len(column)):
        out[i] = column[i]


@reordered
def _half_power(x: Floats, powers: np.ndarray, most: int, out: Floats) -> None:
    """Give ``x ** (powers / 2)`` by squaring, which vectorises where pow does not. x is spoilt."""
    for t in range(len(x)):
        root = math.sqrt(x[t])
        out[t] = root if powers[t] & 1 else 1.0
    bit = 2
    while bit <= most:
        for t in range(len(x)):
            out[t] *= x[t] if powers[t] & bit else 1.0
            x[t] *= x[t]
        bit *= 2
