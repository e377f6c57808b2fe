"""Options that several families take."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import cast

import numpy as np

from bayesdfm import check, limits
from bayesdfm.aliases import Lags
from bayesdfm.data.panel import WEIGHTS, Panel

_SHARED: dict[str, Callable[[str, object], None]] = {
    "aggregation": partial(check.choice, choices=list(WEIGHTS)),
    "loading_lags": check.count,
    "missing": partial(check.choice, choices=("raise", "fill", "trim")),
    "standardize": check.flag,
}


def settle_options(model: object) -> None:
    """Copy a frozen model's dicts, and check the options that mean the same in every model."""
    for name, value in vars(model).items():
        if isinstance(value, Mapping):
            object.__setattr__(model, name, dict(value))
        if name in _SHARED:
            check_option(name, value)


def check_option(name: str, value: object) -> None:
    """Check one of those. Lags and aggregation may be given for each series."""
    by_series = name in ("loading_lags", "aggregation") and isinstance(value, Mapping)
    for each in cast(Mapping, value).values() if by_series else [value]:
        _SHARED[name](name, each)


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
