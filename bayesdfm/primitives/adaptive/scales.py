"""What some shocks say about the scale that they share, and about their own.

The shocks of a group are Student-t, or normal, times a scale that lies on a grid. Given the
expected square of each, the scale's probabilities follow by Bayes' rule. A shock's precision is
then the mean of one over its variance, which is small if it is an outlier or the scale is high.
"""

import math

from bayesdfm.internals.hints import Floats
from bayesdfm.internals.jit import reordered

DF = 5  # odd, so that the density is a whole power of the weight and takes no logarithm
LOG, INVERSE, PRECISION = range(3)  # the rows of a grid: log(scale), 1 / scale and 1 / scale**2
_RESCALED = 8  # a product of so many densities cannot underflow
_LOG_T = math.log(2 / math.gamma(2.5) / math.sqrt(5 * math.pi) * (5 / 6) ** 3)
_LOG_NORMAL = -0.5 * math.log(2 * math.pi)


@reordered
def weigh(
    grid: Floats,
    prior: Floats,
    fat: int,
    squares: Floats,
    posterior: Floats,
    precisions: Floats,
) -> float:
    """Fill the scale's `posterior` (K,) and the shocks' `precisions`; return their log density."""
    count, size, total = len(squares), len(prior), 0.0
    if fat:
        total = count * _LOG_T
        for k in range(size):
            posterior[k] = prior[k]
        for j in range(count):
            for k in range(size):
                weight = (DF + 1) / (DF + squares[j] * grid[PRECISION, k])
                posterior[k] *= grid[INVERSE, k] * weight * weight * weight
            if (j + 1) % _RESCALED == 0:
                total += _normalise(posterior)
    else:
        best = -math.inf
        for j in range(count):
            total += squares[j]
        for k in range(size):
            posterior[k] = -count * grid[LOG, k] - 0.5 * total * grid[PRECISION, k]
            best = max(best, posterior[k])
        for k in range(size):
            posterior[k] = prior[k] * math.exp(posterior[k] - best)
        total = best + count * _LOG_NORMAL
    total += _normalise(posterior)
    top, slope = (DF + 1.0, 1.0) if fat else (1.0 * DF, 0.0)
    for j in range(count):
        mean, square = 0.0, slope * squares[j]
        for k in range(size):
            mean += posterior[k] * grid[PRECISION, k] * top / (DF + square * grid[PRECISION, k])
        precisions[j] = mean
    return total


@reordered
def _normalise(x: Floats) -> float:
    total = 0.0
    for k in range(len(x)):
        total += x[k]
    scale = 1.0 / total
    for k in range(len(x)):
        x[k] *= scale
    return math.log(total)


@reordered
def weigh_pullback(
    grid: Floats,
    fat: int,
    squares: Floats,
    posterior: Floats,
    d_density: float,
    d_posterior: Floats,
    d_shocks: Floats,
    d_logs: Floats,
    d_log_prior: Floats,
    work: Floats,
) -> None:
    """Turn derivatives for the precisions, in `d_shocks`, into those for the squares.

    Those for the scales' logarithms and the prior's are added to. `d_posterior` is spoilt.
    """
    count, size = len(squares), len(posterior)
    top, slope = (DF + 1.0, 1.0) if fat else (1.0 * DF, 0.0)
    for j in range(count):
        for k in range(size):
            work[j, k] = grid[PRECISION, k] * top / (DF + slope * squares[j] * grid[PRECISION, k])
            d_posterior[k] += d_shocks[j] * work[j, k]
    mean = -d_density
    for k in range(size):
        mean += posterior[k] * d_posterior[k]
    for k in range(size):
        d_posterior[k] = posterior[k] * (d_posterior[k] - mean)
        d_log_prior[k] += d_posterior[k]
        d_logs[k] -= count * d_posterior[k]
    for j in range(count):
        total, given, bend = 0.0, d_shocks[j], slope / top
        for k in range(size):
            direct = given * posterior[k] * work[j, k]
            change = -work[j, k] * (0.5 * d_posterior[k] + bend * direct)
            d_logs[k] -= 2.0 * (change * squares[j] + direct)
            total += change
        d_shocks[j] = total
