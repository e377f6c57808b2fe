"""The largest root of a VAR, with its gradient."""

import math
from typing import NamedTuple

import numpy as np

from bayesdfm.internals.hints import Floats2
from bayesdfm.internals.jit import differentiable
from bayesdfm.primitives.dynamics.var import stationary_covariance
from bayesdfm.primitives.small import copy


class Polynomial(NamedTuple):
    """The only parameter of `explosive_root`."""

    coefficients: Floats2  # (r, r * lags)


@differentiable
def explosive_root(data: tuple[()], polynomial: Polynomial) -> tuple[float, Polynomial]:
    """Return the largest modulus of a root, or one if that is larger, and its gradient."""
    r, m = polynomial.coefficients.shape
    matrix, slope, total = np.zeros((m, m)), np.zeros((r, m)), 0.0
    copy(polynomial.coefficients, matrix, r, m)
    for i in range(r, m):
        matrix[i, i - r] = 1.0
    if math.isfinite(stationary_covariance(matrix, np.zeros((m, m)))[0, 0]):
        return 1.0, Polynomial(slope)
    forward, backward = np.empty((m, m), np.complex128), np.empty((m, m), np.complex128)
    for i in range(m):
        for j in range(m):
            forward[i, j] = backward[j, i] = matrix[i, j]
            total += matrix[i, j]
    if not math.isfinite(total):
        return math.nan, Polynomial(slope)
    (roots, right), (again, left) = np.linalg.eig(forward), np.linalg.eig(backward)
    a = b = 0
    for k in range(m):
        a = k if abs(roots[k]) > abs(roots[a]) else a
    for k in range(m):
        b = k if abs(again[k] - roots[a]) < abs(again[b] - roots[a]) else b
    overlap = 0j
    for k in range(m):
        overlap += left[k, b] * right[k, a]
    if abs(overlap) > 0.0:  # a repeated root has no derivative
        turn = abs(roots[a]) / roots[a] / overlap
        for i in range(r):
            for j in range(m):
                slope[i, j] = (turn * left[i, b] * right[j, a]).real
    return abs(roots[a]), Polynomial(slope)
