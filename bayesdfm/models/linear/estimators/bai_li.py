"""Two steps that begin with the static model's likelihood (Bai and Li, 2016)."""

from dataclasses import replace

import numpy as np

from bayesdfm.models.linear.estimators.start import qml_start
from bayesdfm.models.linear.estimators.two_step import dynamics_of
from bayesdfm.models.linear.structure import LinearStructure
from bayesdfm.primitives.regression.least_squares import outer_sums, regress
from bayesdfm.primitives.statespace.linear import LinearParameters
from bayesdfm.primitives.statespace.parameters import as_system, noise_variances


def bartlett_scores(structure: LinearStructure, x: LinearParameters) -> np.ndarray:
    """Regress each period's series on their loadings; (T, r), with NaN where that cannot be."""
    values, loadings = structure.values(), x.loadings[:, : structure.n_factors]
    weights = 1 / noise_variances(as_system(structure.unlinked(x)))[0]
    weights[structure.panel.indirect] = 0
    squares = outer_sums(~np.isnan(values) * weights, loadings)
    told = np.linalg.matrix_rank(squares, hermitian=True) == structure.n_factors
    return np.where(told[:, None], regress(values.T, loadings, weights=weights)[0], np.nan)


def bai_li_parameters(structure: LinearStructure) -> LinearParameters:
    """Take loadings and noise from the model without dynamics, and the VAR from its scores."""
    whole = [[first, stop, stop - first] for first, stop, _ in structure.blocks]
    static = replace(structure, lags=0, block_lags=(), blocks=whole, noise_pairs=None)
    found = qml_start(static)
    scores, known = bartlett_scores(static, found), (~np.isnan(structure.values())).mean(axis=1)
    known = np.where(np.isnan(scores), 0, known[:, None] / known.max())
    dynamics = dynamics_of(structure, np.nan_to_num(scores), known, *found[:3:2])
    return LinearParameters(*found[:3], *dynamics, np.zeros(len(structure.pairs)))
