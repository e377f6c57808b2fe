"""What the state holds in each period.

The state is a fixed core, which follows the transition equation, and then a few copies of older
entries. Copies are there only while a gap in a series with autoregressive noise needs them, so a
long gap costs one block of factors for its duration and nothing in the rest of the sample.
"""

from typing import NamedTuple

import numpy as np

from bayesdfm.internals.jit import Floats, Floats2, Ints, Ints1, Ints2, kernel


class Timeline(NamedTuple):
    """Periods, grouped into G patterns that share one observation matrix and one state layout."""

    pattern: Ints1  # (T,) the pattern of each period
    size: Ints1  # (G,) entries in the state
    previous: Ints1  # (G,) entries in the state one period earlier
    width: Ints1  # (G,) leading entries that the observations load on
    source: Ints2  # (G, K) for entries past the core, the earlier state's entry that is copied


class Transitions(NamedTuple):
    """Transition matrices that include the copies. Matrix 0 is the core alone."""

    forward: Floats  # (count, K, K)
    backward: Floats  # (count, K, K) their transposes
    which: Ints  # (G,) the matrix that leads into each pattern


@kernel
def expand_transition(timeline: Timeline, transition: Floats2) -> Transitions:
    """Extend the (m, m) transition of the core to the whole state."""
    m, (patterns, full) = len(transition), timeline.source.shape
    which = np.zeros(patterns, dtype=np.int64)
    count = 1
    for g in range(patterns):
        if timeline.size[g] > m:
            which[g] = count
            count += 1
    forward, backward = np.zeros((count, full, full)), np.zeros((count, full, full))
    for c in range(count):
        for i in range(m):
            for j in range(m):
                forward[c, i, j] = backward[c, j, i] = transition[i, j]
    for g in range(patterns):
        for i in range(m, timeline.size[g]):
            j = timeline.source[g, i]
            forward[which[g], i, j] = backward[which[g], j, i] = 1.0
    return Transitions(forward, backward, which)
