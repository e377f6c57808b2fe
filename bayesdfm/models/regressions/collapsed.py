"""A small model of a target and of principal components (Brauning and Koopman, 2014)."""

from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np
import pandas as pd

from bayesdfm import check
from bayesdfm.core.prediction.forecast import Cells, Spread
from bayesdfm.core.protocols import Fitted
from bayesdfm.core.results.optimum import Convergence
from bayesdfm.core.saving.fields import saved_as
from bayesdfm.core.structure import Structure
from bayesdfm.data.checks.usable import check_enough_series
from bayesdfm.data.panel import Panel
from bayesdfm.errors import Absent, DataError, listed, quietly
from bayesdfm.models.linear.engine import EMEngine, LinearEngine, estimate
from bayesdfm.models.linear.estimators.two_step import centred, two_step_parameters
from bayesdfm.models.linear.model import EM, TwoStep, set_up
from bayesdfm.models.linear.parts.mean import to_estimate
from bayesdfm.primitives.components.extraction import principal_components
from bayesdfm.primitives.components.stock_watson import CLASSICAL, Rounds
from bayesdfm.streams import NOISE_WITHIN, fixed_generator


@dataclass(frozen=True, eq=False)
class CollapsedEngine(Fitted):
    """The other series are predicted from the smoothed components, with white noise."""

    target: int
    loadings: np.ndarray  # (n, r) on the components
    residual_sd: np.ndarray  # (n,) in the input's units
    convergence: Convergence
    inner: LinearEngine = saved_as("inner_{}", nested=True)  # of the components and the target

    def __post_init__(self) -> None:
        small = collapsed_panel(self.structure, self.target, self.loadings)
        object.__setattr__(self, "inner", self.inner.on(small))

    @property
    def factors(self) -> np.ndarray:
        """The smoothed components (T, r)."""
        return self.inner.common[:, :-1]

    @property
    def common(self) -> np.ndarray:
        r, small = self.structure.n_factors, self.inner.common
        weights = self.inner.common_weights[-1]
        own = np.arange(r, len(weights), r + 1)  # the target's own cycle is not common
        states = self.inner.run.smoothed.means[:, own]
        small[:, -1] -= self.inner.structure.scale[-1] * states @ weights[own]
        return self._expanded(small)

    @property
    def n_parameters(self) -> int:
        """Those of the small model, whose likelihood this is."""
        return self.inner.n_parameters

    def cells(self, rows: np.ndarray, columns: slice, simulate: bool = True) -> Cells:
        panel = self.structure.panel
        mean, draws = self.inner.cells(rows, slice(0, self.structure.n_factors + 1), simulate)
        shocks = fixed_generator(NOISE_WITHIN).standard_normal(
            (*draws.shape[:2], len(panel.columns))
        )
        cells = self._expanded(np.concatenate([mean[None], draws]))
        cells[1:] += shocks * self.residual_sd
        cells = panel.as_released(cells[..., columns], rows, columns)
        return Cells(cells[0], cells[1:])

    def predict(self, rows: np.ndarray, columns: slice) -> tuple[np.ndarray, Spread]:
        """The target alone has an exact variance."""
        if columns != slice(self.target, self.target + 1):
            return self.cells(rows, columns).with_spread()
        r = self.structure.n_factors
        return self.inner.predict(rows, slice(r, r + 1))

    def log_densities(self) -> NoReturn:
        """Refuse: the likelihood is not that of the panel."""
        raise Absent("A collapsed fit has no density for the panel.")

    def _expanded(self, small: np.ndarray) -> np.ndarray:
        """Turn (..., r + 1) components and target into all the series."""
        cells = self.structure.in_units(small[..., :-1] @ self.loadings.T)
        cells[..., self.target] = small[..., -1]
        return cells


def collapsed_panel(structure: Structure, i: int, loadings: np.ndarray) -> Panel:
    """Return series i after the principal components, which periods with few series lack."""
    panel, loadings = structure.panel, np.delete(loadings, i, axis=0)
    values = np.delete(structure.values(), i, axis=1)
    seen, r = ~np.isnan(values), loadings.shape[1]
    products = (loadings[:, :, None] * loadings[:, None]).reshape(-1, r * r)
    squares = (seen @ products).reshape(-1, r, r)
    inverse = np.linalg.pinv(squares, hermitian=True)
    components = (inverse @ (np.nan_to_num(values) @ loadings)[..., None])[..., 0]
    components[seen.sum(axis=1) < max(r, len(loadings) / 3)] = np.nan
    names = pd.Index([*(f"PC{k + 1}" for k in range(r)), "target"])
    values = np.column_stack([components, panel.values[:, i]])
    target = tuple(x._replace(column=r) for x in panel.aggregated)
    return replace(panel, values=values, columns=names, aggregated=target)


def fit_collapsed(
    structure: Structure, i: int, lags: int, means: str, max_iter: int
) -> CollapsedEngine:
    """Take the components of all series but i, and maximise the small model's likelihood."""
    panel, r = structure.panel, structure.n_factors
    if others := [k for k in panel.indirect if k != i]:
        raise DataError(
            f"Only the target may be quarterly or slower, not {listed(panel.columns[others])}."
        )
    check_enough_series(r, len(panel.columns) - 1, "the predictors")
    means = "sample" if means == "auto" and not structure.standardize else means
    if to_estimate(panel, means, structure.standardize):
        with quietly():  # The data have been checked.
            model = TwoStep(r, standardize=structure.standardize, means=means, fill=structure.fill)
            whole = set_up(model, panel, "")
        structure = replace(structure, mean=centred(whole).mean)
    values = np.delete(structure.values(), i, axis=1)
    found = principal_components(values, r, structure.fill, Rounds.FILTER)
    loadings = np.insert(found.loadings, i, 0, axis=0)
    small = collapsed_panel(structure, i, loadings)
    inner = _fit_inner(small, lags, means, max_iter)
    slopes, scales = inner.loadings[:, :r], inner.structure.scale
    own = slopes[r] * scales[r] / structure.scale[i]
    loadings[i] = np.linalg.lstsq((scales[:r, None] * slopes[:r]).T, own, rcond=None)[0]
    residual = np.insert(np.nanstd(values - found.factors @ found.loadings.T, axis=0), i, 0)
    structure, residual = structure.with_scree(values), residual * structure.scale
    engine = LinearEngine(inner.structure, inner.parameters)
    return CollapsedEngine(structure, i, loadings, residual, inner.convergence, engine)


def _fit_inner(small: Panel, lags: int, means: str, max_iter: int) -> EMEngine:
    check.count("max_iter", max_iter, 1)
    names = list(small.columns[:-1])
    factors = [f"common_{k + 1}" for k in range(len(names))] if len(names) > 1 else ["common"]
    zeros = {x: names[:k] + names[k + 1 :] for k, x in enumerate(factors)}
    blocks = {"common": "all", "own": ["target"]}
    model = EM(
        {"common": len(names), "own": 1},
        lags=lags,
        blocks=blocks,
        zeros=zeros,
        means=means,
        fill=CLASSICAL,
    )
    with quietly():  # Components are persistent.
        structure = centred(set_up(model, small, "Dynamic factor model by EM"))
    return estimate(structure, two_step_parameters(structure, Rounds.START), max_iter, tol=1e-6)
