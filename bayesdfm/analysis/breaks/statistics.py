"""Statistics for a break in loadings, at each candidate row: the first of the new regime."""

from functools import lru_cache

import numpy as np

from bayesdfm.primitives.dynamics.var import best_autoregression, complete_lags
from bayesdfm.primitives.regression.variances import long_run_covariance
from bayesdfm.streams import fixed_generator

_PATHS = 40_000  # of the limiting process, behind each p-value


def breitung_eickmeier(
    y: np.ndarray, factors: np.ndarray, rows: np.ndarray, lags: int
) -> np.ndarray:
    """Return the LM statistic of one series, after filtering out its noise's autoregression.

    The order is chosen by BIC, up to `lags`. Cells whose lags are missing are left out.
    """
    seen = ~np.isnan(y)
    taps = _whitening(y - factors @ np.linalg.lstsq(factors[seen], y[seen], rcond=None)[0], lags)
    p = len(taps) - 1
    padded = np.pad(np.c_[y, factors], ((p, 0), (0, 0)), constant_values=np.nan)
    # partial[j] filters with the first j + 1 taps: all that a shift begun j periods ago has met.
    partial = np.cumsum([x * padded[p - j : len(padded) - j] for j, x in enumerate(taps)], axis=0)
    used = ~np.isnan(partial[-1, :, 0])
    partial = np.pad(np.where(used[:, None], partial, 0), ((0, 0), (0, p + 1), (0, 0)))
    x, shifts = partial[-1, :, 1:], partial[..., 1:]
    residuals = partial[-1, :, 0] - x @ np.linalg.lstsq(x, partial[-1, :, 0], rcond=None)[0]

    def summed(other: np.ndarray) -> np.ndarray:
        products = shifts[..., None] * other[..., None, :]
        later = np.cumsum(products[-1, ::-1], axis=0)[::-1]
        return later[rows + p] + sum(products[j, rows + j] for j in range(p))

    score, cross = summed(residuals[:, None]), summed(x)
    information = summed(shifts) - cross @ np.linalg.pinv(x.T @ x) @ cross.mT
    return used.sum() * _quadratic(score[..., 0], information) / (residuals @ residuals)


def yamamoto_tanaka(y: np.ndarray, factors: np.ndarray, rows: np.ndarray, lags: int) -> np.ndarray:
    """Return the largest HAC Wald statistic among the regressions of one series on each factor.

    One prewhitened long-run variance serves both sides: a short side cannot estimate its own.
    """
    seen = ~np.isnan(y)
    f, y = factors.T * seen, np.nan_to_num(y)
    before = np.arange(len(y)) < rows[:, None, None]
    squares = [(f**2 * side).sum(axis=2, keepdims=True).clip(1e-300) for side in (before, ~before)]
    sides = zip((before, ~before), squares, strict=True)
    slopes = [(f * y * side).sum(axis=2, keepdims=True) / x for side, x in sides]
    terms = f * (y - f * np.where(before, *slopes))
    variance = _prewhitened(terms, lags) / (squares[0] * squares[1])[..., 0]
    return ((slopes[0] - slopes[1])[..., 0] ** 2 / variance.clip(1e-300)).max(axis=1)


def yamamoto_tanaka_score(
    y: np.ndarray, factors: np.ndarray, rows: np.ndarray, lags: int
) -> np.ndarray:
    """Return the same in its score form, from the residuals of regressions without a break."""
    return single_scores(np.nan_to_num(y), factors.T * ~np.isnan(y), rows, lags).max(axis=0)


def single_scores(y: np.ndarray, f: np.ndarray, rows: np.ndarray, lags: int) -> np.ndarray:
    """Return those (k, rows) for each of k regressors (k, T), of one series or of one for each."""
    squares = (f**2).sum(axis=1, keepdims=True).clip(1e-300)
    terms = f * (y - f * (f * y).sum(axis=1, keepdims=True) / squares)
    share = ((f**2).cumsum(axis=1)[:, rows - 1] / squares).clip(1e-12, 1 - 1e-12)
    variance = _prewhitened(terms, lags)[:, None] * share * (1 - share)
    return terms.cumsum(axis=1)[:, rows - 1] ** 2 / variance.clip(1e-300)


def _prewhitened(terms: np.ndarray, lags: int) -> np.ndarray:
    """Return the variance of the sum of (..., T) terms, by Newey and West after an AR(1)."""
    rho = (terms[..., 1:] * terms[..., :-1]).sum(axis=-1) / (terms**2).sum(axis=-1).clip(1e-300)
    rho = rho.clip(-0.97, 0.97)
    white = terms[..., 1:] - rho[..., None] * terms[..., :-1]
    return white.shape[-1] * long_run_covariance(white[..., None], lags)[..., 0, 0] / (1 - rho) ** 2


def stock_watson(y: np.ndarray, factors: np.ndarray, rows: np.ndarray, lags: int) -> np.ndarray:
    """Return the Newey-West Wald statistic for the slopes of (T,) or of (T, k) like series.

    Each side has a constant of its own, which is not tested.
    """
    seen, r = ~np.isnan(y.reshape(len(y), -1)[:, :1]), factors.shape[1]
    x, values = np.c_[np.ones(len(y)), factors] * seen, np.nan_to_num(y).reshape(len(y), -1)
    found = []
    for some in np.array_split(rows, 1 + len(rows) * values.size * r // 2_000_000):
        later = (np.arange(len(y)) >= some[:, None])[..., None]
        design = np.concatenate([x + 0 * later, x * later], axis=2)
        solver = np.linalg.pinv(design.mT @ design, hermitian=True) @ design.mT
        slopes = solver @ values
        terms = solver[:, None, -r:].mT * (values - design @ slopes).mT[..., None]
        covariance = len(y) * long_run_covariance(terms, lags)
        found.append(_quadratic(slopes[:, -r:].mT, covariance))
    return np.concatenate(found).reshape(len(rows), *y.shape[1:])


def chen_dolado_gonzalo(factors: np.ndarray, rows: np.ndarray, lags: int) -> np.ndarray:
    """Return the Wald statistic of the regression of the first orthonormal factor on the rest."""
    others = factors[:, 1:]
    moments = others * factors[:, :1]  # over the whole sample the slopes are zero
    squares = others[:, :, None] * others[:, None]
    sides = zip(_split(squares, rows), _split(moments, rows), strict=True)
    before, after = (np.linalg.solve(a, b[..., None])[..., 0] for a, b in sides)
    return _weights(rows, factors) * _quadratic(before - after, long_run_covariance(moments, lags))


def han_inoue(factors: np.ndarray, rows: np.ndarray, lags: int) -> np.ndarray:
    """Return the LM statistic of the second moments of orthonormal factors, before and after."""
    i, j = np.tril_indices(factors.shape[1])
    moments = factors[:, i] * factors[:, j] - (i == j)
    gap = np.subtract(*_split(moments, rows))
    return _weights(rows, factors) * _quadratic(gap, long_run_covariance(moments, lags))


def baltagi_kao_wang(factors: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return the fall in the sum of squares of the factors' outer products, given two means."""
    gap = np.subtract(*_split(factors[:, :, None] * factors[:, None], rows))
    return _weights(rows, factors) * (gap**2).sum(axis=(1, 2))


@lru_cache(maxsize=32)
def sup_distribution(
    freedom: int, periods: int, first: int, last: int, most: int = 400
) -> np.ndarray:
    """Return sorted draws of the largest statistic from row `first` to `last`, with no break.

    In the limit the statistics are the squared length of a standardised Brownian bridge (Andrews,
    1993), a Markov process with non-central chi-squared steps.
    """
    shares = np.linspace(first, last, min(last - first + 1, most)) / periods
    odds, rng = shares / (1 - shares), fixed_generator()
    largest = current = rng.chisquare(freedom, _PATHS)
    for kept in odds[:-1] / odds[1:]:
        current = (1 - kept) * rng.noncentral_chisquare(freedom, kept * current / (1 - kept))
        largest = np.maximum(largest, current)
    return np.sort(largest)


def _whitening(noise: np.ndarray, most: int) -> np.ndarray:
    rows = complete_lags(noise, most)
    most = max(0, min(most, len(rows) // 5 - 1))
    return np.r_[1, -best_autoregression(rows, most, constant=False).slopes]


def _weights(rows: np.ndarray, factors: np.ndarray) -> np.ndarray:
    return rows * (1 - rows / len(factors))


def _split(x: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the means before each row, and from it on."""
    sums, counts = x.cumsum(axis=0), rows.reshape(-1, *[1] * (x.ndim - 1))
    return sums[rows - 1] / counts, (sums[-1] - sums[rows - 1]) / (len(x) - counts)


def _quadratic(x: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    return (x[..., None, :] @ np.linalg.pinv(covariance, hermitian=True) @ x[..., None])[..., 0, 0]
