"""Coordinates for quasi-Newton steps where links tie the series' parameters together.

A total's loading is known far better given those of its parts than alone. The information that
complete data would have says by how much, for one factor, lag or regressor at a time.
"""

from collections.abc import Iterator

import numpy as np

from bayesdfm.models.linear.estimators.problem import Point, Problem
from bayesdfm.models.linear.estimators.residuals import filtered_by, noise_of
from bayesdfm.primitives.dynamics.var import partial_from_ar
from bayesdfm.primitives.statespace.links import root_of

Block = tuple[str, np.ndarray, np.ndarray]  # a field, some of its flat entries, their information


def information_blocks(problem: Problem, point: Point) -> Iterator[Block]:
    """Give those of the loadings, effects, partial autocorrelations and links' slopes."""
    structure, x = problem.structure, point.parameters
    values = problem.values - problem.offsets(x.effects)
    root = (
        root_of(structure.pairs, x.noise_links, len(x.loadings)).toarray() / x.noise_variance**0.5
    )
    precision, shocks = root.T @ root, problem.shocks(point)
    seen = ~np.isnan(shocks.values)

    def block(field: str, free: np.ndarray, k: int, regressors: np.ndarray) -> Block:
        z, rows = np.nan_to_num(regressors * seen), np.flatnonzero(free[:, k] * seen.any(axis=0))
        return field, rows * free.shape[1] + k, (precision * (z.T @ z))[np.ix_(rows, rows)]

    for k in range(x.loadings.shape[1]):
        factor = np.tile(point.run.smoothed.means[:, [k]], len(precision))
        yield block("loadings", problem.free, k, filtered_by(x.noise_ar, factor))
    for k in range(x.effects.shape[1]):
        design = np.zeros(values.shape)
        design[:, problem.shifted] = problem.design[..., k]
        yield block("effects", problem.free_effects, k, filtered_by(x.noise_ar, design))
    noise, partials = noise_of(values, point.run), partial_from_ar(x.noise_ar)
    for k, own in enumerate(partials.T):
        earlier = np.roll(noise, k + 1, axis=0) * (1 - own**2).clip(0.05)
        yield block("noise_ar", structure.free_ar, k, earlier)
    for i in np.unique(structure.pairs[:, 0]):
        links = np.flatnonzero(structure.pairs[:, 0] == i)
        moments, count = shocks.moments(np.r_[i, structure.pairs[links, 1]])
        yield "noise_links", links, count * moments[1:, 1:] / x.noise_variance[i]
