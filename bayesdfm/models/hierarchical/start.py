"""What identifies a hierarchical model: its zeros and start from block EM, and its signs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import linalg

from bayesdfm.models.hierarchical.groups import Block
from bayesdfm.models.hierarchical.structure import HierarchyStructure
from bayesdfm.models.linear.filtering import run
from bayesdfm.models.linear.structure import LinearStructure
from bayesdfm.primitives.components.extraction import principal_components
from bayesdfm.primitives.components.rotations import signs
from bayesdfm.primitives.dynamics import var
from bayesdfm.primitives.regression.least_squares import regress
from bayesdfm.primitives.statespace.linear import LinearParameters


class Start(NamedTuple):
    """Rows are the n series and then the r factors; columns are the factors they load on."""

    free: np.ndarray  # (n + r, r)
    loadings: np.ndarray  # (n + r, r)
    persistence: np.ndarray  # (r,) first autocorrelation of each factor's own part
    noise_variance: np.ndarray  # (n,) of the noise's shocks


def hierarchy_start(
    structure: LinearStructure, blocks: Sequence[Block], qml: LinearParameters, nested: bool
) -> Start:
    """Give each factor's own part a unit shock, and rotate each block to a triangle."""
    n, r = qml.loadings.shape
    spans = {x.name: span for x, (span, _, _) in zip(blocks, structure.spans(), strict=True)}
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
    loadings, errors = regress(paths, factors, free)
    errors, p = errors[:, :n], max(structure.noise_order, 1)
    errors = errors[p:] - sum(x * errors[p - k - 1 : -k - 1] for k, x in enumerate(qml.noise_ar.T))
    variance = np.maximum(errors.var(axis=0), qml.noise_variance) if nested else qml.noise_variance
    return Start(free, loadings, persistence.clip(-0.95, 0.98), variance)


def with_common_signs(structure: HierarchyStructure, posterior: xr.Dataset) -> xr.Dataset:
    """Mirror the draws in which a factor's loadings oppose their main direction in the posterior.

    No rule fixed beforehand can do this for a weak factor, whose direction is not yet known.
    """
    names = ["loadings", "factor_loadings", "loading_mean", "lagged_loadings"]
    names = [name for name in names if name in posterior]
    flat = np.concatenate([posterior[name].to_numpy() for name in names], axis=-1)
    direct, links = np.argwhere(structure.direct), np.argwhere(structure.links)
    firsts = np.unique(structure.pools()[1], return_index=True)[1]
    pools = direct[firsts, 1] if structure.pooling else []
    if structure.free_lags is not None:
        pools = np.r_[pools, np.argwhere(structure.free_lags)[:, 1] % structure.n_factors]
    on = np.r_[direct[:, 1], links[:, 1], np.full(len(pools), -1)]  # the factor that is loaded on
    of = np.r_[np.full(len(direct), -1), links[:, 0], pools]  # one whose sign matters otherwise
    for k in reversed(range(structure.n_factors)):
        loadings = flat[..., on == k]
        draws = loadings.reshape(-1, loadings.shape[-1])
        main = np.linalg.eigh(draws.T @ draws)[1][:, -1:]
        flat[..., (on == k) | (of == k)] *= np.where(loadings @ (main * signs(main)) < 0, -1, 1)
    parts = np.split(flat, np.cumsum([posterior[name].shape[-1] for name in names])[:-1], axis=-1)
    pairs = zip(names, parts, strict=True)
    return posterior.assign({name: posterior[name].copy(data=x) for name, x in pairs})
