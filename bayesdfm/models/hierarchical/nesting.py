"""Whether the data bear out the nested structure."""

from typing import cast

import numpy as np
import pandas as pd

from bayesdfm.core.results.base import Result, state_of
from bayesdfm.errors import listed
from bayesdfm.models.hierarchical.structure import HierarchyEngine
from bayesdfm.models.linear import cells
from bayesdfm.models.linear.filtering import run
from bayesdfm.primitives.regression.variances import long_run_covariance
from bayesdfm.primitives.statespace.linear import LinearParameters

_DRAWS = 20
_CHANCE, _SHARE = 6.0, 0.01  # mean squared t-ratio and share of variance, both of which must pass


def nesting_faults(additive: LinearParameters, fit: Result) -> list[str]:
    """Name the groups whose series still move with the factors above, in what the fit leaves.

    Nesting makes a series' exposure to those proportional to its loading on its own group's. A
    nested fit bends the factors to suit that, so they are taken from the `additive` estimate.
    """
    engine = cast(HierarchyEngine, state_of(fit))
    structure, values = engine.structure, engine.structure.values()
    if not structure.links.any():
        return []
    n, sets, noise = values.shape[1], engine.sets(_DRAWS), values.copy()
    for x in sets.smoothers(values):
        noise -= cells.common(structure, x.parameters, x.mean(), slice(0, n)) / sets.size
    own = run(structure.calm().data(), additive).smoothed.means[:, : structure.n_factors]
    above = (structure.free_loadings > 0) & (structure.direct == 0)
    ratios, shares = np.full((2, n), np.nan)
    for i in np.setdiff1d(np.flatnonzero(above.any(axis=1)), structure.panel.indirect):
        seen = ~np.isnan(values[:, i])
        x, y = own[np.ix_(seen, above[i])], noise[seen, i]
        x, terms = x - x.mean(axis=0), (x - x.mean(axis=0)) * (y - y.mean())[:, None]
        score, variance = terms.mean(axis=0), long_run_covariance(terms - terms.mean(axis=0))
        ratios[i] = len(y) * score @ np.linalg.pinv(variance) @ score / len(score)
        shares[i] = score @ np.linalg.pinv(x.T @ x / len(y)) @ score / values[seen, i].var()
    table = pd.DataFrame({"ratio": ratios, "share": shares}).groupby(structure.lowest).mean()
    if (faulty := table.index[(table["ratio"] > _CHANCE) & (table["share"] > _SHARE)]).empty:
        return []
    return [
        f"The nested structure does not fit group {listed(faulty)}: its series differ in their "
        "exposure to the factors above it, so the shares of variance and their bands are off. Use "
        "structure='additive'."
    ]
