"""The mixture of several predictions of the same periods."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd

from bayesdfm.core.prediction.forecast import Forecast, Spread
from bayesdfm.streams import fixed_generator

_Mean = TypeVar("_Mean", pd.DataFrame, pd.Series)
_DRAWS = 2000


def pooled(forecasts: Sequence[Forecast[_Mean]], weights: np.ndarray) -> Forecast[_Mean]:
    """Mix predictions by weights (rows, members), on the first's periods and series.

    Where another has no such prediction, its weight goes to the first. Each joint draw follows one
    member, as far as the weights allow.
    """
    first = forecasts[0]
    like = pd.DataFrame(first.mean)
    means = np.array([pd.DataFrame(x.mean).reindex_like(like) for x in forecasts])
    mean = means[0] + (weights.T[..., None] * np.nan_to_num(means - means[0])).sum(axis=0)
    places = (np.arange(_DRAWS) + 0.5) / _DRAWS
    chosen = (places[:, None, None] > weights.cumsum(axis=1)[:, :-1]).sum(axis=2)[..., None]
    draws = _resampled(first, like)
    for k, other in enumerate(forecasts[1:], 1):
        if weights[:, k].any():
            own = _resampled(other, like)
            draws = np.where((chosen == k) & ~np.isnan(own), own, draws)
    draws = fixed_generator().permutation(draws)

    def joint() -> tuple[pd.DataFrame, np.ndarray]:
        """A forecast's ragged edge is the first member's."""
        if isinstance(first.mean, pd.Series) or first._joint is None:
            return pd.DataFrame(mean, like.index, like.columns), draws
        whole, early = first._joint()
        whole = whole[like.columns].copy()
        whole.iloc[-len(like) :] = mean
        early = early[np.arange(_DRAWS) % len(early), : -len(like)]
        return whole, np.concatenate([early, draws], axis=1)

    spread = Spread(draws=draws.reshape(-1, *first.mean.shape))
    pooled_mean = 0 * first.mean + mean.reshape(first.mean.shape)
    return replace(first, mean=pooled_mean, _spread=spread, _joint=joint)


def _resampled(forecast: Forecast, like: pd.DataFrame) -> np.ndarray:
    """Return its draws (D, rows, columns) in the shape of a table, with NaN where it has none."""
    own = pd.DataFrame(forecast.mean)
    draws = forecast.draws().to_numpy().reshape(-1, *own.shape)
    rows, columns = own.index.get_indexer(like.index), own.columns.get_indexer(like.columns)
    draws = draws[np.resize(fixed_generator().permutation(len(draws)), _DRAWS)][:, rows][
        ..., columns
    ]
    return np.where((rows < 0)[:, None] | (columns < 0), np.nan, draws)
