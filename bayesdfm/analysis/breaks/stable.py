"""The series that show no break, whose components are free of the others' breaks."""

import numpy as np

from bayesdfm.analysis.breaks.common import Null
from bayesdfm.primitives.regression.components import principal_components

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
    drift = np.abs((values**2 - (values**2).mean(axis=0)).cumsum(axis=0)).max(axis=0)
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
    f = principal_components(values[:, kept], count).factors / np.sqrt(len(values))
    noise = values - f @ (f.T @ values)
    squares = (noise**2).sum(axis=0).clip(1e-12)
    rho = ((noise[1:] * noise[:-1]).sum(axis=0) / squares * (f[1:] * f[:-1]).sum() / count).clip(
        -0.5, 0.9
    )
    gains = []
    for row in rows:
        score, share = f[:row].T @ noise[:row], f[:row].T @ f[:row]
        gains.append(
            (score * (np.linalg.pinv(share - share @ share, hermitian=True) @ score)).sum(axis=0)
        )
    return np.max(gains, axis=0) * len(values) / squares * (1 - rho) / (1 + rho)
