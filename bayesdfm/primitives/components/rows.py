"""How much a period counts, by the share of the components' variance that its cells tell."""

import numpy as np

THIN = 0.5  # a period that tells less is left out, where a statistic takes no weights


def row_weights(known: np.ndarray, lags: int = 0) -> np.ndarray:
    """Return the periods' weights (T,) in a regression on the factors and so many of their lags.

    They fall steeply, since an error in a persistent factor is large beside its shocks. None is
    zero, so a series that was seen in thin periods alone still has its regression.
    """
    return np.maximum(_least(known, lags) ** 4, 1e-6)


def well_seen(known: np.ndarray) -> np.ndarray:
    """Mark the periods (T,) that are not thin, beside the panel's better ones."""
    return (known > 0) & (known >= THIN * np.quantile(known[known > 0], 0.75))


def well_seen_with_lags(known: np.ndarray, lags: int, least: int) -> np.ndarray:
    """Mark those whose lags are not thin either, unless that leaves fewer than `least`."""
    strict = _least(1.0 * well_seen(known), lags) > 0
    return strict if strict[lags:].sum() >= least else well_seen(known)


def mean_squares(residuals: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return those (n,) of each column's observed cells, with the periods' weights."""
    weights, missing = row_weights(known), np.isnan(residuals)
    return weights @ np.where(missing, 0, residuals) ** 2 / (weights @ ~missing).clip(1e-300)


def _least(known: np.ndarray, lags: int) -> np.ndarray:
    padded = np.pad(known, (lags, 0), constant_values=1)
    return np.lib.stride_tricks.sliding_window_view(padded, lags + 1).min(axis=1)
