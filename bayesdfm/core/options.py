"""Options that several families take."""

from collections.abc import Mapping

import numpy as np

from bayesdfm import limits
from bayesdfm.aliases import Lags
from bayesdfm.data.panel import Panel
from bayesdfm.errors import check_count


def copy_mappings(model: object) -> None:
    """Give a frozen model its own copy of every dict that it was handed."""
    for name, value in vars(model).items():
        if isinstance(value, Mapping):
            object.__setattr__(model, name, dict(value))


def check_loading_lags(loading_lags: Lags) -> None:
    """Refuse lags that are not counts."""
    for lag in loading_lags.values() if isinstance(loading_lags, Mapping) else [loading_lags]:
        check_count("loading_lags", lag)


def check_state_size(
    panel: Panel, n_factors: int, lags: int, loading_lags: Lags, noise_order: int, copies: int = 1
) -> None:
    """Refuse a state that is too large, before any of it is allocated."""
    if isinstance(loading_lags, Mapping):
        loading_lags = max(loading_lags.values(), default=0)
    months = max(noise_order + 1, 5 * bool(panel.quarterly))
    size = n_factors * max(lags, loading_lags + months) + 5 * len(panel.quarterly)
    limits.check_state(size, len(panel.index), copies)


def lagged_loadings(panel: Panel, loading_lags: Lags, n_factors: int) -> np.ndarray:
    """Return one where a series loads on a lag of a factor, shape (n, r * (most lags + 1))."""
    lags = np.zeros(len(panel.columns), dtype=int)
    if isinstance(loading_lags, Mapping):
        for name, lag in loading_lags.items():
            lags[panel.position(name, "loading_lags")] = lag
    else:
        lags[:] = loading_lags
    return np.repeat(np.arange(lags.max() + 1) <= lags[:, None], n_factors, axis=1).astype(float)
