"""The structure and the start of a posterior with observed factors."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg

from bayesdfm.aliases import Name
from bayesdfm.data.checks.usable import check_enough_series
from bayesdfm.errors import SpecificationError, listed
from bayesdfm.models.linear.bayesian.structure import PosteriorStructure
from bayesdfm.models.linear.estimators.start import Start
from bayesdfm.models.linear.parts.observed import NOISE_SD, Observed
from bayesdfm.primitives.components.extraction import principal_components
from bayesdfm.primitives.dynamics.var import damped
from bayesdfm.primitives.regression.least_squares import regress
from bayesdfm.primitives.statespace.parameters import given_factors, rotated


def with_observed(
    structure: PosteriorStructure, part: Observed, anchors: Sequence[Name] | None
) -> tuple[PosteriorStructure, Start]:
    """Make a structure's last factors observed. The others start as components, with anchors."""
    own, panel, r = list(part.observed_series), structure.panel, structure.n_factors
    count, (periods, n) = r - len(own), panel.values.shape
    if slower := [panel.columns[i] for i in own if i in panel.indirect]:
        raise SpecificationError(f"observed names {listed(slower)}, which is a slower series.")
    names = [*structure.factor_names[:count], *structure.series_names(own)]
    if len(set(names)) < r:
        raise SpecificationError(f"Rename the observed series: the factors are {listed(names)}.")
    free = np.ones((n, r))
    free[list(part.slow_series), count:], free[own] = 0, np.eye(r)[count:]
    orders = np.array(structure.noise_orders or [structure.noise_order] * n)
    orders[own] = 0
    structure = replace(structure.with_parts(part), factor_names=names, free_loadings=free)
    structure = structure.with_orders(orders.tolist())

    calm = structure.calm()
    values = calm.values()
    policy = np.nan_to_num(values[:, own])
    basis = np.setdiff1d(part.slow_series or range(n), [*own, *panel.indirect])
    check_enough_series(count, len(basis), "slow" if part.slow_series else "the data")
    left = values[:, basis] if part.slow_series else regress(values[:, basis], policy)[1]
    found = principal_components(left, count)
    factors = np.c_[found.factors, policy]
    fitted = given_factors(values, factors, structure.lags, found.known)
    loadings, noise = regress(values, factors, free)
    loadings[own] = free[own]
    rows = basis[linalg.qr(found.loadings.T, pivoting=True, mode="r")[1][:count]].tolist()
    if anchors is not None:
        rows = [panel.position(name, "anchors") for name in anchors]
        if len(rows) != count or len({*rows} & {*basis}) < count:
            raise SpecificationError(
                f"anchors must name {count} different series that are not observed, and are slow "
                "if any are."
            )
    fitted = fitted._replace(
        loadings=loadings,
        noise_ar=np.zeros((n, structure.noise_order)),
        noise_variance=np.nanvar(noise, axis=0).clip(NOISE_SD**2) / panel.squares,
        coefficients=damped(fitted.coefficients, max(1 - 3 / periods, 0.8)),
    )
    fitted = rotated(fitted, np.linalg.inv(loadings[rows + own]))
    fitted.loadings[rows + own] = np.eye(r)
    held = np.isin(range(n), rows + own)[:, None] & np.ones(r, bool)
    return structure, Start(calm, fitted._replace(loadings=fitted.loadings * free), held)
