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

_FEWEST, _BUDGET = 5, 2e10  # orders; and the products that further ones may cost


class Pooled(NamedTuple):
    """The first order that gives the commonest answer, and what all of them gave."""

    criterion: np.ndarray  # (most + 1,) at the multiple that is chosen
    stability: pd.DataFrame  # by multiple
    shares: np.ndarray  # (most + 1,) of the orders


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
    return _pooled(terms, sizes, np.arange(1, 501) / 100, orders)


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
    return _pooled(terms, sizes, np.arange(1, 301) / 100, orders)


def dynamic_shares(values: np.ndarray, window: int, count: int) -> np.ndarray:
    """Return the shares of variance of the first `count` dynamic principal components."""
    rule = spectra.fourier_grid(window)
    weights = spectra.lag_weights("bartlett", window, len(values))
    roots = spectra.leading_eigenpairs(values, weights, rule.frequencies, count)[0]
    return rule.widths @ roots / (values**2).mean(axis=0).sum()


def _orders(n: int, wanted: int, cost: float) -> Iterator[np.ndarray]:
    rng = np.random.default_rng(0)
    return (rng.permutation(n) for _ in range(min(wanted, max(_FEWEST, int(_BUDGET / cost)))))


def _pooled(
    terms: Callable[[np.ndarray], tuple[np.ndarray, float]],
    sizes: np.ndarray,
    multiples: np.ndarray,
    orders: Iterator[np.ndarray],
) -> Pooled:
    """`terms` gives what each number of components leaves of some columns, and their penalty."""

    def criteria(columns: np.ndarray) -> np.ndarray:
        left, penalty = terms(columns)
        return np.log(left) + np.outer(multiples, penalty * np.arange(len(left)))

    *smaller, n = np.unique(sizes.astype(int))
    with threadpool_limits(1):
        whole = criteria(np.arange(n))
        chosen = [np.argmin([*(criteria(x[:k]) for k in smaller), whole], axis=2) for x in orders]
    places = [_first_stable(x, whole.shape[1] - 1) for x in chosen]
    answers = whole[places].argmin(axis=1)
    shares = np.bincount(answers, minlength=whole.shape[1]) / len(answers)
    k = int(np.argmax(answers == shares.argmax()))
    table = {"shocks": chosen[k][-1], "variance": chosen[k].var(axis=0)}
    return Pooled(
        whole[places[k]], pd.DataFrame(table, pd.Index(multiples, name="multiple")), shares
    )


def _first_stable(chosen: np.ndarray, most: int) -> int:
    """Return the first multiple from which choices (subsamples, multiples) agree best.

    Agreement must last over five multiples, and not be the trivial one at the largest number.
    """
    windows = np.lib.stride_tricks.sliding_window_view(chosen, 5, axis=1)
    return int(np.argmin(np.where(chosen[-1, :-4] < most, windows.var(axis=(0, 2)), np.inf)))
