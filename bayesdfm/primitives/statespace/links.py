"""Noise whose shocks are correlated across series, through a few links each.

Take each cell's error given its own series' past, over ``sqrt(noise_variance)``, and call a
period's u. Then ``W u`` is standard normal, where ``W = I - links`` has a unit diagonal and is a
triangle in some order of the series. So the precision ``W'W`` is sparse, with determinant one.

Missing cells are integrated out of each period. That is exact with white noise and at a ragged
edge. With autoregressive noise, the first cell after a gap is linked as if it had none before it.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from bayesdfm.aliases import Tensor
from bayesdfm.internals.hints import Floats, Floats1, Floats2, Ints, Ints1, Ints2
from bayesdfm.internals.jit import inlined, inner, kernel, reordered
from bayesdfm.primitives.small import add_row

MISSING = -1
NO_PAIRS = np.zeros((0, 2), dtype=np.int64)


class Links(NamedTuple):
    """The sparse patterns, and each of G patterns' *odd* cells: the irregular and the missing."""

    family: Ints2  # (n, F) a series and then its parents, padded with -1
    places: Ints2  # (n, F * F) of each pair of those among the precision's entries
    starts: Ints1  # (n + 1,) of each series' run of entries
    neighbours: Ints1  # the column of each entry
    pattern: Ints1  # (T,)
    odd_starts: Ints1  # (G + 1,)
    odd_series: Ints1
    odd_cell: Ints1  # its place among the irregular cells, or `MISSING`
    odd_size: Ints1  # at the first of a group of missing cells that are neighbours, their number


class Precision(NamedTuple):
    """``W'W``, and what integrates each pattern's missing cells out."""

    weights: Floats2  # (n, F) W, by family
    values: Floats1  # the entries
    inverses: Floats1  # of each group's block, end to end
    firsts: Ints1  # (G,) where a pattern's begin
    log_determinants: Floats1  # (G,) of its blocks


def arrange_links(
    pairs: Ints, missing: np.ndarray, pattern: Ints, cells: tuple[Ints, Ints]
) -> Ints:
    """Pack the `Links` of (L, 2) children and parents, which are sorted by child.

    `missing` is (G, n), and `cells` has the period and the series of each irregular cell.
    """
    if not len(pairs):
        return _NO_LINKS
    (count, n), (child, parent) = missing.shape, pairs.T
    rank = 1 + np.arange(len(child)) - np.searchsorted(child, child)
    family = np.full((n, rank.max() + 1), -1)
    family[:, 0], family[child, rank] = np.arange(n), parent
    used = (family[:, :, None] >= 0) & (family[:, None] >= 0)
    keys = np.where(used, n * family[:, :, None] + family[:, None], 0)
    entries, places = np.unique(keys, return_inverse=True)
    rows, neighbours = np.divmod(entries, n)

    where, series = np.nonzero(missing)
    node = np.cumsum(missing).reshape(missing.shape) - 1
    g, e = np.nonzero(missing[:, rows] & missing[:, neighbours])
    edges = np.ones(len(g)), (node[g, rows[e]], node[g, neighbours[e]])
    graph = sparse.csr_array(edges, shape=(len(series),) * 2)
    group = csgraph.connected_components(graph, directed=False)[1]
    sizes = np.zeros(len(group), dtype=np.int64)
    _, firsts, counts = np.unique(group, return_index=True, return_counts=True)
    sizes[firsts] = counts

    (period, own), irregular = cells, np.arange(len(cells[0]))
    where = np.r_[pattern[period], where]
    order = np.lexsort((np.r_[0 * irregular - 1, group], where))
    odd = np.r_[own, series], np.r_[irregular, 0 * series + MISSING], np.r_[0 * irregular, sizes]
    starts = np.searchsorted(rows, np.arange(n + 1))
    odd_starts = np.searchsorted(where[order], np.arange(count + 1))
    return _joined(
        [family, places, starts, neighbours, pattern, odd_starts, *(x[order] for x in odd)]
    )


def _joined(fields: list[Ints]) -> Ints:
    """Return where each field starts and the last ends, followed by the fields."""
    bounds = len(fields) + 1 + np.cumsum([0, *(x.size for x in fields)])
    return np.concatenate([bounds, *fields], axis=None).astype(np.int64)


_NO_LINKS = _joined([NO_PAIRS] * len(Links._fields))


@kernel
def links_in(words: Ints1) -> Links:
    """Undo `arrange_links`. One array is less for the kernels without links to pass around."""

    def field(k: int) -> Ints1:
        return words[words[k] : words[k + 1]]

    family, places, starts = field(0), field(1), field(2)
    n = max(len(starts) - 1, 0)
    most = len(family) // max(n, 1)
    return Links(
        family.reshape(n, most), places.reshape(n, most * most), starts, neighbours=field(3),
        pattern=field(4), odd_starts=field(5), odd_series=field(6), odd_cell=field(7),
        odd_size=field(8),
    )  # fmt: skip


@kernel
def precision_of(links: Links, coefficients: Floats1) -> Precision:
    """Form it, and invert its blocks of missing cells."""
    (n, most), patterns = links.family.shape, max(len(links.odd_starts) - 1, 0)
    room = 0
    for size in links.odd_size:
        room += size * size
    out = Precision(
        np.zeros((n, most)), np.zeros(len(links.neighbours)), np.zeros(room),
        np.empty(patterns, np.int64), np.zeros(patterns),
    )  # fmt: skip
    link = 0
    for i in range(n):
        out.weights[i, 0] = 1.0
        for a in range(1, most):
            if links.family[i, a] >= 0:
                out.weights[i, a], link = -coefficients[link], link + 1
        for a in range(most):
            for c in range(most):
                out.values[links.places[i, a * most + c]] += out.weights[i, a] * out.weights[i, c]
    at, slot = 0, np.zeros(n, np.int64)  # one more than a series' place in the group
    for g in range(patterns):
        out.firsts[g] = at
        for o in range(links.odd_starts[g], links.odd_starts[g + 1]):
            size = links.odd_size[o]
            if size:
                block = out.inverses[at : at + size * size].reshape(size, size)
                out.log_determinants[g] += _invert_block(links, out.values, o, slot, block)
                at += size * size
    return out


@inner
def _invert_block(links: Links, values: Floats, first: int, slot: Ints, block: Floats) -> float:
    size, total = len(block), 0.0
    for a in range(size):
        slot[links.odd_series[first + a]] = a + 1
    for a in range(size):
        i = links.odd_series[first + a]
        for e in range(links.starts[i], links.starts[i + 1]):
            if slot[links.neighbours[e]]:
                block[a, slot[links.neighbours[e]] - 1] = values[e]
    for k in range(size):  # Gauss-Jordan in place
        slot[links.odd_series[first + k]] = 0
        scale = 1.0 / block[k, k]
        total, block[k, k] = total - math.log(scale), 1.0
        for c in range(size):
            block[k, c] *= scale
        for a in range(size):
            factor = block[a, k]
            if a != k and factor != 0.0:
                block[a, k] = 0.0
                add_row(-factor, block, k, block, a, size)
    return total


@inlined
def fill_rows(
    links: Links, precision: Precision, g: int, x: Floats, columns: int, work: Floats
) -> None:
    """Set a pattern's missing rows of x (n, any) to their means given the others."""
    at = precision.firsts[g]
    for o in range(links.odd_starts[g], links.odd_starts[g + 1]):
        size = links.odd_size[o]
        for a in range(size):
            for u in range(columns):
                x[links.odd_series[o + a], u] = work[a, u] = 0.0
        for a in range(size):
            i = links.odd_series[o + a]
            for e in range(links.starts[i], links.starts[i + 1]):
                add_row(precision.values[e], x, links.neighbours[e], work, a, columns)
        for a in range(size):
            for c in range(size):
                add_row(-precision.inverses[at], work, c, x, links.odd_series[o + a], columns)
                at += 1


@kernel
def fill_periods(links: Links, precision: Precision, errors: Floats2) -> None:
    """Do the same for each period's column of (n, T) errors, which are zero where missing."""
    work = np.empty(len(errors))
    for t in range(errors.shape[1]):
        g = links.pattern[t]
        at = precision.firsts[g]
        for o in range(links.odd_starts[g], links.odd_starts[g + 1]):
            size = links.odd_size[o]
            for a in range(size):
                i, work[a] = links.odd_series[o + a], 0.0
                for e in range(links.starts[i], links.starts[i + 1]):
                    work[a] += precision.values[e] * errors[links.neighbours[e], t]
            for a in range(size):
                for c in range(size):
                    errors[links.odd_series[o + a], t] -= precision.inverses[at] * work[c]
                    at += 1


@inner
def whiten(links: Links, precision: Precision, x: Floats, out: Floats, columns: int) -> None:
    """Set ``out = W x``."""
    for i in range(len(links.family)):
        for u in range(columns):
            out[i, u] = 0.0
        for a in range(links.family.shape[1]):
            if links.family[i, a] >= 0:
                add_row(precision.weights[i, a], x, links.family[i, a], out, i, columns)


@inner
def whiten_back(links: Links, precision: Precision, x: Floats, out: Floats, columns: int) -> None:
    """Set ``out = W' x``."""
    for i in range(len(links.family)):
        for u in range(columns):
            out[i, u] = 0.0
    for i in range(len(links.family)):
        for a in range(links.family.shape[1]):
            if links.family[i, a] >= 0:
                add_row(precision.weights[i, a], x, i, out, links.family[i, a], columns)


@kernel
def links_gradient(links: Links, precision: Precision, half: Floats1, out: Floats1) -> None:
    """Add the part of the links' derivatives that is due to the errors' being uncertain.

    The sum over periods of the errors' covariances is `half` and its transpose, by the precision's
    entries. The missing cells' own variance is added to that here.
    """
    (n, most), visits = links.family.shape, np.zeros(len(precision.firsts))
    for g in links.pattern:
        visits[g] += 1.0
    slot = np.zeros(n, np.int64)
    for g in range(len(visits)):
        at = precision.firsts[g]
        for o in range(links.odd_starts[g], links.odd_starts[g + 1]):
            size = links.odd_size[o]
            for a in range(size):
                slot[links.odd_series[o + a]] = a + 1
            for a in range(size):
                i = links.odd_series[o + a]
                for e in range(links.starts[i], links.starts[i + 1]):
                    c = slot[links.neighbours[e]] - 1
                    if c >= 0:
                        half[e] += 0.5 * visits[g] * precision.inverses[at + a * size + c]
            for a in range(size):
                slot[links.odd_series[o + a]] = 0
            at += size * size
    link = 0
    for i in range(n):
        for a in range(1, most):
            if links.family[i, a] >= 0:
                for c in range(most):
                    one, other = links.places[i, a * most + c], links.places[i, c * most + a]
                    out[link] += precision.weights[i, c] * (half[one] + half[other])
                link += 1


@inner
def add_products(
    links: Links, scale: float, x: Floats, y: Floats, columns: int, out: Floats
) -> None:
    """Add ``scale * x[child] @ y[parent]`` to each link's entry."""
    link = 0
    for i in range(len(links.family)):
        for a in range(1, links.family.shape[1]):
            if links.family[i, a] >= 0:
                out[link] += scale * long_dot(x[i], y[links.family[i, a]], columns)
                link += 1


@reordered
def long_dot(x: Floats, y: Floats, count: int) -> float:
    """Return ``x @ y``, vectorised."""
    total = 0.0
    for t in range(count):
        total += x[t] * y[t]
    return total


def root_of(pairs: Ints, coefficients: Floats, n: int) -> sparse.csc_array:
    """Return W."""
    own = np.arange(n)
    entries = np.r_[np.ones(n), -coefficients], (np.r_[own, pairs[:, 0]], np.r_[own, pairs[:, 1]])
    return sparse.csc_array(entries, shape=(n, n))


def scale_ratios(pairs: Ints, sd: Tensor) -> Tensor:
    """Return what turns the slopes of shocks on shocks into the links of standardised ones."""
    return sd[pairs[:, 1]] / sd[pairs[:, 0]]


def shock_covariance(pairs: Ints, coefficients: Floats, variance: Floats) -> Floats:
    """Return that (n, n) of the noise's shocks."""
    impact = np.linalg.inv(root_of(pairs, coefficients, len(variance)).toarray())
    impact *= np.sqrt(variance)[:, None]
    return impact @ impact.T
