"""What a linear model leaves of the data, at one estimate."""

import numpy as np

from bayesdfm.models.linear.filtering import Run, run
from bayesdfm.models.linear.structure import LinearStructure
from bayesdfm.primitives.regression.parents import Errors, regress_on_parents
from bayesdfm.primitives.statespace.collapse import regular_rows
from bayesdfm.primitives.statespace.linear import LinearParameters
from bayesdfm.primitives.statespace.links import scale_ratios
from bayesdfm.primitives.statespace.observations import Observations


def noise_of(values: np.ndarray, found: Run) -> np.ndarray:
    """Return the smoothed noise (T, n) of the values that were filtered."""
    design = found.model.design
    return values - found.smoothed.means[:, : design.shape[1]] @ design.T


def filtered_by(ar: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Take from (T, n) values what their own (n, p) autoregressions predict; NaN without lags."""
    out = x.copy()
    for lag, terms in enumerate(ar.T, 1):
        earlier = np.pad(x, ((lag, 0), (0, 0)), constant_values=np.nan)[: len(x)]
        out -= np.where(terms == 0, 0.0, terms * earlier)
    return out


def shocks_of(
    structure: LinearStructure, data: Observations, values: np.ndarray, found: Run
) -> Errors:
    """Return the noise's shocks. Slower series have none."""
    model, smoothed = found.model, found.smoothed
    shocks = filtered_by(model.ar, noise_of(values, found))
    shocks[:, structure.panel.indirect] = np.nan
    rows, r = regular_rows(data, model.design, model.ar)[0], structure.n_factors
    sizes = np.einsum("kaa->k", smoothed.covariances[smoothed.node, :r, :r])
    usual = smoothed.covariances[smoothed.node[np.argsort(sizes)[len(sizes) // 2]]]
    return Errors(shocks, rows @ usual[: rows.shape[1], : rows.shape[1]] @ rows.T)


def with_links(structure: LinearStructure, estimate: LinearParameters) -> LinearParameters:
    """Give an estimate whose links are zero those of a regression of its shocks."""
    if not len(structure.pairs):
        return estimate
    data = structure.data()
    return linked(
        structure, estimate, shocks_of(structure, data, structure.values(), run(data, estimate))
    )


def linked(
    structure: LinearStructure, estimate: LinearParameters, shocks: Errors
) -> LinearParameters:
    """Do the same with given shocks, for an estimate without links."""
    slopes, left = regress_on_parents(shocks, structure.pairs)
    variance = np.maximum(estimate.noise_variance * left, structure.noise_floor())
    links = slopes * scale_ratios(structure.pairs, variance**0.5)
    return estimate._replace(noise_variance=variance, noise_links=links)
