"""Cumulators, which add up periods as they pass (Harvey, 1989; Aruoba, Diebold and Scotti, 2009).

A cumulator is a chain of slots: what has so far been added to the value of the present slower
period, and to those of the next. When a new period opens, they move up by one. Series with the same
weights share the factors' cumulators, and each has one for its own noise.

The information form needs measurement noise. A period's first row enters no other period's value,
so the part of its noise that the neighbouring rows do not predict can play that role, exactly. A
fixed share of it does, and the state keeps the rest. Year-on-year windows have no such row, and an
error of their own instead.
"""

from collections.abc import Mapping

import numpy as np

from bayesdfm.internals.hints import Floats, Ints
from bayesdfm.primitives.statespace.layout import MOST_MONTHS, Layout, PlacedSum
from bayesdfm.primitives.statespace.timeline import Cumulators
from bayesdfm.primitives.statespace.windows import Window

_Link = tuple[int, int, Floats]  # target, source, and the weight in each row


def no_cumulators() -> Cumulators:
    """Return those of a state that has none."""
    return Cumulators(np.zeros((0, 2), np.int64), np.zeros((1, 0)), 0, np.zeros(0, np.int64))


def lay_out(windows: Mapping[int, Window], stacked: int, span: int, ar: bool) -> Layout:
    """Place the cumulators of series that load on `span` entries, and have white or `ar` noise."""
    groups = {x.group: x for x in windows.values()}
    feeds: list[_Link] = []
    carries: list[_Link] = []

    def chain(slots: list[int], source: int, weights: Floats, opens: np.ndarray) -> None:
        # White noise is drawn in the first slot itself, which is therefore fed last.
        for j, slot in reversed(list(enumerate(slots))):
            feeds.append((slot, source, weights[:, j] - (slot == source)))
            carries.append((slot, slot, 1.0 - opens))
            carries.extend((slot, later, 1.0 * opens) for later in slots[j + 1 : j + 2])

    entry, sums = stacked + span * len(groups), []
    for group, x in groups.items():
        for u in range(span):
            later = range(entry, entry := entry + x.weights.shape[1] - 1)
            chain([stacked + span * group + u, *later], u, x.weights, x.position == 0)
    for i, x in windows.items():
        first, opens, weights = entry, x.position == 0, x.weights.copy()
        if not x.error:
            weights[opens, 0] = np.sqrt((weights[opens, 0] ** 2 - x.share).clip(0))
        entry, beside = first + ar + weights.shape[1], 0
        chain(list(range(first + ar, entry)), first, weights, opens)
        if ar and not x.error:  # the rows on either side of the first one predict what it lacks
            beside, entry, lacking = entry, entry + 1, x.weights[:, 0] - weights[:, 0]
            feeds.append((beside, first, np.r_[0, lacking[:-1]]))
            carries += [(beside, first, lacking), (beside, beside, 1.0 - opens)]
        factors = stacked + span * x.group
        sums.append(
            PlacedSum(
                i, first, entry - first, months=1, factors=factors, total=first + ar, beside=beside
            )
        )
    links = np.array([link[:2] for link in feeds + carries], dtype=np.int64)
    table, stage = unique_rows(np.column_stack([link[2] for link in feeds + carries]))
    cumulators = Cumulators(links, table, len(feeds), stage[: x.lead + 1].copy())
    weights = np.tile(np.eye(1, MOST_MONTHS), (len(sums), 1))
    shares = np.array([x.share for x in windows.values()], dtype=float)
    return Layout(sums, weights, shares, cumulators, stage[x.lead :])


def unique_rows(rows: np.ndarray) -> tuple[np.ndarray, Ints]:
    """Return the distinct rows of a table, and the place of each row among them."""
    as_bytes = np.ascontiguousarray(rows).view(f"V{rows.itemsize * rows.shape[1]}").ravel()
    _, first, inverse = np.unique(as_bytes, return_index=True, return_inverse=True)
    return np.ascontiguousarray(rows[first]), inverse.astype(np.int64)
