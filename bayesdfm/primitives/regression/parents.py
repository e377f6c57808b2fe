"""A sparse model of a covariance, in which each variable regresses on a few earlier ones."""

from typing import NamedTuple

import numpy as np

from bayesdfm.internals.hints import Floats, Ints

MOST_PARENTS = 4
FEWEST = 12  # rows that a regression needs


class Errors(NamedTuple):
    """Estimates of errors that have mean zero."""

    values: Floats  # (T, n) NaN where unknown
    doubt: Floats  # (n, n) the covariance, in a usual row, of what they are off by

    def moments(self, columns: Ints) -> tuple[Floats, int]:
        """Return some columns' second moments over the rows that have them all, and the count."""
        x = self.values[:, columns]
        x = x[~np.isnan(x).any(axis=1)]
        return x.T @ x / max(len(x), 1) + self.doubt[np.ix_(columns, columns)], len(x)

    def correlations(self) -> tuple[Floats, Floats]:
        """Return those (n, n) over each pair's shared rows, and the counts."""
        seen, x = 1.0 * ~np.isnan(self.values), np.nan_to_num(self.values)
        counts = seen.T @ seen
        squares = (x**2).T @ seen + counts * np.diag(self.doubt)[:, None]
        found = (x.T @ x + counts * self.doubt) / np.sqrt(squares * squares.T).clip(1e-300)
        return np.where(counts >= FEWEST, found, 0.0), counts


def usual_threshold(periods: int, n: int) -> float:
    """Return Schwarz's penalty on a likelihood ratio, widened for a choice among all pairs."""
    return float(np.log(periods) + 2 * np.log(n))


def choose_parents(
    errors: Errors, groups: Ints | None = None, elsewhere: bool | np.ndarray = True
) -> Ints:
    """Return pairs (L, 2) of a child and a parent, sorted by child.

    Variables are ordered along the strongest correlations. Each takes earlier ones in turn, the
    best first, while twice the gain in log-likelihood exceeds `usual_threshold`. One that is near a
    parent which it has already is no chance find among all pairs, so that needs only log T. Within
    any `groups` (n,), where -1 is none, no gain is needed; `elsewhere` (n, n) allows other pairs.
    """
    correlations, counts = errors.correlations()
    n, strength = len(counts), -counts * np.log1p(-(correlations.clip(-0.999999, 0.999999) ** 2))
    np.fill_diagonal(strength, 0)
    groups = np.full(n, -1) if groups is None else groups
    together = (groups[:, None] == groups) & (groups >= 0)
    needed = np.where(elsewhere, usual_threshold(*errors.values.shape), np.inf) + np.zeros((n, n))
    needed[together] = 0.0
    allowed = needed < np.inf
    order = _along_tree(strength * allowed + together * strength.max())
    seen, x = 1.0 * ~np.isnan(errors.values), np.nan_to_num(errors.values)
    pairs, linked = [], np.eye(n, dtype=bool)
    for place, i in enumerate(order):
        family, others = [i], order[:place][allowed[i, order[:place]]]
        while len(others) and len(family) <= MOST_PARENTS:
            gains, least = strength[i, others], needed[i, others]
            if len(family) > 1:
                gains = _gains(x, seen, errors.doubt, family, others)
                near = linked[np.ix_(linked[family[1:]].sum(axis=0) > 0, others)].any(axis=0)
                least = np.where(near, least.clip(max=np.log(len(x))), least)
            best = int(np.argmax(np.where(gains > least, gains, -1.0)))
            if not gains[best] > least[best]:
                break
            family, others = [*family, others[best]], np.delete(others, best)
        pairs += [(i, j) for j in family[1:]]
        linked[i, family] = linked[family, i] = True
    return np.array(sorted(pairs), dtype=np.int64).reshape(-1, 2)


def _along_tree(strength: Floats) -> Ints:
    """Return the order in which Prim's algorithm grows the strongest spanning tree."""
    nearest, order = strength.sum(axis=1), []
    left = np.ones(len(strength), dtype=bool)
    while left.any():
        order.append(i := int(np.argmax(np.where(left, nearest, -1.0))))
        left[i] = False
        nearest = strength[i] if len(order) == 1 else np.maximum(nearest, strength[i])
    return np.array(order)


def _gains(x: Floats, seen: Floats, doubt: Floats, family: list[int], others: Ints) -> Floats:
    """Return the likelihood ratio of each further parent, on the rows that it shares."""
    rows, k = seen[:, family].prod(axis=1), len(family)
    own, new, present = x[:, family] * rows[:, None], x[:, others], seen[:, others]
    counts, moments = rows @ present, np.empty((len(others), k + 1, k + 1))
    products = (own[:, :, None] * own[:, None]).reshape(len(x), -1)
    moments[:, :k, :k] = (present.T @ products).reshape(-1, k, k)
    moments[:, k, :k] = moments[:, :k, k] = new.T @ own
    moments[:, k, k] = rows @ new**2
    columns = np.c_[np.tile(family, (len(others), 1)), others]
    moments += counts[:, None, None] * doubt[columns[:, :, None], columns[:, None]]
    ridge = 1e-9 * np.einsum("jaa->ja", moments) + 1e-100
    inverse = np.linalg.inv(moments + ridge[:, None] * np.eye(k + 1))
    partial = (inverse[:, 0, k] / np.sqrt(inverse[:, 0, 0]) / np.sqrt(inverse[:, k, k])) ** 2
    return np.where(counts >= FEWEST + k, -counts * np.log1p(-partial.clip(max=1 - 1e-12)), 0.0)


def regress_on_parents(errors: Errors, pairs: Ints) -> tuple[Floats, Floats]:
    """Return each pair's coefficient, and the share (n,) of each variance that they leave."""
    coefficients, left = np.zeros(len(pairs)), np.ones(len(errors.doubt))
    for i in np.unique(pairs[:, 0]):
        own = pairs[:, 0] == i
        moments, count = errors.moments(np.r_[i, pairs[own, 1]])
        if count >= FEWEST:
            coefficients[own] = np.linalg.lstsq(moments[1:, 1:], moments[0, 1:], rcond=1e-10)[0]
            left[i] = max(1 - coefficients[own] @ moments[0, 1:] / moments[0, 0], 1e-8)
    return coefficients, left
