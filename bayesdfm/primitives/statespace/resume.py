"""Filter a model again, when only its last periods have changed."""

import numpy as np

from bayesdfm.primitives.statespace.kalman import Filtered, StateSpace, kalman_filter
from bayesdfm.primitives.statespace.timeline import step_into


def resumed(model: StateSpace, earlier: StateSpace, filtered: Filtered, start: int) -> Filtered:
    """Return covariances for `smoothed_means`, of a model that sees what `earlier` does to `start`.

    The new ones go in the unused rows of `filtered`, which stays valid. Resume the result, and
    not `filtered`, for a third model.
    """
    line, other, m = model.timeline, earlier.timeline, len(model.transition)
    if model.score.shape != earlier.score.shape:
        return kalman_filter(model)
    sizes, used = line.size[line.pattern], filtered.node.max() + 1
    differs = sizes != other.size[other.pattern]
    differs |= (line.source[line.pattern] != other.source[other.pattern]).any(axis=1)
    start = min(start, np.r_[differs, True].argmax())
    start = np.flatnonzero(sizes[: start + 1] == m)[-1]  # a filter starts without copies
    if start < used:
        return kalman_filter(model)
    last = filtered.filtered_covariances[filtered.node[start - 1], :m, :m]
    forward, feeding = step_into(line, start, model.transition)
    shock = model.shocks[model.shock_index[start]]
    initial = forward @ last @ forward.T + feeding @ shock @ feeding.T
    rest = model._replace(score=model.score[start:], shock_index=model.shock_index[start:])
    line = line._replace(pattern=line.pattern[start:])
    tail = kalman_filter(rest._replace(timeline=line, initial=initial))
    count = tail.node.max() + 1
    for name in ("filtered_covariances", "precisions", "retained"):
        getattr(filtered, name)[used : used + count] = getattr(tail, name)[:count]
    return filtered._replace(node=np.r_[filtered.node[:start], used + tail.node])
