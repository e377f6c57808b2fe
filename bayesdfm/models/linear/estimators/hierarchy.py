"""What identifies a hierarchical model: its zeros, and its start from block EM."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from bayesdfm.errors import SpecificationError
from bayesdfm.models.linear.estimators.start import Levels, Start
from bayesdfm.models.linear.filtering import run
from bayesdfm.models.linear.groups import Block
from bayesdfm.models.linear.structure import LinearStructure
from bayesdfm.primitives.components.extraction import principal_components
from bayesdfm.primitives.components.rotations import signs
from bayesdfm.primitives.dynamics import var
from bayesdfm.primitives.regression.least_squares import regress
from bayesdfm.primitives.statespace.linear import LinearParameters


def hierarchy_start(
    structure: LinearStructure, blocks: Sequence[Block], qml: LinearParameters, nested: bool
) -> Start:
    """Give each factor's own part a unit shock, and rotate each block to a triangle."""
    n, r = qml.loadings.shape
    spans = {x.name: span for x, (span, _, _) in zip(blocks, structure.spans(), strict=True)}
    additive = run(structure.data(), qml).smoothed.means[:, :r]
    paths = np.hstack([additive @ qml.loadings.T, additive])
    free = np.vstack([structure.free_loadings, np.zeros((r, r))])
    if nested:
        # The additive estimate leaves a group's factor what the global one does not explain. From
        # there a nested factor can stay on a few minor series, so it starts from the data.
        paths[:, :n] = np.where(np.isnan(structure.values()), paths[:, :n], structure.values())
        for block in (x for x in blocks if x.parent is not None):
            members = free[:n, spans[block.name].start] > 0
            free[:n][members, : spans[block.name].start] = 0
            free[n:][spans[block.name], spans[str(block.parent)]] = 1
        for block in reversed(blocks):
            children = paths[:, free[:, spans[block.name].start] > 0]
            found = principal_components(children, block.n_factors)
            paths[:, n:][:, spans[block.name]] = found.factors
    persistence, factors = np.zeros(r), paths[:, n:]
    for span in spans.values():
        own = regress(factors[:, span], factors, free[n:][span])[1]
        floor = 0.02 * np.diag(factors[:, span].var(axis=0) + 1e-6)
        shock = var.fit_var(own, min(structure.lags, 1))[1] + floor
        basis, rows = np.linalg.cholesky(shock), np.flatnonzero(free[:, span.start])
        loadings = regress(paths[:, rows], factors, free[rows])[0][:, span] @ basis
        turn, _, order = linalg.qr(loadings.T, pivoting=True)
        for k, row in enumerate(rows[order[: len(shock)]]):
            free[row, span.start + k + 1 : span.stop] = 0
        inverse = np.linalg.inv(basis @ turn * signs(loadings @ turn)).T
        factors[:, span], own = factors[:, span] @ inverse, own @ inverse
        persistence[span] = (own[1:] * own[:-1]).sum(axis=0) / ((own**2).sum(axis=0) + 1e-12)
    if (thin := free.sum(axis=0) < 2).any():
        name = structure.factor_names[thin.argmax()]
        raise SpecificationError(
            f"Factor '{name}' has too few series or groups under it to identify."
        )
    loadings, errors = regress(paths, factors, free)
    errors, p = errors[:, :n], max(structure.noise_order, 1)
    errors = errors[p:] - sum(x * errors[p - k - 1 : -k - 1] for k, x in enumerate(qml.noise_ar.T))
    variance = qml.noise_variance
    if nested:
        variance = np.where(structure.linked, variance, np.maximum(errors.var(axis=0), variance))
    levels = Levels(free, loadings, persistence.clip(-0.95, 0.98), factors, additive)
    held = np.zeros((n, r), dtype=bool)
    return Start(structure, qml._replace(noise_variance=variance), held, hierarchy=levels)
