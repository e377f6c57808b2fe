"""Groups of series that may share their noise, and what a choice of links costs."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from bayesdfm.models.linear.structure import LinearStructure
from bayesdfm.primitives.regression.parents import Errors, usual_threshold
from bayesdfm.primitives.statespace.linear import LinearParameters

_NARROW = 1 / 3  # of the series: a factor that rests on fewer may be a cluster of noise


def groups_in(errors: Errors) -> Iterator[np.ndarray]:
    """Cut the tree of the mean absolute correlations, and label the groups (n,), or -1.

    It is cut at its widest gap, and where groups are little nearer than any two series. A cluster
    that a factor has taken up falls apart, so the small pieces are also tried as one.
    """
    sizes = np.abs(errors.correlations()[0])
    if (n := len(sizes)) < 6:
        return
    apart, most = squareform(1 - sizes.clip(max=1), checks=False), max(_NARROW * n, 2)
    tree = hierarchy.linkage(apart, "average")
    tree, whole = tree[np.maximum.accumulate(tree[:, 3]) <= most], tree
    widest = tree[np.diff(whole[: len(tree) + 1, 2]).argmax(), 2]
    usual = 1 - max(1.3 * (1 - apart.mean()), 2 / np.sqrt(len(errors.values)))
    for height in (widest, min(usual, tree[-1, 2])):
        labels = hierarchy.fcluster(whole, height, "distance")
        counts = np.bincount(labels)[labels]
        yield pd.factorize(np.where(counts > 1, labels, np.nan))[0]
        if 1 < (pieces := counts <= counts.max() / 2).sum() <= most:
            yield pd.factorize(np.where(pieces, 0, labels))[0]


def narrow_factors(structure: LinearStructure, estimate: LinearParameters) -> Iterator[np.ndarray]:
    """Mark the series (n,) behind each factor that rests on few."""
    p = structure.unlinked(estimate)
    weighted = p.loadings[:, : structure.n_factors] / np.sqrt(p.noise_variance)[:, None]
    weighted[structure.panel.indirect] = 0
    n = len(weighted) - len(structure.panel.indirect)
    for direction in np.linalg.svd(weighted, full_matrices=False)[0].T ** 2:
        count = max(2, round(1 / (direction**2).sum()))
        if count <= max(_NARROW * n, 2) < n:
            yield direction >= np.sort(direction)[-count]


def penalty(structure: LinearStructure, groups: np.ndarray | None) -> float:
    """Return what the links must add to twice the log-likelihood.

    A series' first link was sought among all pairs, and further ones among their neighbours. In a
    group only its first pair and its members were sought, and the rest counts as for Akaike.
    """
    (children, parents), (periods, n) = structure.pairs.T, structure.panel.values.shape
    groups = np.full(n, -1) if groups is None else groups
    inside = (groups[children] == groups[parents]) & (groups[children] >= 0)
    sizes = np.bincount(groups[groups >= 0])
    sought = len(np.setdiff1d(children, children[inside]))
    members = 2 * ((sizes - 2).clip(0) * np.log(n / sizes.clip(1))).sum()
    further = 2 * inside.sum() + np.log(periods) * ((~inside).sum() - sought)
    return (sought + len(sizes)) * usual_threshold(periods, n) + members + further
