"""What the state holds in each period, and how it moves into the next.

The state is a fixed core, which follows the transition equation, and then a few copies of older
entries. Copies are there only while a gap in a series with autoregressive noise needs them, so a
long gap costs one block of factors for its duration and nothing in the rest of the sample.

A core with cumulators follows ``a[t] = M (A a[t-1] + shock) + B a[t-1]``. M *feeds* the period's
values to the cumulators, and B carries on what they held. Both depend on the calendar alone, so a
derivative for A or for the shocks is the usual one, fed back through M.
"""

from typing import NamedTuple

import numpy as np

from bayesdfm.internals.hints import Floats, Floats2, Ints, Ints1, Ints2
from bayesdfm.internals.jit import inner, kernel
from bayesdfm.primitives.small import copy, transpose

TARGET, SOURCE = 0, 1  # of a link: an entry, and the one that is added to it


class Cumulators(NamedTuple):
    """M and B at each of S stages of the calendar. Without cumulators there are no links."""

    links: Ints2  # (E, 2)
    weights: Floats2  # (S, E)
    feeds: int  # the first so many links, one after the other, make M; the rest are B
    lead: Ints1  # the stages of the periods that fill the cumulators, through the first one


class Timeline(NamedTuple):
    """Periods, grouped into G patterns that share one observation matrix and one state layout."""

    pattern: Ints1  # (T,) the pattern of each period
    size: Ints1  # (G,) entries in the state
    previous: Ints1  # (G,) entries in the state one period earlier
    width: Ints1  # (G,) leading entries that the observations load on
    source: Ints2  # (G, K) for entries past the core, the earlier state's entry that is copied
    stage: Ints1  # (G,)
    cumulators: Cumulators


BY_PATTERN = "size", "previous", "width", "source", "stage"  # the fields with G rows


class Transitions(NamedTuple):
    """Transition matrices that include the copies. The first S are the core alone, by stage."""

    forward: Floats  # (count, K, K)
    backward: Floats  # (count, K, K) their transposes
    which: Ints  # (G,) the matrix that leads into each pattern


@inner
def feed(c: Cumulators, stage: int, x: Floats, columns: int, rows: int) -> None:
    """Multiply so many columns of x by M, and then so many of its rows by the transpose."""
    for e in range(c.feeds):
        _link(x, c.links[e, TARGET], c.links[e, SOURCE], c.weights[stage, e], columns, rows)


@inner
def feed_back(c: Cumulators, stage: int, x: Floats, columns: int, rows: int) -> None:
    """Do as `feed` does, with the transpose of M in its place."""
    for e in range(c.feeds - 1, -1, -1):
        _link(x, c.links[e, SOURCE], c.links[e, TARGET], c.weights[stage, e], columns, rows)


@inner
def _link(x: Floats, target: int, source: int, weight: float, columns: int, rows: int) -> None:
    if weight != 0.0:
        for j in range(columns):
            x[target, j] += weight * x[source, j]
        for i in range(rows):
            x[i, target] += weight * x[i, source]


@inner
def transition_at_stage(c: Cumulators, stage: int, transition: Floats, out: Floats) -> None:
    """Set ``out = M A + B``."""
    m = len(transition)
    copy(transition, out, m, m)
    feed(c, stage, out, m, 0)
    for e in range(c.feeds, len(c.links)):
        out[c.links[e, TARGET], c.links[e, SOURCE]] += c.weights[stage, e]


@kernel
def expand_transition(timeline: Timeline, transition: Floats2) -> Transitions:
    """Extend the (m, m) transition of the core to the whole state."""
    m, (patterns, full) = len(transition), timeline.source.shape
    which, count = timeline.stage.copy(), len(timeline.cumulators.weights)
    for g in range(patterns):
        if timeline.size[g] > m:
            which[g] = count
            count += 1
    forward, backward = np.zeros((count, full, full)), np.empty((count, full, full))
    for stage in range(len(timeline.cumulators.weights)):
        transition_at_stage(timeline.cumulators, stage, transition, forward[stage])
    for g in range(patterns):
        if timeline.size[g] > m:
            copy(forward[timeline.stage[g]], forward[which[g]], m, m)
        for i in range(m, timeline.size[g]):
            forward[which[g], i, timeline.source[g, i]] = 1.0
    for c in range(count):
        transpose(forward[c], backward[c], full, full)
    return Transitions(forward, backward, which)


def step_into(line: Timeline, t: int, transition: Floats) -> tuple[Floats, Floats]:
    """Return ``M A + B`` and M, both (m, m), of the step into a period."""
    c, feeding, carried = line.cumulators, np.eye(len(transition)), np.zeros(transition.shape)
    weights = c.weights[line.stage[line.pattern[t]]]
    for e, (target, source) in enumerate(c.links):
        if e < c.feeds:
            feeding[target] += weights[e] * feeding[source]
        else:
            carried[target, source] += weights[e]
    return feeding @ transition + carried, feeding
