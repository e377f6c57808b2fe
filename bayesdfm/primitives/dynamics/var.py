"""Vector autoregressions.

Coefficients have shape (r, r * p): ``x[t] = coefficients @ [x[t-1], ..., x[t-p]] + shock``.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesdfm.aliases import Tensor
from bayesdfm.internals.hints import Floats, Floats2
from bayesdfm.internals.jit import kernel
from bayesdfm.primitives.small import multiply, transpose


def companion(coefficients: Floats, size: int | None = None) -> Floats:
    """Return the transition matrix of the stacked lags, with `size` rows (default r * p)."""
    r, columns = coefficients.shape
    matrix = np.eye(max(columns, r) if size is None else size, k=-r)
    matrix[:r, :columns] = coefficients
    return matrix


def spectral_radius(coefficients: Floats) -> float:
    """Return the largest root in modulus; the process is stationary when it is below one."""
    return float(np.abs(np.linalg.eigvals(companion(coefficients))).max())


def lag_matrix(x: Floats, lags: int) -> Floats:
    """Stack ``[x[t-1], ..., x[t-lags]]`` for t from `lags` on; shape (T - lags, r * lags)."""
    blocks = [x[lags - lag : len(x) - lag] for lag in range(1, lags + 1)]
    return np.hstack([np.empty((len(x) - lags, 0)), *blocks])


def fit_var(x: Floats, lags: int, weights: Floats | None = None) -> tuple[Floats, Floats]:
    """Return least-squares coefficients and shock covariance of a zero-mean VAR on (T, r) data.

    Each period's equation may have one of the `weights` (T,).
    """
    past, present = lag_matrix(x, lags), x[lags:]
    if weights is not None:
        roots = np.sqrt(weights[lags:] / weights[lags:].mean())[:, None]
        past, present = roots * past, roots * present
    coefficients = np.linalg.lstsq(past, present, rcond=None)[0].T.astype(float)
    residuals = present - past @ coefficients.T
    return coefficients, residuals.T @ residuals / len(residuals)


def ar_from_partial(partial: Sequence[Tensor]) -> list[Tensor]:
    """Map partial autocorrelations in (-1, 1) to stationary AR coefficients, one entry per lag.

    Only arithmetic is used (Durbin-Levinson), so entries may be numbers, arrays or tensors.
    """
    ar: list[Tensor] = []
    for last in partial:
        ar = [a - last * b for a, b in zip(ar, reversed(ar), strict=True)] + [last]
    return ar


def partial_from_ar(ar: Floats) -> Floats:
    """Undo `ar_from_partial` for rows (n, p). An explosive row gives a value past one."""
    out = np.array(ar)
    for k in range(ar.shape[1] - 1, 0, -1):
        last = out[:, k : k + 1].clip(-1 + 1e-9, 1 - 1e-9)
        out[:, :k] = (out[:, :k] + last * out[:, k - 1 :: -1]) / (1 - last**2)
    return out


def run_ar(ar: Floats, shocks: Floats) -> Floats:
    """Return n separate autoregressions (n, p) of (T, n) shocks, started at zero."""
    out = shocks.copy()
    for t in range(1, len(out)):
        for lag in range(min(t, ar.shape[1])):
            out[t] += ar[:, lag] * out[t - 1 - lag]
    return out


def ar_rows(partial: Floats) -> Floats:
    """Apply `ar_from_partial` to rows (n, p)."""
    return np.array(ar_from_partial(list(partial.T))).reshape(partial.T.shape).T.copy()


@kernel
def stationary_covariance(transition: Floats2, shock: Floats2) -> Floats:
    """Solve ``P = A P A' + Q`` by doubling. All NaN if A has a root on or outside the circle."""
    m = len(transition)
    total, power = shock.copy(), transition.copy()
    left, right, term = np.empty((m, m)), np.empty((m, m)), np.empty((m, m))
    for _ in range(40):
        transpose(power, right, m, m)
        multiply(power, total, left, m, m, m)
        multiply(left, right, term, m, m, m)
        multiply(power, power, left, m, m, m)
        remainder = 0.0
        for i in range(m):
            for j in range(m):
                total[i, j] += 0.5 * (term[i, j] + term[j, i])
                power[i, j] = left[i, j]
                remainder += left[i, j] ** 2
        if remainder < 1e-18:
            return total
    total.fill(np.nan)
    return total


@kernel
def stationary_covariance_pullback(
    transition: Floats2,
    covariance: Floats2,
    d_covariance: Floats2,
    d_transition: Floats2,
    d_shock: Floats2,
) -> None:
    """Add the effect of a symmetric derivative for P to the derivatives for A and Q."""
    m = len(transition)
    left, term = np.empty((m, m)), np.empty((m, m))
    transpose(transition, left, m, m)
    adjoint = stationary_covariance(left, d_covariance)
    multiply(adjoint, transition, left, m, m, m)
    multiply(left, covariance, term, m, m, m)
    for i in range(m):
        for j in range(m):
            d_transition[i, j] += 2.0 * term[i, j]
            d_shock[i, j] += adjoint[i, j]


def yule_walker(x: Floats, lags: int, rank: int) -> tuple[Floats, Floats]:
    """Return the minimum-norm Yule-Walker VAR when the stacked lags of (T, r) data have `rank`.

    Directions beyond the rank, which hold estimation error only, are left out of the regression
    (Braumann, 2012, section 4).
    """
    padded = np.pad(x, ((lags, lags), (0, 0)))
    past, present = lag_matrix(padded, lags), padded[lags:]
    values, vectors = np.linalg.eigh(past.T @ past)
    kept = values > 1e-12 * values.max(initial=0)
    kept[: len(values) - min(rank, len(values))] = False
    coefficients = present.T @ past @ (vectors[:, kept] / values[kept]) @ vectors[:, kept].T
    residuals = present - past @ coefficients.T
    return coefficients, residuals.T @ residuals / len(x)


def leading_root(covariance: Floats, rank: int) -> Floats:
    """Return the (r, rank) matrix whose square is the nearest covariance of that rank."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(values.clip(0)))[:, ::-1][:, :rank]


def run_var(coefficients: Floats, shocks: Floats) -> Floats:
    """Run a VAR with (r, r * p) coefficients from zero, on shocks (T, ..., r)."""
    r, m = coefficients.shape
    out, state = shocks.copy(), np.zeros((*shocks.shape[1:-1], m))
    for row in out if m else ():
        row += state @ coefficients.T
        state = np.concatenate([row, state[..., : m - r]], axis=-1)
    return out


def damped(coefficients: np.ndarray, limit: float) -> np.ndarray:
    """Scale all the roots of a VAR so that none exceeds `limit`."""
    r, m = coefficients.shape
    shrink = limit / max(spectral_radius(coefficients), limit)
    return coefficients * shrink ** (1 + np.arange(m) // r)


class Autoregression(NamedTuple):
    """A least-squares fit."""

    slopes: np.ndarray  # on any constant, and then on the lags
    squares: float  # the residuals' sum of them


def complete_lags(y: np.ndarray, lags: int) -> np.ndarray:
    """Return the rows ``[y[t], y[t-1], ..., y[t-lags]]`` that have no NaN."""
    table = np.c_[y[lags:], lag_matrix(y[:, None], lags)]
    return table[~np.isnan(table).any(axis=1)]


def best_autoregression(rows: np.ndarray, most: int, constant: bool) -> Autoregression:
    """Fit 0 to `most` lags to the same `complete_lags`, and return the choice of BIC."""
    count, y = len(rows), rows[:, 0]
    x, fits = np.c_[np.ones((count, int(constant))), rows[:, 1:]], []
    for size in range(constant, constant + most + 1):
        slopes = np.linalg.lstsq(x[:, :size], y, rcond=None)[0]
        fits.append(Autoregression(slopes, float(((y - x[:, :size] @ slopes) ** 2).sum())))
    penalty = np.log(max(count, 1))
    return min(fits, key=lambda x: count * np.log(max(x.squares, 1e-300)) + len(x.slopes) * penalty)
