"""Covariates of a switching model's transition probabilities."""

from typing import Any

import numpy as np
import pandas as pd

from bayesdfm.data.panel import as_frame
from bayesdfm.errors import DataError, listed


def fit_covariates(covariates: Any, index: pd.Index) -> tuple[list[str], dict[str, np.ndarray]]:
    """Return the names, and the arrays ``covariates`` and ``covariate_moments`` (mean and sd)."""
    frame = pd.DataFrame(index=index) if covariates is None else _dated(covariates, index)
    for name in frame.columns[frame.iloc[:-1].nunique() == 1]:
        raise DataError(f"Covariate '{name}' is constant. Drop it.")
    moments = np.array([frame.mean(), frame.std()], dtype=float)
    names = list(frame.columns)
    return names, {"covariates": _rows(frame, moments), "covariate_moments": moments}


def new_covariates(
    covariates: Any, index: pd.Index, names: list[str], moments: np.ndarray
) -> np.ndarray:
    """Return the array ``covariates`` for other values, with the fitted scaling."""
    frame = _dated(covariates, index)
    if set(frame.columns) != set(names):
        raise DataError(f"covariates must be those of the fit: {listed(names) or 'none'}.")
    return _rows(frame[names], moments)


def _dated(covariates: Any, index: pd.Index) -> pd.DataFrame:
    frame = as_frame(covariates).rename(columns=str)
    if frame.index.dtype != index.dtype:
        raise DataError(f"covariates must be dated like the data, which start at {index[0]}.")
    return frame.reindex(index)


def _rows(frame: pd.DataFrame, moments: np.ndarray) -> np.ndarray:
    """Return T + 1 standardised rows; row t holds the values of period t - 1."""
    for name, needed in frame.iloc[:-1].items():
        if needed.hasnans:
            raise DataError(
                f"Covariate '{name}' is missing at {needed.index[needed.isna()][0]}. Fill it, or "
                "shorten the data to the dates it covers."
            )
    scores = (frame.ffill().to_numpy(dtype=float) - moments[0]) / moments[1]
    return np.vstack([np.zeros(frame.shape[1]), scores])
