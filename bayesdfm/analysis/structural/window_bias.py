"""Correct bootstrap draws of moving averages that were estimated through a lag window."""

import numpy as np
from scipy import linalg

from bayesdfm.core.forms import Form, on_series


def corrected(
    forms: list[Form], fitted: Form, values: np.ndarray, rng: np.random.Generator
) -> list[Form]:
    """Return draws for bands, given the fit to the standardised `values` (T, n).

    The window shortens the responses, which leaves the fit's shocks predictable from its own
    common component. The draws are centred on the fit, and passed through that feedback.
    """
    if not forms:
        return forms
    n, q = values.shape[1], fitted.factors.shape[1]
    target = fitted.stacked_loadings()
    each = (x.stacked_loadings() for x in forms)
    draws = np.array([x @ linalg.orthogonal_procrustes(x, target)[0] for x in each])
    draws, target = draws.reshape(len(forms), n, -1, q), target.reshape(n, -1, q)
    shocks, feedbacks = _feedback(fitted, len(forms), rng)
    draws = (draws - draws.mean(axis=0) + target).reshape(len(forms), n, -1)
    draws = np.array([_fed_back(x, y) for x, y in zip(draws, feedbacks, strict=True)])
    left = values - on_series(shocks[:, None], draws.mean(axis=0))[..., 0]
    for h in range(min(round(np.sqrt(len(values))), target.shape[1])):
        shift, spread = _missed(left[h:], shocks[: len(values) - h])
        draws[..., h * q : (h + 1) * q] += shift + spread * rng.standard_normal((len(forms), n, q))
    return [
        x._replace(parameters=x.parameters._replace(loadings=y))
        for x, y in zip(forms, draws, strict=True)
    ]


def _feedback(fitted: Form, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Regress the shocks on the period before's leading components of the common part.

    Return the residuals (T, q), and draws (count, q, lags, q) of the slopes on earlier shocks.
    """
    shocks, responses, q = fitted.factors, fitted.parameters.loadings, fitted.factors.shape[1]
    common = on_series(shocks[:, None], responses)[..., 0]
    axes = np.linalg.svd(common, full_matrices=False)[2][:q]
    earlier = (common[:-1] - common[:-1].mean(axis=0)) @ axes.T
    inverse = np.linalg.pinv(earlier)
    slopes = (inverse @ shocks[1:]).T
    drawn = slopes + rng.standard_normal((count, q, len(earlier))) @ inverse.T
    left = np.pad(shocks[1:] - earlier @ slopes.T, ((1, 0), (0, 0)))
    return left, (drawn @ (axes @ responses)).reshape(count, q, -1, q)


def _fed_back(responses: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Turn responses (n, horizons * q) to shocks that follow a VAR into those to its errors."""
    horizons, size = np.arange(slopes.shape[1]), responses.shape[1]
    apart = (horizons - horizons[:, None]).clip(0)
    steps = np.pad(slopes, ((0, 0), (1, 0), (0, 0)))[:, apart].swapaxes(0, 1).reshape(size, size)
    return linalg.solve_triangular(-steps, responses.T, "T", unit_diagonal=True).T


def _missed(residuals: np.ndarray, shocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and spread (n, q) of the responses that are left in later residuals.

    Low-order VARs cannot take every shape. The residuals' slopes on the shocks are treated as
    random effects, whose variance is what they have beyond chance.
    """
    seen, residuals = ~np.isnan(residuals), np.nan_to_num(residuals)
    squares = (seen.T @ shocks**2).clip(1e-12)
    slopes = residuals.T @ shocks / squares
    noise = ((residuals**2).sum(axis=0) / seen.sum(axis=0).clip(1)).clip(1e-12)[:, None]
    variance = noise / squares.clip(1)
    share = 1 - 1 / max(float(np.mean(slopes**2 / variance)), 1)
    return share * slopes, np.sqrt(share * variance)
