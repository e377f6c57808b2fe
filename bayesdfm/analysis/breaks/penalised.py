"""Breaks by group lassos, on the `whitened` data. The penalties were chosen by simulation."""

import itertools

import numpy as np

from bayesdfm.analysis.breaks.stretches import best_split, left_by, loadings_of
from bayesdfm.errors import ignoring

_MARGIN = 2.0  # a penalty, over the most that white noise gains


def shrinkage(values: np.ndarray, least: int, most: int) -> tuple[int, list[int], np.ndarray]:
    """Select the loadings, and their change at one date (Cheng, Liao and Schorfheide, 2016).

    Each side's factors are orthonormal, so the adaptive group lasso keeps just the columns whose
    length passes a threshold. The change is what the earlier loadings do not span. Return the best
    row, the factors on each side, and the criterion without the break and with it.
    """
    periods, n = values.shape
    row = best_split(values, np.arange(least, periods - least + 1), most)
    sides = values[:row], values[row:]
    noise = sum(left_by(x, most) for x in sides) / ((periods - 2 * most) * (n - most))
    kept = []
    for side in sides:
        loadings = loadings_of(side, most)
        edge = noise * (1 + np.sqrt(n / len(side))) ** 2
        kept.append(loadings[:, (loadings**2).sum(axis=0) > _MARGIN * edge])
    counts = [len(x.T) for x in kept]
    # Both sides' errors bear on the change, the earlier one's through the later factors' size.
    mixture = np.linalg.lstsq(kept[0], kept[1], rcond=None)[0]
    error = np.eye(counts[1]) / (periods - row) + mixture.T @ mixture / row
    change = (kept[1] - kept[0] @ mixture) @ np.linalg.inv(np.linalg.cholesky(error)).T
    size = np.linalg.svd(change, compute_uv=False).max(initial=0) ** 2
    edge = noise * (np.sqrt(n) + np.sqrt(counts[1])) ** 2
    return row, counts, np.array([np.inf if counts[0] != counts[1] else size / edge, _MARGIN])


def fused(values: np.ndarray, count: int, least: int, most: int) -> dict[int, tuple[float, list]]:
    """Find several breaks in three steps (Ma and Su, 2018).

    The loadings are estimated in short intervals, a fused group lasso marks where they change, and
    a search there gives the dates. Return the best criterion and rows for each number of breaks.
    """
    periods, n = values.shape
    edges = np.linspace(0, periods, periods // least + 1).round().astype(int)
    pieces = list(itertools.pairwise(edges))
    noise = sum(left_by(values[a:b], count) for a, b in pieces)
    noise /= (periods - count * len(pieces)) * (n - count)
    order = _entering([np.linalg.qr(loadings_of(values[a:b], count))[0] for a, b in pieces])

    def criterion(rows: list[int]) -> float:
        spans = itertools.pairwise([0, *rows, periods])
        left = sum(left_by(values[a:b], count) for a, b in spans)
        return left / (noise * n * count) + _MARGIN * len(rows)

    found, rows = {0: (criterion([]), list[int]())}, list[int]()
    for k in order:
        first = max((x for x in rows if x <= edges[k]), default=0)
        stop = min((x for x in rows if x > edges[k]), default=periods)
        near = np.arange(max(first + least, edges[k - 1]), min(stop - least, edges[k + 1]) + 1)
        if len(near) and len(rows) < most:
            rows = sorted([*rows, first + best_split(values[first:stop], near - first, count)])
            found[len(rows)] = criterion(rows), rows
    while len(rows) > 1:  # a break within an interval marks both its ends
        rows = min(([x for x in rows if x != y] for y in rows), key=criterion)
        found[len(rows)] = min(found[len(rows)], (criterion(rows), rows))
    return found


def _entering(bases: list[np.ndarray]) -> list[int]:
    """Return the intervals that differ from the one before, in the order that the lasso says so.

    It fuses the projections on the loadings, which no rotation changes.
    """
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import lasso_path

    products = np.array([[((x.T @ y) ** 2).sum() for x in bases] for y in bases])
    sizes, axes = np.linalg.eigh(products)
    points = axes * np.sqrt(sizes.clip(0))  # as far apart as the projections are
    steps = np.tri(len(points), k=-1)[:, :-1] * (np.diff(points, axis=0) ** 2).sum(axis=1)
    with ignoring(ConvergenceWarning):
        path = lasso_path(steps - steps.mean(axis=0), points - points.mean(axis=0))[1]
    lengths = path.any(axis=0).sum(axis=1)
    return [int(k) + 1 for k in np.argsort(-lengths, kind="stable")]
