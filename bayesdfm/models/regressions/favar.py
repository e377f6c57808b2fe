"""The factor-augmented VAR, in two steps (Bernanke, Boivin and Eliasz, 2005)."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from bayesdfm.core.protocols import Refit
from bayesdfm.models.linear.engine import LinearEngine
from bayesdfm.models.regressions.structure import FAVARStructure
from bayesdfm.primitives.regression.components import (
    FILLS,
    principal_components,
    signs,
    within_range,
)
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


def favar_parameters(structure: FAVARStructure, fills: int) -> LinearParameters:
    """Estimate, with at most `fills` rounds for gaps."""
    values, observed, slow = structure.values(), structure.observed, structure.slow
    count = structure.n_factors - len(observed)
    filled = within_range(principal_components(values, structure.n_factors, fills).filled, values)
    rest, policy = np.delete(filled, observed, axis=1), filled[:, observed]
    if slow:
        factors = principal_components(rest, count).factors
        both = np.hstack([principal_components(filled[:, slow], count).factors, policy])
        factors = factors - policy @ np.linalg.lstsq(both, factors, rcond=None)[0][count:]
    else:
        left = rest - policy @ np.linalg.lstsq(policy, rest, rcond=None)[0]
        factors = principal_components(left, count).factors
    factors = factors / factors.std(axis=0) * signs(rest.T @ factors)
    fitted = given_factors(values, np.hstack([factors, policy]), structure.lags)
    fitted.loadings[observed] = np.eye(structure.n_factors)[count:]
    return fitted


def _refit(structure: FAVARStructure, values: np.ndarray, _: object) -> LinearParameters:
    return favar_parameters(structure.holding(values), FILLS)
