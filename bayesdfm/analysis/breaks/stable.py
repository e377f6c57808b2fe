"""The series that show no break, whose components are free of the others' breaks."""

import numpy as np

from bayesdfm.analysis.breaks.common import Null
from bayesdfm.primitives.components.extraction import principal_components
from bayesdfm.primitives.components.stock_watson import Rounds
from bayesdfm.primitives.regression.least_squares import outer_sums, regress

CORE, _ROUNDS = 0.4, 20


def stable_series(values: np.ndarray, count: int, rows: np.ndarray) -> np.ndarray:
    """Mark them among (T, n) values with `count` factors.

    The components of the steadiest two fifths are taken until that set settles, as in least trimmed
    squares. Then every series that those factors do not reject joins it.
    """
    (periods, n), some = values.shape, np.unique(np.linspace(rows[0], rows[-1], 30).astype(int))
    critical = Null(count, periods, rows).critical()
    kept, size = np.ones(n, dtype=bool), max(round(CORE * n), 3 * count + 3)
    scores = _instability(values, kept, count, some)
    if size >= n or (scores > critical).mean() < 0.08:
        return kept
    # Series that break alike mislead those factors, so a second start goes by their own variances.
    drift = np.abs(np.nancumsum(values**2 - np.nanmean(values**2, axis=0), axis=0)).max(axis=0)
    both = [_settled(values, x, size, count, some) for x in (scores, drift)]
    scores = min(both, key=lambda x: np.sort(x)[:size].sum())
    for _ in range(2):
        kept = scores <= max(critical, np.sort(scores)[size - 1])
        scores = _instability(values, kept, count, some)
    return kept


def _settled(
    values: np.ndarray, scores: np.ndarray, size: int, count: int, rows: np.ndarray
) -> np.ndarray:
    kept = np.zeros(len(scores), dtype=bool)
    for _ in range(_ROUNDS):
        kept, before = scores <= np.sort(scores)[size - 1], kept
        if (kept == before).all():
            break
        scores = _instability(values, kept, count, rows)
    return scores


def _instability(values: np.ndarray, kept: np.ndarray, count: int, rows: np.ndarray) -> np.ndarray:
    """Return every series' largest LM statistic, on the components of some, for AR(1) terms."""
    f = principal_components(values[:, kept], count, rounds=Rounds.START).factors
    noise, seen = np.nan_to_num(regress(values, f)[1]), 1.0 * ~np.isnan(values)
    squares = (noise**2).sum(axis=0).clip(1e-12)
    rho = (noise[1:] * noise[:-1]).sum(axis=0) / squares * (f[1:] * f[:-1]).sum() / (f**2).sum()
    rho, (patterns, of) = rho.clip(-0.5, 0.9), np.unique(seen.T, axis=0, return_inverse=True)
    inverse, gains = np.linalg.pinv(outer_sums(patterns, f), hermitian=True), []
    for row in rows:
        score, before = noise[:row].T @ f[:row], outer_sums(patterns[:, :row], f[:row])
        information = before - before @ inverse @ before + 1e-8 * np.eye(count)
        weighted = np.linalg.solve(information[of.ravel()], score[..., None])[..., 0]
        gains.append((score * weighted).sum(axis=1))
    return np.max(gains, axis=0) * seen.sum(axis=0) / squares * (1 - rho) / (1 + rho)
