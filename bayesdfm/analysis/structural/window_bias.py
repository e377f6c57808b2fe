"""Correct bootstrap draws of moving averages that were estimated through a lag window."""

import numpy as np
from scipy import linalg

from bayesdfm.analysis.structural.identification import Form, on_series

_LEAST_KEPT = 0.3  # below this share of a response, the draws say too little to scale it back


def corrected(
    forms: list[Form], fitted: Form, values: np.ndarray, rng: np.random.Generator
) -> list[Form]:
    """Return draws for bands, given the fit to the standardised `values` (T, n).

    The window keeps only a share of each horizon's responses. The draws show that share, and
    both they and the fit are scaled back by it.
    """
    if not forms:
        return forms
    n, q = values.shape[1], fitted.factors.shape[1]
    target = fitted.stacked_loadings()
    each = (x.stacked_loadings() for x in forms)
    draws = np.array([x @ linalg.orthogonal_procrustes(x, target)[0] for x in each])
    draws, target = draws.reshape(len(forms), n, -1, q), target.reshape(n, -1, q)
    mean = draws.mean(axis=0)
    kept = (mean * target).sum(axis=(0, 2)) / (target**2).sum(axis=(0, 2)).clip(1e-300)
    draws += target - 2 * mean
    draws /= kept.clip(_LEAST_KEPT, 1)[:, None]
    draws += target
    left = values - on_series(fitted.factors[:, None], draws.mean(axis=0).reshape(n, -1))[..., 0]
    for h in range(min(round(np.sqrt(len(values))), target.shape[1])):
        shift, spread = _missed(left[h:], fitted.factors[: len(values) - h])
        draws[:, :, h] += shift + spread * rng.standard_normal((len(forms), n, q))
    return [
        x._replace(parameters=x.parameters._replace(loadings=y.reshape(n, -1)))
        for x, y in zip(forms, draws, strict=True)
    ]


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
