"""The covariance of noise across series, from residuals that estimated factors have thinned.

Residuals are ``(I - rows @ gain) @ noise``: they lack the very part of the noise that disturbs the
factors. Where the covariance is sparse, its pattern restores that part.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayesdfm.internals.hints import Floats
from bayesdfm.primitives.regression.parents import FEWEST, Errors, usual_threshold

_STEPS, _FIRST_CUT = 30, 0.6  # the cut on correlations falls over the first half of the steps
_WIDE = 600  # series: among more, factors thin the residuals little, and square matrices are dear


class Excess(NamedTuple):
    """What the noise's covariance has beyond a model's."""

    covariance: Floats  # (n, n), zero where a correlation is no more than chance
    correlations: Floats  # (n, n) of the restored residuals, before that cut
    ratios: Floats  # (n, n) their likelihood ratios, over the usual threshold


def excess_covariance(errors: Errors, rows: Floats, gain: Floats, modelled: Floats) -> Excess:
    """Estimate it, for `rows` (n, k), their `gain` (k, n) and the `modelled` variances (n,).

    Under the model, the errors' moments with their doubt would be the modelled variances.
    """
    correlations, counts = errors.correlations()
    n, known = len(counts), np.diag(counts) > 0
    squares = np.nansum(errors.values**2, axis=0) / np.diag(counts).clip(1) + np.diag(errors.doubt)
    sd = np.sqrt(np.where(known, squares, modelled))
    found = np.maximum(correlations, 2 * np.eye(n) - 1) * np.outer(sd, sd) - np.diag(modelled)
    threshold, excess = usual_threshold(*errors.values.shape), np.zeros((n, n))
    cut = np.sqrt(-np.expm1(-threshold / counts.clip(1)))
    for step in range(_STEPS):
        taken = rows @ (reach := gain @ excess)
        restored = found + taken + taken.T - rows @ (reach @ gain.T) @ rows.T
        sizes = np.sqrt(np.maximum(np.diag(restored) + modelled, 0.1 * sd**2).clip(1e-300))
        correlations = (restored / np.outer(sizes, sizes)).clip(-0.999, 0.999) * (counts > 0)
        least = np.maximum(cut, _FIRST_CUT * (1 - 2 * step / _STEPS))
        excess = (
            restored
            * np.outer(known, known)
            * ((np.abs(correlations) > least) | np.eye(n, dtype=bool))
        )
    np.fill_diagonal(correlations, 0)
    if not (excess - np.diag(np.diag(excess))).any():
        excess = np.diag(np.diag(found))
    return Excess(excess, correlations, -counts * np.log1p(-(correlations**2)) / threshold)


class Standardised(NamedTuple):
    """Estimates of shocks that a model takes to be independent standard normals."""

    values: Floats  # (T, n) NaN where unknown
    rows: Floats  # (n, k) how the state enters them
    covariance: Floats  # (k, k) of the state's error, in a usual period

    def excess(self) -> Excess:
        """Return what their covariance has beyond the identity."""
        gain: np.ndarray = self.covariance @ self.rows.T
        # A usual period may lack series. With all of them, its gain would take more than there is.
        gain = gain / max(1.0, np.abs(np.linalg.eigvals(gain @ self.rows)).max())
        errors = Errors(self.values, self.rows @ gain)
        return excess_covariance(errors, self.rows, gain, np.ones(len(self.rows)))

    def excess_covariance(self) -> sparse.csr_array:
        """Return that alone, for a panel of any width."""
        wide = len(self.rows) > _WIDE
        return _thresholded(self.values) if wide else sparse.csr_array(self.excess().covariance)


def excess_of_projection(noise: Floats, loadings: Floats) -> sparse.csr_array:
    """Return the covariance less the mean squares, of (T, n) residuals on the loadings."""
    if (n := len(loadings)) > _WIDE:
        return _thresholded(noise)
    gain: np.ndarray = np.linalg.pinv(loadings)
    whole = excess_covariance(Errors(noise, np.zeros((n, n))), loadings, gain, np.zeros(n))
    return sparse.csr_array(whole.covariance - np.diag(np.nanmean(noise**2, axis=0)))


def _thresholded(values: Floats) -> sparse.csr_array:
    """Return the covariances (n, n) between different series that are more than chance."""
    seen, x, blocks = 1.0 * ~np.isnan(values), np.nan_to_num(values), []
    for first in range(0, x.shape[1], 64):
        own, present = x[:, first : first + 64].T, seen[:, first : first + 64].T
        counts, sums = (present @ seen).clip(1), own @ x
        least = -np.expm1(-usual_threshold(*x.shape) / counts)
        sure = (sums**2 > least * (own**2 @ seen) * (present @ x**2)) & (counts >= FEWEST)
        np.fill_diagonal(sure[:, first:], False)
        blocks.append(sparse.csr_array(sure * sums / counts))
    return sparse.csr_array(sparse.vstack(blocks))
