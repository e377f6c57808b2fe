"""Dynamic conditional correlations (Engle, 2002)."""

import numpy as np
from scipy import optimize, signal


def correlation_paths(scores: np.ndarray, a: float, b: float) -> np.ndarray:
    """Return the correlations (T + 1, r, r) of standardised (T, r) values, given their past."""
    products = scores[:, :, None] * scores[:, None]
    mean = products.mean(axis=0)
    news = np.concatenate([0 * mean[None], products - mean])
    return as_correlations(mean + signal.lfilter([a], [1, -b], news, axis=0))


def as_correlations(matrices: np.ndarray) -> np.ndarray:
    """Scale covariances (..., r, r)."""
    sd = np.sqrt(np.einsum("...aa->...a", matrices))
    return matrices / (sd[..., None] * sd[..., None, :])


def fit_dcc(scores: np.ndarray) -> tuple[float, float, bool]:
    """Return the weights of the last period and of the past that are likeliest, and convergence."""

    def cost(x: np.ndarray) -> float:  # of the persistence, and of the last period's share in it
        paths = correlation_paths(scores, x[0] * x[1], x[0] * (1 - x[1]))[:-1]
        squares = scores[:, None] @ np.linalg.solve(paths, scores[..., None])
        return float(np.linalg.slogdet(paths)[1].sum() + squares.sum())

    start = min((np.array([x, y]) for x in (0.5, 0.9, 0.98) for y in (0.01, 0.05, 0.2)), key=cost)
    found = optimize.minimize(cost, start, method="Nelder-Mead", bounds=[(0, 0.999), (0, 0.9)])
    total, share = found.x.tolist()
    return total * share, total * (1 - share), bool(found.success)
