"""The signs, order and rotation of factors."""

import itertools
from collections.abc import Sequence

import numpy as np
from scipy import optimize


def signs(loadings: np.ndarray) -> np.ndarray:
    """Return the signs that make each factor's positive loadings outweigh its negative ones."""
    return np.where((loadings * np.abs(loadings)).sum(axis=0) < 0, -1.0, 1.0)


def matching(loadings: np.ndarray, earlier: np.ndarray, groups: Sequence[np.ndarray]) -> np.ndarray:
    """Return the signed permutation (r, r) that gives factors the places of `earlier` ones.

    Both loadings are (n, r), with NaN for series that the earlier fit lacked. A factor stays
    within its group, and in its place if it has none.
    """
    common = ~np.isnan(earlier).any(axis=1)
    weights = np.linalg.lstsq(loadings[common], earlier[common], rcond=None)[0]
    order = np.arange(len(weights))
    for group in groups:
        shares = weights[np.ix_(group, group)] ** 2
        shares /= shares.sum(axis=0).clip(1e-300)
        order[group] = group[optimize.linear_sum_assignment(shares.T, maximize=True)[1]]
    return np.eye(len(order))[:, order] * np.where(np.diag(weights[order]) < 0, -1, 1)


def varimax(loadings: np.ndarray) -> np.ndarray:
    """Return the rotation that maximises the variance of the squared loadings (Kaiser, 1958).

    Pairs of factors are turned by their best angles, since steps in all at once can oscillate.
    """
    n, r = loadings.shape
    both = np.vstack([loadings, np.eye(r)])
    for _ in range(2000):
        largest = 0.0
        for j, k in itertools.combinations(range(r), 2):
            plane = both[:, j] + 1j * both[:, k]
            squares = plane[:n] ** 2
            angle = float(np.angle(squares @ squares - squares.sum() ** 2 / n)) / 4
            plane *= np.exp(-1j * angle)
            both[:, j], both[:, k], largest = plane.real, plane.imag, max(largest, abs(angle))
        if largest < 1e-12:
            break
    return both[n:, np.argsort(-(both[:n] ** 2).sum(axis=0))]
