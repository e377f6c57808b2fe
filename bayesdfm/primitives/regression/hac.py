"""Variances that allow for autocorrelation."""

from bayesdfm.internals.jit import Floats


def usual_lags(periods: int) -> int:
    """Return the lag length of Newey and West (1994)."""
    return int(4 * (periods / 100) ** (2 / 9))


def long_run_covariance(x: Floats, lags: int | None = None) -> Floats:
    """Return the Bartlett estimate (..., k, k) from terms (..., T, k) that have mean zero."""
    periods = x.shape[-2]
    lags, total = usual_lags(periods) if lags is None else lags, x.mT @ x
    for lag in range(1, min(lags, periods - 1) + 1):
        term = (1 - lag / (lags + 1)) * x[..., lag:, :].mT @ x[..., :-lag, :]
        total = total + term + term.mT
    return total / periods
