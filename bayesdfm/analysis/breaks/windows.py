"""Tests that set one window of the sample against the others."""

import numpy as np
import pandas as pd

from bayesdfm.aliases import Date
from bayesdfm.analysis.breaks.common import usual_window
from bayesdfm.analysis.breaks.sample import Sample
from bayesdfm.errors import DataError, SpecificationError
from bayesdfm.primitives.components.eigen import matrix_power
from bayesdfm.primitives.components.extraction import principal_components
from bayesdfm.primitives.regression.least_squares import regress, residuals_on
from bayesdfm.primitives.regression.variances import long_run_covariance
from bayesdfm.streams import fixed_generator

_WINDOWS, _SHUFFLES, _COVERED = 400, 399, 0.8


def old_factors(sample: Sample, row: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the factors (T, r) by the loadings of the rows before one, and what they leave (T, n).

    The series are in their earlier standard deviations, around their earlier means. Those with
    under ten earlier values are blank.
    """
    early = pd.DataFrame(sample.values[:row])
    known = ((early.count() >= max(10, 2 * count)) & (early.std() > 0)).to_numpy()
    values = np.where(
        known, (sample.values - np.array(early.mean())) / np.array(early.std()), np.nan
    )
    loadings = np.zeros((len(known), count))
    loadings[known] = principal_components(values[:row, known], count).loadings
    factors = regress(values.T, loadings)[0]
    return factors, values - factors @ loadings.T


def largest_shares(
    factors: np.ndarray, left: np.ndarray, row: int, date: Date
) -> tuple[np.ndarray, np.ndarray]:
    """Return the first rows of windows as long as that from `row` on, which is the first of them.

    With them comes the share of their first component, in what the old factors leave there at any
    loadings. Windows wrap round the sample's end (after Stock and Watson, 2012).
    """
    (periods, r), seen = factors.shape, ~np.isnan(left)
    if periods - row < r + 5 or row < max(20, 4 * r):
        raise SpecificationError(
            f"date={date} needs {max(20, 4 * r)} periods before it, and {r + 5} from it on."
        )
    kept = np.minimum(seen[:row].mean(axis=0), seen[row:].mean(axis=0)) >= _COVERED
    if kept.sum() < 2 * r + 4:
        raise DataError(f"Only {kept.sum()} series are nearly complete on both sides of {date}.")
    left = np.nan_to_num(left[:, kept] / np.nanstd(left[:, kept], axis=0).clip(1e-8))
    firsts, shares = (row + np.arange(0, periods, -(-periods // _WINDOWS))) % periods, []
    for rows in (firsts[:, None] + np.arange(periods - row)) % periods:
        x = residuals_on(factors[rows], left[rows])
        shares.append(np.linalg.norm(x, 2) ** 2 / (x**2).sum())
    return firsts, np.array(shares)


def rolling_distances(
    factors: np.ndarray, target: np.ndarray, lags: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """Set the factors' covariance with a target in each half-length window against the whole's.

    Each window's factors are orthonormal in it, as its own components would be (Corradi and
    Swanson, 2014). Return the distances, and their largest in samples shuffled by blocks.
    """
    target, periods = target - target.mean(), len(target)
    products, half = factors * target[:, None], periods // 2
    squares, lags = factors[:, :, None] * factors[:, None], usual_window(lags, factors)
    whole = matrix_power(squares.mean(axis=0), -0.5) @ products.mean(axis=0)
    weights = np.linalg.pinv(long_run_covariance(products - products.mean(axis=0), lags))

    def distances(rows: np.ndarray) -> np.ndarray:
        sums = (np.cumsum(np.insert(x[rows], 0, 0, axis=0), axis=0) for x in (squares, products))
        second, first = ((x[half:] - x[:-half]) / half for x in sums)
        gaps = (matrix_power(second, -0.5) @ first[..., None])[..., 0] - whole
        return periods * (gaps @ weights * gaps).sum(axis=1)

    rng, null = fixed_generator(), []
    for _ in range(_SHUFFLES):
        turned = np.roll(np.arange(periods), rng.integers(periods))
        blocks = np.array_split(turned, max(4, periods // (2 * lags + 2)))
        null.append(distances(np.concatenate([blocks[k] for k in rng.permutation(len(blocks))])))
    return distances(np.arange(periods)), np.max(null, axis=1)
