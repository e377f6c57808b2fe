"""The factor-augmented VAR, in two steps (Bernanke, Boivin and Eliasz, 2005)."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from bayesdfm.core.protocols import Refit
from bayesdfm.models.linear.engine import LinearEngine
from bayesdfm.models.regressions.structure import FAVARStructure
from bayesdfm.primitives.components.extraction import (
    components_for_regressions,
)
from bayesdfm.primitives.components.rotations import signs
from bayesdfm.primitives.components.rows import row_weights
from bayesdfm.primitives.components.stock_watson import Rounds, prefilled
from bayesdfm.primitives.regression.least_squares import regress
from bayesdfm.primitives.statespace.linear import LinearParameters
from bayesdfm.primitives.statespace.parameters import given_factors


@dataclass(frozen=True, eq=False)
class FAVAREngine(LinearEngine):
    """A linear model in principal components and observed series."""

    structure: FAVARStructure

    def refitter(self) -> Refit:
        return partial(_refit, self.structure)

    def observed_shocks(self) -> list[int]:
        """It takes slow series to identify them."""
        return self.structure.observed if self.structure.slow else []


def favar_parameters(structure: FAVARStructure, rounds: Rounds) -> LinearParameters:
    """Estimate. A period counts by what its series tell, and not if it lacks an observed factor."""
    values, observed, slow = structure.values(), structure.observed, structure.slow
    count = structure.n_factors - len(observed)
    cells = prefilled(values, structure.n_factors, structure.fill, rounds)
    lacking = np.isnan(cells[:, observed]).any(axis=1)
    rest, policy = np.delete(cells, observed, axis=1), np.nan_to_num(cells[:, observed])
    left = rest if slow else regress(np.where(lacking[:, None], np.nan, rest), policy)[1]
    found = components_for_regressions(left, count, structure.fill, rounds)
    factors, known = found.factors, found.known * ~lacking
    if slow:
        sluggish = components_for_regressions(cells[:, slow], count, structure.fill, rounds)
        both, weights = np.hstack([sluggish.factors, policy]), row_weights(known * sluggish.known)
        factors = factors - policy @ regress(factors, both, weights=weights)[0][:, count:].T
    weights = row_weights(known)
    variances = np.diag(np.atleast_2d(np.cov(factors.T, ddof=0, aweights=weights)))
    spread = np.sqrt(variances / np.average(known, weights=weights))
    factors = factors / spread * signs(np.nan_to_num(rest).T @ factors)
    fitted = given_factors(values, np.hstack([factors, policy]), structure.lags, known)
    fitted.loadings[observed] = np.eye(structure.n_factors)[count:]
    return fitted


def _refit(structure: FAVARStructure, values: np.ndarray, _: object) -> LinearParameters:
    return favar_parameters(structure.holding(values), Rounds.START)
