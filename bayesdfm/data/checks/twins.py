"""Series that are nearly the same, and so would take a factor for themselves."""

import numpy as np

from bayesdfm.data.checks.scores import clipped, ratio
from bayesdfm.data.panel import Panel
from bayesdfm.errors import listed

_NEAR, _SAME = 0.004, 1e-9  # one less the correlation
_OVERLAP = 8  # values
_BUDGET = 2e9  # products, in the search of a wide panel
_AT_ONCE = 64  # series


def twins(panel: Panel) -> list[tuple[int, int, float]]:
    """Return such pairs of columns, with their correlations.

    Where most series are alike, as with little noise, a pair must be far more so.
    """
    x, (periods, n) = clipped(panel.values), panel.values.shape
    if n < 2 or periods < 4:
        return []
    nearest, runner_up = _nearest(x[:: max(1, min(int(n**2 * periods / _BUDGET), periods // 64))])
    both = ~np.isnan(x + x[:, nearest])
    a, b = (np.where(both, y, 0) for y in (x, x[:, nearest]))
    a, b = ((y - y.sum(axis=0) / both.sum(axis=0).clip(1)) * both for y in (a, b))
    correlation = ratio((a * b).sum(axis=0), np.sqrt((a**2).sum(axis=0) * (b**2).sum(axis=0)))
    distance = np.where(both.sum(axis=0) >= min(_OVERLAP, periods), 1 - np.abs(correlation), 1)
    others = np.maximum(runner_up, np.median(np.nan_to_num(distance, nan=1)))
    near = np.flatnonzero(distance < (others / 20).clip(_SAME, _NEAR)).tolist()
    near = [i for i in near if _change_alike(a[both[:, i], i], b[both[:, i], i])]
    pairs = {tuple(sorted((i, int(nearest[i])))): float(correlation[i]) for i in near}
    return [(i, j, found) for (i, j), found in sorted(pairs.items())]


def _change_alike(a: np.ndarray, b: np.ndarray) -> bool:
    """Any two trends are correlated, but their changes are not."""
    a, b = np.diff(a), np.diff(b)
    if not (size := a.std() * b.std()):
        return True
    return bool(abs(np.mean((a - a.mean()) * (b - b.mean()))) > 0.95 * size)


def _nearest(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the column that each is most correlated with, and its distance from the next."""
    seen, x, out = (~np.isnan(x)).astype(np.float32), np.nan_to_num(x).astype(np.float32), []
    for first in range(0, x.shape[1], _AT_ONCE):
        some = slice(first, first + _AT_ONCE)
        count, sums, others = seen[:, some].T @ seen, x[:, some].T @ seen, seen[:, some].T @ x
        share = np.where(count >= min(_OVERLAP, len(x)), 1 / count.clip(1), np.nan)
        left = (x[:, some] ** 2).T @ seen - sums**2 * share
        right = seen[:, some].T @ x**2 - others**2 * share
        squared = (x[:, some].T @ x - sums * others * share) ** 2 / (left * right).clip(1e-6)
        np.fill_diagonal(squared[:, some], -2)
        best = (squared := np.nan_to_num(squared, nan=-1)).argmax(axis=1)
        squared[range(len(best)), best] = 0
        out.append((best, 1 - np.sqrt(squared.max(axis=1))))
    return np.concatenate([x for x, _ in out]), np.concatenate([x for _, x in out])


def duplicate_faults(panel: Panel) -> list[str]:
    """Describe the first few such pairs, and count the rest."""
    faults = [
        f"Series {listed(panel.columns[[i, j]])} duplicate each other"
        + f", nearly: their correlation is {found:.4f}" * (1 - abs(found) > 5e-5)
        + ". A factor may follow that pair alone. Drop one."
        for i, j, found in twins(panel)
    ]
    rest = [f"{len(faults) - 5} more pairs of series duplicate each other. See check_data."]
    return faults if len(faults) <= 6 else faults[:5] + rest
