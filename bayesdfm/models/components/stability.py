"""Criteria whose penalty is rescaled until nested sets of series agree.

Which sets those are depends on an order of the series, and on real panels so does the answer. So
many orders are tried, and the commonest answer is kept.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from bayesdfm.primitives.components.eigen import eigenvalues
from bayesdfm.primitives.spectral import spectra
from bayesdfm.streams import fixed_generator

_FEWEST, _BUDGET = 5, 2e10  # orders; and the products that further ones may cost


class Pooled(NamedTuple):
    """The first order that gives the commonest answer, and what all of them gave."""

    criterion: np.ndarray  # (most + 1,) at the multiple that is chosen
    stability: pd.DataFrame  # by multiple
    shares: np.ndarray  # (most + 1,) of the orders
    settled: bool  # False if they agreed on none, though the first component is far above noise


def abc(values: np.ndarray, most: int, n_orderings: int) -> Pooled:
    """Rescale IC1, as Alessi, Barigozzi and Capasso (2010) do."""
    periods, n = values.shape
    products = values.T @ values if n <= periods else None

    def terms(columns: np.ndarray) -> tuple[np.ndarray, float]:
        size = len(columns)
        if products is None:
            spectrum = eigenvalues(values[:, columns])
        else:
            spectrum = np.linalg.eigvalsh(products[np.ix_(columns, columns)])[::-1] / size / periods
        left = np.r_[np.cumsum(spectrum[::-1])[::-1], 0][: most + 1].clip(1e-14 * spectrum[0])
        rate = (size + periods) / (size * periods)
        return left, -rate * np.log(rate)

    sizes = np.linspace(min(n, max(0.75 * n, most + 1)), n, 10)
    orders = _orders(n, n_orderings, 10 * n * min(n, periods) ** 2)
    return _pooled(terms, sizes, np.arange(1, 501) / 100, orders, (n**-0.5 + periods**-0.5) ** 2)


def hallin_liska(values: np.ndarray, window: int, most: int, n_orderings: int) -> Pooled:
    """Rescale the logarithmic criterion of Hallin and Liška (2007) for 0 to `most` shocks."""
    periods, n = values.shape

    def terms(columns: np.ndarray) -> tuple[np.ndarray, float]:
        left = 1 - np.r_[0, np.cumsum(dynamic_shares(values[:, columns], window, most))]
        rate = min(len(columns), window**2, np.sqrt(periods / window))
        penalty = (window**-2.0 + np.sqrt(window / periods) + 1 / len(columns)) * np.log(rate)
        return left.clip(1e-12), penalty

    sizes = np.linspace(min(n, max(0.7 * n, most + 1)), n, 7)
    orders = _orders(n, n_orderings, 400 * window * values.size)
    return _pooled(terms, sizes, np.arange(1, 301) / 100, orders, noise_edge(values.shape, window))


def noise_edge(shape: tuple[int, ...], window: int) -> float:
    """Return the largest share of the variance that white noise gives a dynamic component.

    The estimated spectrum is a weighted sum of periodograms, and this is the edge of the limiting
    law of such a sum's eigenvalues (Silverstein and Choi, 1995).
    """
    periods, n = shape
    lags = spectra.lag_weights("bartlett", window, periods)
    weights = (2 * np.fft.fft(lags, periods).real - 1) / periods
    s = np.linspace(0, 1 / weights.max(), 202)[1:-1]
    return float(np.min(1 / s + (weights / (1 - np.outer(s, weights))).sum(axis=1) / n))


def dynamic_shares(values: np.ndarray, window: int, count: int) -> np.ndarray:
    """Return the shares of variance of the first `count` dynamic principal components."""
    rule = spectra.fourier_grid(window)
    weights = spectra.lag_weights("bartlett", window, len(values))
    roots = spectra.leading_eigenpairs(values, weights, rule.frequencies, count)[0]
    return rule.widths @ roots / (values**2).mean(axis=0).sum()


def _orders(n: int, wanted: int, cost: float) -> Iterator[np.ndarray]:
    rng = fixed_generator()
    return (rng.permutation(n) for _ in range(min(wanted, max(_FEWEST, int(_BUDGET / cost)))))


def _pooled(
    terms: Callable[[np.ndarray], tuple[np.ndarray, float]],
    sizes: np.ndarray,
    multiples: np.ndarray,
    orders: Iterator[np.ndarray],
    noise: float,
) -> Pooled:
    """`terms` gives what each number of components leaves of some columns, and their penalty.

    `noise` is the largest share of the variance that white noise would give a component.
    """

    def criteria(columns: np.ndarray) -> np.ndarray:
        left, penalty = terms(columns)
        return np.log(left) + np.outer(multiples, penalty * np.arange(len(left)))

    *smaller, n = np.unique(sizes.astype(int))
    with threadpool_limits(1):
        whole, left = criteria(np.arange(n)), terms(np.arange(n))[0]
        strong = 1 - left[1] / left[0] > 1.1 * noise
        chosen = [np.argmin([*(criteria(x[:k]) for k in smaller), whole], axis=2) for x in orders]
    places = [_first_stable(x, 0, whole.shape[1] - 1) for x in chosen]
    if unsettled := strong and np.bincount(whole[places].argmin(axis=1)).argmax() == 0:
        places = [_first_stable(x, 1, whole.shape[1] - 1) for x in chosen]
    answers = whole[places].argmin(axis=1)
    shares = np.bincount(answers, minlength=whole.shape[1]) / len(answers)
    k = int(np.argmax(answers == shares.argmax()))
    table = {"shocks": chosen[k][-1], "variance": chosen[k].var(axis=0)}
    return Pooled(
        whole[places[k]],
        pd.DataFrame(table, pd.Index(multiples, name="multiple")),
        shares,
        not unsettled,
    )


def _first_stable(chosen: np.ndarray, least: int, most: int) -> int:
    """Return the first multiple from which choices (subsamples, multiples) agree best.

    Agreement must last over five multiples, and not be the trivial one at the largest number.
    """
    windows = np.lib.stride_tricks.sliding_window_view(chosen, 5, axis=1)
    inside = (chosen[-1, :-4] >= least) & (chosen[-1, :-4] < most)
    return int(np.argmin(np.where(inside, windows.var(axis=(0, 2)), np.inf)))
