"""A panel arranged once, so that each likelihood evaluation is a few matrix products.

Noise of order p is removed by subtracting from each cell its best prediction from the earlier
observed cells of its series. A cell is *regular* when the p cells before it are observed: the
prediction is then the autoregression itself. Any other cell is *irregular*, and its prediction uses
every observed cell back to the latest run of p in a row, which keeps the likelihood exact.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bayesdfm.internals.hints import Floats, Floats1, Floats2, Floats3, Ints, Ints1, Ints2, Ints3
from bayesdfm.primitives.statespace.cumulators import lay_out, no_cumulators, unique_rows
from bayesdfm.primitives.statespace.layout import MOST_MONTHS, Layout, PlacedSum, as_table
from bayesdfm.primitives.statespace.links import NO_PAIRS, arrange_links
from bayesdfm.primitives.statespace.timeline import Timeline
from bayesdfm.primitives.statespace.windows import Sums, fixed_in, windows_in


class Observations(NamedTuple):
    """T periods of n series, with N irregular cells that each look back at most L cells."""

    timeline: Timeline
    lagged: Floats3  # (p + 1, T, n) regular cells and their lags; zero elsewhere
    gram: Floats3  # (n, p + 1, p + 1) cross products of `lagged` over time
    counts: Floats1  # (n,) regular cells
    regular: Floats2  # (G, n) one where a pattern has a regular cell
    kind_series: Ints1  # (kinds,) a kind is a series with one set of lags
    kind_lags: Ints2  # (kinds, L + 1) zero, then increasing lags, padded with -1
    cell_period: Ints1  # (N,)
    cell_kind: Ints1  # (N,)
    cell_values: Floats2  # (N, L + 1) the data at those lags
    cell_entries: Ints3  # (N, L + 1, span) where the state holds the factors behind those data
    summed: Ints2  # a `layout.PlacedSum` for each of Q series that add up periods
    weights: Floats2  # (Q, 5) on their months, latest first
    shares: Floats1  # (Q,) of a cumulator's noise, what counts as that of the measurement
    shifted: Ints1  # the series that may have offsets
    orders: Ints1  # (n,) the lags that a regular cell looks back; none for a sum
    links: Ints1  # from `arrange_links`
    n_factors: int
    stacked: int  # entries of the core state that are factors and their lags
    size: int  # entries of the core state


def core_size(n_factors: int, lags: int, loading_lags: int, noise_order: int) -> int:
    """Return the number of entries in ``[f[t], f[t-1], ...]`` that a model needs."""
    return n_factors * max(lags, loading_lags + noise_order + 1)


def stacked_size(size: int, n_factors: int, loading_lags: int, sums: Sums) -> int:
    """Raise a `core_size` to hold the months of any sums with fixed weights."""
    return max([size, *(n_factors * (len(x) + loading_lags) for x in fixed_in(sums).values())])


def arrange(
    values: Floats,
    *,
    n_factors: int,
    size: int,
    loading_lags: int = 0,
    noise_order: int = 0,
    sums: Sums | None = None,
    extra: int = 0,
    simple: Collection[int] = (),
    shifted: Sequence[int] = (),
    orders: Sequence[int] = (),
    pairs: Ints = NO_PAIRS,
) -> Observations:
    """Arrange (T, n) values, NaN where missing, for a state of `size` stacked factors.

    `sums` gives the weights of series that add up periods. The state grows to hold their months or
    their cumulators, and ends with `extra` entries that no data load on.
    The noise of the `simple` series is AR(1) at most, and the `shifted` ones may have offsets.
    Series may have `orders` below `noise_order`, and linked noise by `pairs` of child and parent.
    """
    periods, n = values.shape
    sums, span = sums or {}, n_factors * (loading_lags + 1)
    size = stacked_size(size, n_factors, loading_lags, sums)
    if windows := windows_in(sums):
        layout = lay_out(windows, size, span, noise_order > 0)
    else:
        layout = _months_laid_out(fixed_in(sums), size, periods)
    summed, stage = [x.series for x in layout.sums], layout.stage
    extra += max((x.noise + x.noise_entries for x in layout.sums), default=size) - size
    observed = ~np.isnan(values)
    own = np.array(orders if len(orders) else [noise_order] * n, dtype=np.int64)
    own[summed], regular = 0, observed.copy()
    for lag in range(1, noise_order + 1):
        regular[lag:] &= observed[:-lag] | (own < lag)
        regular[:lag] &= own < lag
    lagged = np.zeros((noise_order + 1, periods, n))
    for lag in range(min(noise_order + 1, periods)):
        np.copyto(lagged[lag, lag:], values[: periods - lag], where=regular[lag:] & (own >= lag))

    windows_back = np.where(np.isin(range(n), list(simple)), own.clip(max=1), own)
    period, series, lags = _irregular_cells(observed, regular, noise_order, windows_back)
    kinds, kind = unique_rows(np.column_stack([series, lags]))
    used = lags >= 0
    cell_values = np.where(used, values[period[:, None] - lags * used, series[:, None]], 0.0)
    ages = (lags * used)[:, :, None] + np.arange(loading_lags + 1)
    blocks, held = _place(period, ages, periods, size // n_factors)
    entries = blocks[..., None] * n_factors + np.arange(n_factors)
    entries[entries >= size] += extra
    entries = entries.reshape(len(period), lags.shape[1], span)

    wide = observed[:, list(sums)].any(axis=1) if windows else np.full(periods, bool(sums))
    width = np.where(wide, size + extra, span + n_factors * noise_order)
    np.maximum.at(width, period, entries.max(axis=(1, 2)) + 1)
    sizes, source = _copies(held, n_factors, size, extra)
    previous = np.r_[size + extra, sizes[:-1]]
    # Periods with irregular cells stand alone; the rest share by missing cells and layout.
    alone = np.zeros(periods, dtype=np.int64)
    alone[period] = period + 1
    key = np.column_stack([alone, sizes, previous, source, np.packbits(regular, axis=1), stage])
    _, pattern = unique_rows(key)
    first = np.unique(pattern, return_index=True)[1]
    return Observations(
        timeline=Timeline(
            pattern,
            sizes[first],
            previous[first],
            width[first],
            source[first],
            stage[first],
            layout.cumulators,
        ),
        lagged=lagged,
        gram=np.ascontiguousarray(np.einsum("atn,btn->nab", lagged, lagged)),
        counts=regular.sum(axis=0).astype(float),
        regular=np.ascontiguousarray(regular[first], dtype=float),
        kind_series=kinds[:, 0].copy(),
        kind_lags=kinds[:, 1:].copy(),
        cell_period=period,
        cell_kind=kind,
        cell_values=np.ascontiguousarray(cell_values),
        cell_entries=np.ascontiguousarray(entries),
        summed=as_table(layout.sums),
        weights=layout.weights,
        shares=layout.shares,
        shifted=np.array(shifted, dtype=np.int64),
        orders=own,
        links=arrange_links(pairs, ~observed[first], pattern, (period, series)),
        n_factors=int(n_factors),
        stacked=int(size),
        size=int(size + extra),
    )


def _months_laid_out(sums: Mapping[int, Sequence[float]], stacked: int, periods: int) -> Layout:
    """Give each sum an entry for each month of its noise."""
    placed, weights, entry = [], np.zeros((len(sums), MOST_MONTHS)), stacked
    for q, (i, months) in enumerate(sums.items()):
        placed.append(PlacedSum(i, noise=entry, noise_entries=len(months), months=len(months)))
        weights[q, : len(months)], entry = months, entry + len(months)
    return Layout(placed, weights, np.ones(len(sums)), no_cumulators(), np.zeros(periods, np.int64))


def _window_starts(dates: Ints, order: int) -> Ints:
    """For each observed date, and one more after the last, find where its predictors begin.

    The result indexes `dates`: the start of the latest earlier run of `order` dates in a row.
    """
    first = np.arange(len(dates) - order + 1)
    starts = np.zeros(len(dates) + 1, dtype=np.int64)
    starts[order:] = np.where(dates[first + order - 1] - dates[first] == order - 1, first, 0)
    return np.maximum.accumulate(starts)


def _irregular_cells(
    observed: np.ndarray, regular: np.ndarray, order: int, own: Ints
) -> tuple[Ints, Ints, Ints]:
    """Return the period, series and padded lags of every irregular cell."""
    if order == 1:  # the usual case needs no loop: each cell looks back to the one before it
        series, period = np.nonzero(observed.T)
        gap = np.where(np.diff(series, prepend=-1), -1, np.diff(period, prepend=0))
        odd = ~regular[period, series]
        lags = np.column_stack([0 * gap[odd], gap[odd]])
        return period[odd], series[odd], lags[:, : 1 + (lags > 0).any()]
    found = []
    for i in np.flatnonzero((observed & ~regular).any(axis=0)):
        dates = np.flatnonzero(observed[:, i])
        rank = np.flatnonzero(~regular[dates, i])
        depth = rank - _window_starts(dates, own[i])[rank]
        back = np.arange(depth.max() + 1)
        lags = dates[rank, None] - dates[np.maximum(rank[:, None] - back, 0)]
        reached = np.where(back > depth[:, None], -1, lags)
        found.append((dates[rank], np.full(len(rank), i), reached))
    if not found:
        return np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros((0, 1), np.int64)
    periods, columns, blocks = zip(*found, strict=True)
    longest = max(block.shape[1] for block in blocks)
    padded = [np.hstack([b, np.full((len(b), longest - b.shape[1]), -1)]) for b in blocks]
    return np.concatenate(periods), np.concatenate(columns), np.concatenate(padded)


def _place(period: Ints, ages: Ints, periods: int, depth: int) -> tuple[Ints, list[list[int]]]:
    """Return the state block of each wanted lag, and the older dates held in each period."""
    wanted = np.broadcast_to(period[:, None, None], ages.shape)
    old = ages >= depth
    pairs, inverse = unique_rows(np.column_stack([(wanted - ages)[old], wanted[old]]))
    needed_until: dict[int, int] = {}
    for date, t in pairs.tolist():
        needed_until[date] = max(t, needed_until.get(date, 0))
    held: list[list[int]] = [[] for _ in range(periods)]
    for date in sorted(needed_until, reverse=True):
        for t in range(date + depth, needed_until[date] + 1):
            held[t].append(date)
    places = np.array([depth + held[t].index(date) for date, t in pairs.tolist()], dtype=np.int64)
    blocks = ages.copy()
    blocks[old] = places[inverse]
    return blocks, held


def _copies(held: list[list[int]], n_factors: int, size: int, extra: int) -> tuple[Ints, Ints]:
    """Return each period's state size and the sources of its copies."""
    depth, core = size // n_factors, size + extra
    sizes = core + n_factors * np.array([len(dates) for dates in held])
    source = np.zeros((len(held), sizes.max()), dtype=np.int64)
    for t, dates in enumerate(held):
        for place, date in enumerate(dates):
            leaves_core = date == t - depth
            origin = size - n_factors if leaves_core else core + n_factors * held[t - 1].index(date)
            start = core + place * n_factors
            source[t, start : start + n_factors] = origin + np.arange(n_factors)
    return sizes, source
