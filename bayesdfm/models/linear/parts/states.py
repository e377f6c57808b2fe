"""How a part brings a state of its own."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from bayesdfm.aliases import Tensor
from bayesdfm.models.linear.parts.base import Part, Point
from bayesdfm.primitives.statespace.system import System

if TYPE_CHECKING:
    from bayesdfm.models.linear.bayesian.structure import PosteriorStructure


def with_states(
    part: Part,
    structure: PosteriorStructure,
    system: System,
    at: Point,
    *,
    loadings: Tensor,
    transition: Tensor,
    shock_root: Tensor,
) -> System:
    """Add ``s[t] = transition @ s[t-1] + shock_root @ u[t]`` after the factors; u is normal.

    The series' `loadings` (n, part.states) are on s[t] alone. s must be stationary.
    """
    r, k, xp = structure.first_state(part), part.states, at.xp
    f, z, terms = system.dynamics, system.measurement, structure.loading_lags + 1
    blank = xp.zeros_like(z.loadings[:, :, :1])
    columns = xp.concatenate([z.loadings, blank + loadings, blank], axis=2)
    order = np.full((terms, r + k), terms * r + k)  # by default the blank column
    order[:, :r], order[0, r:] = np.arange(terms * r).reshape(terms, r), terms * r + np.arange(k)
    old, new = np.split(np.eye(r + k), [r], axis=1)
    lags = max(structure.lags, r > structure.n_factors)  # an earlier state has brought one
    coefficients = new @ transition @ np.kron(np.eye(1, max(lags, 1)), new.T)
    if lags:
        coefficients = coefficients + old @ f.coefficients @ np.kron(np.eye(lags), old.T)
    return system.changed(
        loadings=columns[:, :, order.ravel()],
        coefficients=coefficients,
        shock_root=old @ f.shock_root @ old.T + new @ shock_root @ new.T,
        shock_volatility=f.shock_volatility @ old.T,
    )
