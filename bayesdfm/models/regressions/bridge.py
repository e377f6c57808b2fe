"""Quarterly series regressed on monthly factors (Giannone, Reichlin and Small, 2008)."""

from dataclasses import dataclass, fields, replace
from functools import partial

import numpy as np

from bayesdfm.core.protocols import Refit
from bayesdfm.data.checks.usable import check_enough_series
from bayesdfm.errors import DataError
from bayesdfm.models.linear.engine import LinearEngine
from bayesdfm.models.linear.estimators.two_step import normalise, two_step_parameters
from bayesdfm.models.linear.filtering import run
from bayesdfm.models.linear.structure import LinearStructure
from bayesdfm.models.regressions.structure import BridgeStructure
from bayesdfm.primitives.components.stock_watson import Rounds
from bayesdfm.primitives.statespace.linear import LinearParameters


@dataclass(frozen=True, eq=False)
class BridgeEngine(LinearEngine):
    """A quarterly series' loadings are its regression slopes."""

    structure: BridgeStructure

    def refitter(self) -> Refit:
        """Return the estimator; see `Refittable`."""
        return partial(_refit, self.structure)

    def log_densities(self) -> np.ndarray:
        """Add each slower value's density, given the faster series through its period."""
        return super().log_densities() + self.unseen_densities(self.structure.panel.indirect)


def _refit(structure: BridgeStructure, values: np.ndarray, _: object) -> LinearParameters:
    own = {x.name: getattr(structure, x.name) for x in fields(LinearStructure)}
    return fit_bridge(LinearStructure(**own).holding(values)).parameters


def fit_bridge(plain: LinearStructure) -> BridgeEngine:
    """Smooth the monthly factors in two steps, and regress each quarterly series on their sums."""
    structure, r, panel = BridgeStructure(**vars(plain)), plain.n_factors, plain.panel
    check_enough_series(r, len(panel.columns) - len(panel.indirect), "the monthly data")
    fitted = two_step_parameters(plain, Rounds.TWO_STEP)
    states, mean = run(structure.data(), fitted).smoothed.means, plain.mean.copy()
    for i in panel.indirect:
        y = plain.values()[:, i]
        x = structure.stack().summed(i, states[~np.isnan(y)], r)
        x, y = np.column_stack([x, np.ones(len(x))]), y[~np.isnan(y)]
        if len(y) < r + 3:
            raise DataError(f"Series '{panel.columns[i]}' has too few values, {len(y)}.")
        slopes = np.linalg.lstsq(x, y, rcond=None)[0]
        variance = ((y - x @ slopes) ** 2).sum() / (len(y) - r - 1)
        fitted.loadings[i], mean[i] = slopes[:r], mean[i] + plain.scale[i] * slopes[r]
        fitted.noise_variance[i] = max(variance, 1e-12 * y.var()) / panel.squares[i]
    return BridgeEngine(replace(structure, mean=mean), normalise(structure, fitted))
