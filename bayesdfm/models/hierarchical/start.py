"""Starting values and identifying zeros of a hierarchical model, from its block EM estimate."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from bayesdfm.models.hierarchical.groups import Block
from bayesdfm.models.linear.bayesian.structure import PosteriorStructure
from bayesdfm.models.linear.filtering import run
from bayesdfm.primitives.dynamics import var
from bayesdfm.primitives.regression.components import principal_components, signs
from bayesdfm.primitives.regression.least_squares import regress
from bayesdfm.primitives.statespace.linear import LinearParameters


class Start(NamedTuple):
    """Rows are the n series and then the r factors; columns are the factors they load on."""

    free: np.ndarray  # (n + r, r)
    loadings: np.ndarray  # (n + r, r)
    persistence: np.ndarray  # (r,) first autocorrelation of each factor's own part
    noise_variance: np.ndarray  # (n,) of the noise's shocks


def hierarchy_start(
    structure: PosteriorStructure, blocks: Sequence[Block], qml: LinearParameters, nested: bool
) -> Start:
    """Give each factor's own part a unit shock, and rotate each block to a triangle."""
    n, r = qml.loadings.shape
    spans = {
        block.name: span for block, (span, _, _) in zip(blocks, structure.spans(), strict=True)
    }
    factors = run(structure.data(), qml).smoothed.means[:, :r]
    paths = np.hstack([factors @ qml.loadings.T, factors])
    free = np.vstack([structure.free_loadings, np.zeros((r, r))])
    if nested:
        # The additive estimate leaves a group's factor what the global one does not explain. From
        # there a nested factor can stay on a few minor series, so it starts from the data.
        paths[:, :n] = np.where(np.isnan(structure.values()), paths[:, :n], structure.values())
        for block in blocks[1:]:
            members = free[:n, spans[block.name].start] > 0
            free[:n][members, : spans[block.name].start] = 0
            free[n:][spans[block.name], spans[str(block.parent)]] = 1
        for block in reversed(blocks):
            children = paths[:, free[:, spans[block.name].start] > 0]
            paths[:, n:][:, spans[block.name]] = principal_components(
                children, block.n_factors
            ).factors
    persistence, factors = np.zeros(r), paths[:, n:]
    for span in spans.values():
        own = regress(factors[:, span], factors, free[n:][span])[1]
        shock = var.fit_var(own, min(structure.lags, 1))[1] + 0.02 * np.diag(
            factors[:, span].var(axis=0) + 1e-6
        )
        basis, rows = np.linalg.cholesky(shock), np.flatnonzero(free[:, span.start])
        loadings = regress(paths[:, rows], factors, free[rows])[0][:, span] @ basis
        turn, _, order = linalg.qr(loadings.T, pivoting=True)
        for k, row in enumerate(rows[order[: len(shock)]]):
            free[row, span.start + k + 1 : span.stop] = 0
        inverse = np.linalg.inv(basis @ turn * signs(loadings @ turn)).T
        factors[:, span], own = factors[:, span] @ inverse, own @ inverse
        persistence[span] = (own[1:] * own[:-1]).sum(axis=0) / ((own**2).sum(axis=0) + 1e-12)
    loadings, errors = regress(paths, factors, free)
    errors = errors[1:, :n] - qml.noise_ar.sum(axis=1) * errors[:-1, :n]
    variance = np.maximum(errors.var(axis=0), qml.noise_variance) if nested else qml.noise_variance
    return Start(free, loadings, persistence.clip(-0.95, 0.98), variance)
