"""How well a state-space model predicts held-out periods, with each number of factors."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesdfm.aliases import Table
from bayesdfm.data.frames import as_frame
from bayesdfm.errors import SpecificationError, quietly
from bayesdfm.primitives.regression.variances import long_run_covariance

_FITTED = 0.75  # of the periods
_PATIENCE = 2  # further factors that may fail to help


def predictive_scores(model: Any, data: Table, most: int) -> tuple[pd.Series, int]:
    """Return the mean log densities by number of factors, and the number that they choose."""
    if not hasattr(model, "n_shocks") or not hasattr(model, "correlated_noise"):
        raise SpecificationError("model must be an EM or a TwoStep. For others, use rank_models.")
    frame, scores, chosen = as_frame(data), {}, 1
    early = frame.iloc[: round(_FITTED * len(frame))]
    frame = frame.loc[:, early.count() > len(early) / 10]  # a series must be seen to be fitted
    for count in range(1, most + 1):
        with quietly():
            fit = replace(model, n_factors=count).fit(early[frame.columns])
            scores[count] = fit.update(frame).log_densities().to_numpy()[0, len(early) :]
        best = max(scores, key=lambda k: scores[k].mean())
        chosen = min(k for k, x in scores.items() if not _clearly_above(scores[best] - x))
        if count >= chosen + _PATIENCE:
            break
    return pd.Series({k: x.mean() for k, x in scores.items()}), chosen


def _clearly_above(gains: np.ndarray) -> bool:
    variance = long_run_covariance((gains - gains.mean())[:, None]).item() / len(gains)
    return bool(gains.mean() > 2 * np.sqrt(variance))
