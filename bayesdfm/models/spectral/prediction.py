"""One series' long cycles, by a one-sided filter."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import signal

from bayesdfm.aliases import Name, Table
from bayesdfm.data import mixed
from bayesdfm.data.aggregation import WEIGHTS
from bayesdfm.data.calendar.periods import holding, same_calendar
from bayesdfm.data.frames import as_frame
from bayesdfm.errors import DataError, SpecificationError
from bayesdfm.models.spectral.structure import SpectralStructure
from bayesdfm.primitives.components.rows import well_seen
from bayesdfm.primitives.spectral import spectra
from bayesdfm.primitives.spectral.spectra import generalized_weights


def long_cycles(
    structure: SpectralStructure, target: Name | Table, shortest: float, whole: bool
) -> np.ndarray:
    """Project a series' cycles of `shortest` periods or more on current data; shape (T,)."""
    fitted, rule = structure.sample, spectra.band(0, 2 * np.pi / shortest, structure.window)
    if whole and len(fitted) <= fitted.shape[1]:
        raise SpecificationError("covariance='whole' needs more periods than series.")
    pairs = structure.eigenpairs(rule)
    weights = generalized_weights(fitted, *pairs, rule, structure.n_factors, whole)
    y, months = _target(structure, target)
    filled, known = structure.completed(structure.fitted)
    factors, rows = (filled @ weights, structure.filled() @ weights), well_seen(known)
    past, now = (signal.lfilter(months, 1, x, axis=0) for x in factors)
    seen = np.flatnonzero(~np.isnan(y[: len(past)]) & rows)
    if len(seen) < 4 * past.shape[1] + 4:
        raise DataError(f"target has {len(seen)} values in the fitted periods, which is too few.")
    lags = np.arange(-round(4 * shortest), round(4 * shortest) + 1)
    low_pass = np.sinc(2 * lags / shortest) * np.hanning(len(lags) + 2)[1:-1]
    smooth = signal.convolve(past, low_pass[:, None] / low_pass.sum(), mode="same")
    cross = smooth[seen].T @ (y[seen] - y[seen].mean()) / len(seen)
    if np.isnan(structure.fitted).any():  # the target's own periods need not be average ones
        rows = seen
    slope = np.linalg.solve(np.atleast_2d(np.cov(past[rows].T, ddof=0)), cross)
    return y[seen].mean() + (now - past[rows].mean(axis=0)) @ slope


def _target(
    structure: SpectralStructure, target: Name | Table
) -> tuple[np.ndarray, Sequence[float]]:
    """Return the target in each period, and its weights on the months."""
    index = structure.panel.index
    if not isinstance(target, pd.Series | pd.DataFrame):
        i = structure.panel.position(target, "target")
        return structure.in_units(structure.fitted)[:, i], (1.0,)
    frame, months = as_frame(target, index), WEIGHTS["last"]
    if (
        getattr(index, "freqstr", "") == "M"
        and frame.shape[1] == 1
        and (
            frame.index.dtype != index.dtype
            or (pd.PeriodIndex(frame.dropna().index).month % 3 == 0).all()
        )
    ):
        own, months = next(mixed.slow_series(frame, None)), WEIGHTS["growth"]
        frame = own.set_axis(holding(index[0], own.index)).to_frame()
    if frame.shape[1] != 1 or not same_calendar(frame.index, index):
        raise DataError("target must be one series, dated like the data or by quarter.")
    return frame.reindex(index).to_numpy()[:, 0], months
