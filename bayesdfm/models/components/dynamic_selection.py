"""The number of shocks, from the dynamic eigenvalues."""

import numpy as np
import pandas as pd

from bayesdfm.primitives.spectral import spectra

_MULTIPLES = np.arange(1, 301) / 100


def dynamic_shares(values: np.ndarray, window: int, count: int) -> np.ndarray:
    """Return the shares of variance of the first `count` dynamic principal components."""
    rule, weights = (
        spectra.fourier_grid(window),
        spectra.lag_weights("bartlett", window, len(values)),
    )
    roots = spectra.leading_eigenpairs(values, weights, rule.frequencies, count)[0]
    return rule.widths @ roots / (values**2).mean(axis=0).sum()


def hallin_liska(values: np.ndarray, window: int, most: int) -> tuple[np.ndarray, pd.DataFrame]:
    """Return the logarithmic criterion for 0 to `most` shocks, and the table of its stability.

    The penalty's multiple is the first at which nested sets of series agree on fewer than `most`.
    """
    periods, n = values.shape
    shuffled, criteria = values[:, np.random.default_rng(0).permutation(n)], []
    for size in np.unique(np.linspace(min(n, max(0.7 * n, most + 1)), n, 7).astype(int)):
        left = 1 - np.r_[0, np.cumsum(dynamic_shares(shuffled[:, :size], window, most))]
        rate = min(size, window**2, np.sqrt(periods / window))
        penalty = (window**-2.0 + np.sqrt(window / periods) + 1 / size) * np.log(rate)
        criteria.append(
            np.log(left.clip(1e-12)) + np.outer(_MULTIPLES, penalty * np.arange(most + 1))
        )
    table = pd.DataFrame(
        {
            "shocks": np.argmin(criteria[-1], axis=1),
            "variance": np.argmin(criteria, axis=2).var(axis=0),
        },
        pd.Index(_MULTIPLES, name="multiple"),
    )
    return criteria[-1][first_stable(np.argmin(criteria, axis=2), most)], table


def first_stable(chosen: np.ndarray, most: int) -> int:
    """Return the first multiple from which choices (subsamples, multiples) agree best.

    Agreement must last over five multiples, and not be the trivial one at the largest number.
    """
    windows = np.lib.stride_tricks.sliding_window_view(chosen, 5, axis=1)
    return int(np.argmin(np.where(chosen[-1, :-4] < most, windows.var(axis=(0, 2)), np.inf)))
