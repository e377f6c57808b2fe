"""Principal components of stretches of a sample, and what they leave."""

import numpy as np
from scipy import linalg

from bayesdfm.analysis.breaks.sample import Sample, typical_persistence
from bayesdfm.errors import DataError
from bayesdfm.primitives.components.extraction import principal_components

_COVERED = 0.9  # of the periods


def nearly_complete(sample: Sample) -> np.ndarray:
    """Mark the series (n,) with few gaps. A late start would pass for a change in the loadings."""
    kept = (~np.isnan(sample.values)).mean(axis=0) >= _COVERED
    if kept.sum() < (least := max(8, 2 * sample.factors.shape[1])):
        raise DataError(
            f"This method needs {least} series with {_COVERED:.0%} of the periods, and there are "
            f"{kept.sum()}. Shorten the sample."
        )
    return kept


def whitened(sample: Sample) -> np.ndarray:
    """Return those series (T, n), complete, with noise that is nearly white and of one size.

    One filter for all, and a scale for each, leave any change in the loadings as it was.
    """
    values = sample.values[:, nearly_complete(sample)]
    found = principal_components(values, sample.factors.shape[1], centred=True)
    noise = np.nan_to_num(values - found.common)
    rho, both = typical_persistence(noise), np.array([noise + found.common, noise])
    both -= both.mean(axis=1, keepdims=True)
    both[:, 1:], both[:, 0] = both[:, 1:] - rho * both[:, :-1], (1 - rho**2) ** 0.5 * both[:, 0]
    spread = both[1].std(axis=0)
    return both[0] / spread.clip(0.5 * np.median(spread))


def left_by(values: np.ndarray, count: int) -> float:
    """Return the sum of squares that so many components leave of a stretch."""
    gram = values @ values.T if len(values) < len(values.T) else values.T @ values
    return float(np.linalg.eigvalsh(gram)[: len(gram) - count].sum())


def best_split(values: np.ndarray, rows: np.ndarray, count: int) -> int:
    """Return the row after which separate components leave least."""
    left = [left_by(values[:k], count) + left_by(values[k:], count) for k in rows]
    return int(rows[np.argmin(left)])


def loadings_of(values: np.ndarray, count: int) -> np.ndarray:
    """Return those (n, count) of a stretch's components, which have unit variance."""
    _, sizes, vectors = linalg.svd(values, full_matrices=False)
    return vectors[:count].T * sizes[:count] / np.sqrt(len(values))
