"""Split factors in levels into random walks and stationary cycles, with uncorrelated shocks.

Everything works on the sum of ``z z'`` with ``z = [1, t, f[t], f[t-1], ..., f[t-p]]``, so the
factors may be known, or only their expected moments.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import linalg

from bayesdfm.primitives.components.eigen import matrix_power
from bayesdfm.primitives.dynamics.var import damped, lag_matrix
from bayesdfm.streams import fixed_generator

_MAX_ROOT, _LEVEL = 0.99, 0.05


class Split(NamedTuple):
    """``turn @ f[t] - lines @ [1, t]`` are k cycles of unit variance, and then the trends."""

    turn: np.ndarray  # (r, r)
    lines: np.ndarray  # (r, 2)
    coefficients: np.ndarray  # (k, k * p) of the cycles' VAR
    shock: np.ndarray  # (r, r) the covariance of their shocks and of the trends' steps

    def applied(self, factors: np.ndarray) -> np.ndarray:
        """Return the cycles and trends (T, r)."""
        return factors @ self.turn.T - straight_lines(len(factors)) @ self.lines.T


def straight_lines(periods: int) -> np.ndarray:
    """Return the rows [1, t], with t from zero."""
    return np.c_[np.ones(periods), np.arange(periods)]


def detrended(paths: np.ndarray) -> np.ndarray:
    """Take the least-squares line off each of (T, k) paths."""
    lines = straight_lines(len(paths))
    return paths - lines @ np.linalg.lstsq(lines, paths, rcond=None)[0]


def moments_of(factors: np.ndarray, lags: int) -> np.ndarray:
    """Return those of known (T, r) factors."""
    z = np.c_[straight_lines(len(factors))[lags:], factors[lags:], lag_matrix(factors, lags)]
    return z.T @ z


def split(moments: np.ndarray, r: int, n_trends: int) -> Split:
    """Find the stationary combinations (Johansen, 1991), and those that lack their shocks."""
    (lines, now, *past), k = _terms(moments, r), r - n_trends
    stationary = _johansen(moments, r)[1][:k]
    cycles, changes = stationary @ now, now - past[0]
    earlier = np.vstack([stationary @ x for x in past])
    coefficients = _slopes(moments, cycles, np.r_[earlier, lines])[:, : len(earlier)]
    surprises = cycles - coefficients @ earlier
    walks = linalg.null_space(_partial(moments, surprises, changes, lines)).T if k else np.eye(r)
    steps = walks @ changes
    shocks = np.r_[surprises, steps]
    shock = _partial(moments, shocks, shocks, lines) / moments[0, 0]
    spread = _partial(moments, cycles, cycles, lines) / moments[0, 0]
    sizes = [matrix_power(x, -0.5) if x.size else x for x in (spread, shock[k:, k:])]
    drift = _slopes(moments, steps, lines[:1])
    level = _slopes(moments, walks @ now - drift * lines[1], lines[:1])
    whole = linalg.block_diag(*sizes)
    coefficients = sizes[0] @ coefficients @ np.kron(np.eye(len(past)), np.linalg.inv(sizes[0]))
    return Split(
        whole @ np.r_[stationary, walks],
        whole @ np.r_[_slopes(moments, cycles, lines), np.c_[level, drift]],
        damped(coefficients, _MAX_ROOT) if k else coefficients,
        whole @ shock @ whole.T,
    )


def count_trends(factors: np.ndarray, lags: int) -> int:
    """Return the fewest, from one on, that Johansen's trace tests at 5% leave in (T, r) factors."""
    traces, count = _traces(factors, lags), factors.shape[1]
    while count > 1 and traces[count - 1] > _critical(count, len(factors), lags):
        count -= 1
    return count


def _traces(factors: np.ndarray, lags: int) -> np.ndarray:
    """Return the statistics (r,) for one trend, two, and so on."""
    squares = _johansen(moments_of(factors, lags), factors.shape[1])[0]
    return -len(factors) * np.log1p(-squares[::-1].clip(max=1 - 1e-12)).cumsum()


@cache
def _critical(count: int, periods: int, lags: int) -> float:
    walks = fixed_generator().standard_normal((500, periods, count)).cumsum(axis=1)
    return float(np.quantile([_traces(x, lags)[-1] for x in walks], 1 - _LEVEL))


def _terms(moments: np.ndarray, r: int) -> list[np.ndarray]:
    """Return the rows that pick from z the lines, the factors, and each of their lags."""
    return np.split(np.eye(len(moments)), range(2, len(moments), r))


def _johansen(moments: np.ndarray, r: int) -> tuple[np.ndarray, np.ndarray]:
    lines, now, *past = _terms(moments, r)
    given = np.vstack([lines, *np.diff(past, axis=0)])
    return _canonical(moments, past[0], now - past[0], given)


def _canonical(
    moments: np.ndarray, a: np.ndarray, b: np.ndarray, given: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the squared partial canonical correlations, largest first, and a's weights as rows."""
    cross, own, other = (_partial(moments, *x, given) for x in [(a, b), (a, a), (b, b)])
    squares, vectors = linalg.eigh(cross @ np.linalg.solve(other, cross.T), own)
    return squares[::-1], vectors.T[::-1]


def _partial(moments: np.ndarray, a: np.ndarray, b: np.ndarray, given: np.ndarray) -> np.ndarray:
    return (a - _slopes(moments, a, given) @ given) @ moments @ b.T


def _slopes(moments: np.ndarray, a: np.ndarray, given: np.ndarray) -> np.ndarray:
    return np.linalg.solve(given @ moments @ given.T, given @ moments @ a.T).T
