"""Standard errors from the curvature of a log-likelihood."""

from collections.abc import Callable

import numpy as np


def inverse_information(
    gradient: Callable[[np.ndarray], np.ndarray],
    point: np.ndarray,
    free: np.ndarray,
    flat: float = 0.0,
) -> np.ndarray:
    """Return the inverse of minus the Hessian, by central differences of the exact gradient.

    Coordinates that are not `free` count as known. The answer is NaN unless `point` is a strict
    maximum in the others, apart from directions with curvature within `flat` of zero, which are
    left out.
    """
    steps = 1e-5 * np.eye(len(point))[free]
    hessian = np.array([gradient(point + step) - gradient(point - step) for step in steps]) / 2e-5
    information = -(hessian[:, free] + hessian[:, free].T) / 2
    out = np.zeros((len(point), len(point)))
    if not np.isfinite(information).all():
        return out + np.nan
    values, vectors = np.linalg.eigh(information)
    curved = values > flat
    out[np.ix_(free, free)] = (vectors[:, curved] / values[curved]) @ vectors[:, curved].T
    return out if values[0] > -flat else out + np.nan
