"""R-hat and effective sample sizes of many quantities at once (Vehtari and others, 2021).

Draws have shape (k, chains, draws). ArviZ gives the same numbers one quantity at a time, which for
a wide panel takes a quarter as long as sampling does.
"""

import numpy as np
from scipy import fft, special

from bayesdfm.internals.hints import Floats


def rank_statistics(draws: Floats) -> tuple[Floats, Floats]:
    """Return the rank-normalised split R-hat, and the lesser of the bulk and tail ESS."""
    half = draws.shape[-1] // 2
    split = np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)
    low, high = np.quantile(draws, [0.05, 0.95], axis=(1, 2), keepdims=True)
    median = np.median(split, axis=(1, 2), keepdims=True)
    bulk, folded = _normal_scores(split), _normal_scores(np.abs(split - median))
    with np.errstate(all="ignore"):
        sizes = [_effective_size(x) for x in (bulk, 1.0 * (split <= low), 1.0 * (split <= high))]
        return np.maximum(_rhat(bulk), _rhat(folded)), np.min(sizes, axis=0)


def _normal_scores(draws: Floats) -> Floats:
    """Replace each draw by the normal quantile of its rank. Ties share their mean rank."""
    flat = draws.reshape(len(draws), -1)
    order, count = flat.argsort(axis=1), flat.shape[1]
    starts = np.diff(np.take_along_axis(flat, order, axis=1), prepend=np.nan).ravel() != 0
    firsts = np.flatnonzero(starts)
    lengths = np.diff(firsts, append=len(starts))
    twice = np.repeat(2 * (firsts % count) + lengths - 1, lengths).reshape(flat.shape)
    table, out = (
        special.ndtri((np.arange(2 * count - 1) / 2 + 5 / 8) / (count + 1 / 4)),
        np.empty(flat.shape),
    )
    np.put_along_axis(out, order, table[twice], axis=1)
    return out.reshape(draws.shape)


def _variances(draws: Floats) -> tuple[Floats, Floats]:
    """Return the variance within chains, and the estimate that adds that between them."""
    within = draws.var(axis=2, ddof=1).mean(axis=1)
    return within, within * (1 - 1 / draws.shape[2]) + draws.mean(axis=2).var(axis=1, ddof=1)


def _rhat(draws: Floats) -> Floats:
    within, total = _variances(draws)
    return np.sqrt(total / within)


def _effective_size(draws: Floats) -> Floats:
    """Sum the autocorrelations in pairs, while these stay positive and fall (Geyer, 1992)."""
    (_, chains, length), (within, total) = draws.shape, _variances(draws)
    size = fft.next_fast_len(2 * length, real=True)
    waves = fft.rfft(draws - draws.mean(axis=2, keepdims=True), size)
    covariances = fft.irfft((waves.real**2 + waves.imag**2).mean(axis=1), size) / length
    count = max(1, (length - 1) // 2)
    rho = 1 - (within[:, None] - covariances[:, : 2 * count]) / total[:, None]
    rho[:, 0] = 1
    pairs = rho[:, ::2] + rho[:, 1::2]
    used = np.logical_and.accumulate(pairs > 0, axis=1) & (np.arange(count) < count - 1)
    following = rho[range(len(rho)), 2 * used.sum(axis=1)]
    time = 2 * (used * np.minimum.accumulate(pairs, axis=1)).sum(axis=1) - 1 + following.clip(0)
    whole = chains * length
    return np.where(total > 0, whole / np.maximum(time, 1 / np.log10(whole)), whole)
