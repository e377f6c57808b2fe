"""Onatski's rules, from the gaps between eigenvalues: for factors (2010) and shocks (2009)."""

from functools import lru_cache

import numpy as np
from scipy import linalg

from bayesdfm.streams import fixed_generator

_DRAWS, _SIZE, _KEPT = 6000, 1000, 140


def edge_distribution(spectrum: np.ndarray, most: int) -> tuple[np.ndarray, int]:
    """Return the eigenvalues' gaps over the threshold of Onatski (2010), and his choice."""
    gaps, count = np.r_[np.nan, -np.diff(spectrum[: most + 1])], most
    for _ in range(20):
        ranks = count + np.arange(5)
        slope = np.polyfit(ranks ** (2 / 3), spectrum[ranks], 1)[0]
        ratios = gaps / max(2 * abs(slope), 1e-14 * spectrum[0])
        before, count = count, int(np.flatnonzero(ratios >= 1).max(initial=0))
        if count == before:
            break
    return ratios, count


def onatski_p_values(values: np.ndarray, most: int) -> np.ndarray:
    """Test 0 to `most` - 1 shocks, each against more up to `most`, in (T, n) values.

    The periodogram is summed over the lowest ``3.3 sqrt(T)`` frequencies. Nothing is returned if
    there are too few of those, or of the series.
    """
    count = min(int(3.3 * len(values) ** 0.5), (len(values) - 1) // 2)
    if min(count, values.shape[1]) < 2 * most + 4:
        return np.zeros(0)
    roots = linalg.svdvals(np.fft.rfft(values, axis=0)[1 : count + 1])[: most + 2] ** 2
    largest = np.maximum.accumulate(_gap_ratios(roots)[::-1])[::-1]
    null = null_draws(most)[:, ::-1]
    return (1 + (null >= largest).sum(axis=0)) / (1 + len(null))


def _gap_ratios(roots: np.ndarray) -> np.ndarray:
    gaps = -np.diff(roots).clip(max=-1e-14 * roots.max())
    return gaps[..., :-1] / gaps[..., 1:]


@lru_cache(maxsize=4)
def null_draws(most: int) -> np.ndarray:
    """Return draws (D, most) of the largest of the first 1 to `most` ratios, in the limit.

    That is the edge of a large complex Gaussian matrix, whose leading eigenvalues are those of the
    corner of a tridiagonal one (Dumitriu and Edelman, 2002).
    """
    rng, kept = fixed_generator(), _KEPT + 4 * most
    diagonals = rng.standard_normal((_DRAWS, kept))
    sides = np.sqrt(rng.gamma(_SIZE + 4 * most - np.arange(1, kept), size=(_DRAWS, kept - 1)))
    roots = [
        linalg.eigvalsh_tridiagonal(a, b, lapack_driver="sterf")[: -most - 3 : -1]
        for a, b in zip(diagonals, sides, strict=True)
    ]
    return np.maximum.accumulate(_gap_ratios(np.array(roots)), axis=1)
