"""A panel without gaps that has the second moments of one with them.

Filled cells have no noise, and a thin period's factors are shrunk. So a filled panel looks more
common, and calmer, than the data are. Its stand-in has both parts scaled back up to the variance
that was seen. It serves for covariances, eigenvalues and spectra, and never as data for a date.
"""

import numpy as np

from bayesdfm.primitives.components.completion import GapModel, complete, first_autocorrelations
from bayesdfm.primitives.components.counting import default_factors
from bayesdfm.primitives.components.eigen import matrix_power
from bayesdfm.primitives.components.extraction import (
    gap_model,
    noise_variances,
    principal_components,
)
from bayesdfm.primitives.components.rows import mean_squares, row_weights
from bayesdfm.primitives.dynamics.var import fit_var

_MOST_PERSISTENT = 0.98
_FEW_GAPS = 0.05  # of the cells


def count_for_gaps(values: np.ndarray, least: int, centred: bool) -> int:
    """Return how many components to fill from. One left out would count as noise in the gaps."""
    if np.isnan(values).mean() < _FEW_GAPS:  # which add a factor at most, and that does no harm
        values = np.nan_to_num(values)
    return max(least, default_factors(values, centred=centred))


def fit_gap_model(values: np.ndarray, count: int, centred: bool) -> tuple[GapModel, np.ndarray]:
    """Fit so many components of (T, n) values, with their persistence. Return it, and the means."""
    found = principal_components(values, count, centred=centred)
    residuals, weights = values - found.common, row_weights(found.known, lags=1)
    model = gap_model(found.loadings, noise_variances(residuals, found.loadings, found.known))
    left, sizes, right = np.linalg.svd(fit_var(found.factors, 1, weights)[0])
    roots = first_autocorrelations(residuals).clip(-_MOST_PERSISTENT, _MOST_PERSISTENT)
    transition = (left * sizes.clip(max=_MOST_PERSISTENT)) @ right
    return model._replace(transition=transition, noise_ar=roots), found.mean


def stand_in(values: np.ndarray, model: GapModel) -> np.ndarray:
    """Return that of (T, n) values, which have the model's means taken off."""
    if not np.isnan(values).any():
        return values
    done, axes = complete(values, model), np.linalg.svd(model.loadings, full_matrices=False)[0]
    scores = done.filled @ axes
    shrunk = scores.T @ scores / len(scores)
    whole = shrunk + done.doubt(axes).mean(axis=0)
    noise = done.filled - scores @ np.linalg.lstsq(scores, done.filled, rcond=None)[0]
    seen = mean_squares(np.where(done.missing, np.nan, noise), done.known())
    noise *= np.sqrt(seen / (noise**2).mean(axis=0).clip(1e-300))
    return scores @ matrix_power(shrunk, -0.5) @ matrix_power(whole, 0.5) @ axes.T + noise


def fitted_stand_in(values: np.ndarray, count: int, centred: bool = True) -> np.ndarray:
    """Return that from so many components."""
    if not np.isnan(values).any():
        return values
    model, mean = fit_gap_model(values, count, centred)
    return stand_in(values - mean, model)
