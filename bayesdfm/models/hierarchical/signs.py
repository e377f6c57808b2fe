"""One sign for each factor of a hierarchical model, across all draws."""

import numpy as np
import xarray as xr

from bayesdfm.models.hierarchical.structure import HierarchyStructure
from bayesdfm.primitives.regression.components import signs


def with_common_signs(structure: HierarchyStructure, posterior: xr.Dataset) -> xr.Dataset:
    """Mirror the draws in which a factor's loadings oppose their main direction in the posterior.

    No rule fixed beforehand can do this for a weak factor, whose direction is not yet known.
    """
    names = [name for name in ("loadings", "factor_loadings", "loading_mean") if name in posterior]
    flat = np.concatenate([posterior[name].to_numpy() for name in names], axis=-1)
    direct, links = np.argwhere(structure.direct), np.argwhere(structure.links)
    pools = (
        direct[np.unique(structure.pools()[1], return_index=True)[1], 1]
        if structure.pooling
        else []
    )
    on = np.r_[direct[:, 1], links[:, 1], np.full(len(pools), -1)]  # the factor that is loaded on
    of = np.r_[np.full(len(direct), -1), links[:, 0], pools]  # one whose sign matters otherwise
    for k in reversed(range(structure.n_factors)):
        loadings = flat[..., on == k]
        draws = loadings.reshape(-1, loadings.shape[-1])
        main = np.linalg.eigh(draws.T @ draws)[1][:, -1:]
        flat[..., (on == k) | (of == k)] *= np.where(loadings @ (main * signs(main)) < 0, -1, 1)
    parts = np.split(flat, np.cumsum([posterior[name].shape[-1] for name in names])[:-1], axis=-1)
    return posterior.assign(
        {x: posterior[x].copy(data=y) for x, y in zip(names, parts, strict=True)}
    )
