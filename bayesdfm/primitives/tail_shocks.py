"""What a period's fat-tailed residuals say about the shocks behind them.

The residuals of `tails` are ``(L shocks + noise) / sqrt(w)``, with standard normal shocks and w
a chi-square over its degrees of freedom. Results here include the division.
"""

import numpy as np

from bayesdfm.internals.hints import Floats, Ints
from bayesdfm.primitives.tails import WILD_ODDS, WILD_VARIANCE, Densities, Precision


def solved_loadings(p: Precision, loadings: Floats) -> Floats:
    """Return each period's P L, shape (r, n, T)."""
    inside = np.einsum("bit,ia->abt", p.roots, loadings)
    return loadings.T[..., None] * p.diagonal - np.einsum("abt,bit->ait", inside, p.roots)


def wild_shares(p: Precision, found: Densities) -> Floats:
    """Return the probability (R, n, T) that each cell is the wild one."""
    return found.cells[2] / found.mixture[:, None] if p.df else np.zeros(found.cells.shape[1:])


def shock_means(p: Precision, found: Densities, loadings: Floats, solved: Floats) -> Floats:
    """Return the shocks' means (R, r, T) under each candidate."""
    y = found.cells[0]
    wild = wild_shares(p, found) * p.shrink * y
    return loadings.T @ y - np.einsum("hit,ait->hat", wild, solved)


def draw_shocks(
    p: Precision,
    found: Densities,
    loadings: Floats,
    solved: Floats,
    at: tuple[Ints, Ints],
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Draw the shocks (k, r) at k pairs of candidate and period, with each ``1 / sqrt(w)``."""
    rows, periods = at
    y, known = found.cells[0][rows, :, periods], solved[..., periods].transpose(2, 1, 0)
    shrink, scale = np.zeros(y.shape), np.ones(len(y))
    if p.df:
        shares = found.cells[2][rows, :, periods] / found.mixture[rows, periods, None]
        wild = np.diff(shares.cumsum(axis=1) > rng.random((len(y), 1)), prepend=False)
        shrink = wild * p.shrink[:, periods].T
        size = found.sizes[rows, periods] - (shrink * y**2).sum(axis=1)
        scale = np.sqrt(size / rng.chisquare(p.df + p.counts[periods]))
    given = (loadings - shrink[..., None] * known).transpose(0, 2, 1)
    values, vectors = np.linalg.eigh(np.eye(loadings.shape[1]) - given @ known)
    z = np.sqrt(values.clip(0)) * scale[:, None] * rng.standard_normal(values.shape)
    return (given @ y[..., None] + vectors @ z[..., None])[..., 0], scale


def draw_noise(variance: Floats, cells: Floats, df: int, rng: np.random.Generator) -> Floats:
    """Draw noise (T, n) before the division. One of a period's marked `cells` may be wild."""
    odds = WILD_ODDS * cells * (df > 0)
    shares = odds.cumsum(axis=1) / (1 + odds.sum(axis=1, keepdims=True))
    wild = np.diff(shares > rng.random((len(cells), 1)), prepend=False)
    return np.sqrt(variance + WILD_VARIANCE * wild) * rng.standard_normal(cells.shape)


def draw_residuals(
    seen: Floats, variance: Floats, loadings: Floats, df: int, rng: np.random.Generator
) -> Floats:
    """Draw the residuals (n, T) of the cells that are `seen`, and give the others zero."""
    periods, own = seen.shape[1], draw_noise(variance, seen.T, df, rng).T
    scale = np.sqrt(df / rng.chisquare(df, periods)) if df else 1.0
    shocks = rng.standard_normal((loadings.shape[1], periods))
    return np.ascontiguousarray(seen * scale * (own + loadings @ shocks))
