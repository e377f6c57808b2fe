"""The unobserved series, in the panel's own periods, behind one that adds them up."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from bayesdfm.core.structure import Adjusted
from bayesdfm.models.linear.cells import Path, common, filled
from bayesdfm.models.linear.structure import LinearStructure
from bayesdfm.primitives.statespace.cells import Stack, common_part
from bayesdfm.primitives.statespace.system import System
from bayesdfm.primitives.statespace.windows import Window, fixed_in

Unfolding = Callable[[Path, np.random.Generator | None], np.ndarray]


def unfolding(
    structure: LinearStructure, adjusted: Adjusted, system: System, i: int, level: np.ndarray
) -> Unfolding:
    """Return what turns a path of the state into that series (T,), in units, around a `level`."""
    panel, column = structure.panel, slice(i, i + 1)

    def signal(path: Path) -> np.ndarray:
        own = common_part(
            path.factors, system.measurement.loadings[:, column], Stack(structure.stride, 0, {})
        )
        return level + structure.scale[i] * own[:, 0] * adjusted.shrinkage

    if i not in panel.sums:
        return lambda path, rng: filled(structure, adjusted, system, path, column, rng)[:, 0]
    if not isinstance(window := panel.sums[i], Window):
        return partial(_months, structure, adjusted, system, i, signal)
    ends, scale = np.flatnonzero(~np.isnan(panel.values[:, i])), structure.scale[i]
    weights, noise = window.matrix[ends], _noise_given_sums(window, ends, system, i)
    early = weights[:, : window.lead].sum(axis=1) > 0  # only the state has their first factors

    def unfolded(path: Path, rng: np.random.Generator | None) -> np.ndarray:
        known = signal(path)
        left = (panel.values[ends, i] - weights[:, window.lead :] @ known) / scale
        whole = adjusted.values[:, i] - common(structure, system, path, column)[:, 0]
        return known + scale * noise(np.where(early, np.nan_to_num(whole[ends]), left), rng)

    return unfolded


def _noise_given_sums(
    window: Window, ends: np.ndarray, system: System, i: int
) -> Callable[[np.ndarray, np.random.Generator | None], np.ndarray]:
    """Return what draws a series' noise (T,), or gives its mean, from its sums at some rows."""
    (periods, count), rho = window.matrix.shape, system.measurement.noise_ar[i, :1].sum()
    spread = np.broadcast_to(
        system.measurement.noise_volatility[:, i] + system.measurement.carried_volatility[:, i],
        periods,
    )
    sd = np.sqrt(system.measurement.noise_variance[i]) * np.exp(
        np.pad(spread, (window.lead, 0), "edge")
    )
    sd[0] /= np.sqrt(1 - rho**2)
    root = sparse.diags_array([1 / sd, -rho / sd[1:]], offsets=[0, -1])  # of its precision
    error, weights = window.error * system.measurement.noise_variance[i], window.matrix[ends]
    blocks = [[root.T @ root, weights.T], [weights, -error * sparse.eye_array(len(ends))]]
    solve = splu(sparse.block_array(blocks, format="csc")).solve

    def drawn(sums: np.ndarray, rng: np.random.Generator | None) -> np.ndarray:
        z = np.zeros(count + len(ends)) if rng is None else rng.standard_normal(count + len(ends))
        return solve(np.r_[root.T @ z[:count], sums + np.sqrt(error) * z[count:]])[
            window.lead : count
        ]

    return drawn


def _months(
    structure: LinearStructure,
    adjusted: Adjusted,
    system: System,
    i: int,
    signal: Callable[[Path], np.ndarray],
    path: Path,
    rng: np.random.Generator | None,
) -> np.ndarray:
    """Do the same for a quarterly sum, whose months of noise the state holds."""
    panel, column, sums = structure.panel, slice(i, i + 1), fixed_in(structure.panel.sums)
    weights, stretch = np.array(sums[i]), np.exp(system.measurement.noise_volatility[:, i])
    first = sum(map(len, list(sums.values())[: list(sums).index(i)]))
    noise, middle = path.noise[:, first : first + len(weights)], len(weights) // 2
    months = signal(path) + structure.scale[i] * stretch * noise[:, 0]
    # The state's middle month does not see its quarter, so it takes what that leaves over.
    ends = np.flatnonzero(~np.isnan(panel.values[:, i]))
    whole = common(structure, system, path, column)[:, 0] + stretch * (noise @ weights)
    left = adjusted.scale[:, i] * (adjusted.values[:, i] - whole)
    inside = ends[ends >= len(weights) - 1]  # the quarters whose months are all in the sample
    left[inside] = panel.values[inside, i] - np.convolve(months, weights)[inside]
    ends = ends[ends >= middle]
    months[ends - middle] += np.nan_to_num(left[ends]) / weights[middle]
    return months
