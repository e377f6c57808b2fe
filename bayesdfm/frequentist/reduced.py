"""The bridge equation and the collapsed model, which bring in the target after the factors."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from bayesdfm.data import mixed
from bayesdfm.data.panel import as_panel
from bayesdfm.errors import (
    DataError,
    SpecificationError,
    check_count,
    listed,
    quietly,
)
from bayesdfm.frequentist.linear_start import normalise, two_step_parameters
from bayesdfm.frequentist.models import EM, TwoStep
from bayesdfm.frequentist.structure import check_enough_series, duplicate_faults
from bayesdfm.primitives.regression.components import eigenvalue_shares, principal_components
from bayesdfm.results import linear_paths
from bayesdfm.results.reduced import (
    INNER,
    BridgeResult,
    BridgeSetup,
    CollapsedResult,
    collapsed_panel,
)
from bayesdfm.results.setup import Setup
from bayesdfm.results.storage import Record


@dataclass(frozen=True)
class BridgeEquation:
    """Regress quarterly series on monthly two-step factors (Giannone, Reichlin and Small, 2008).

    The quarterly series do not inform the factors. The parameters are those of `EM`.
    """

    n_factors: int = 1
    _: KW_ONLY
    lags: int = 1
    n_shocks: int | None = None
    aggregation: str | Mapping[Any, str] = "growth"
    standardize: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "aggregation", TwoStep(**vars(self)).aggregation)

    def fit(self, data: Any, *, quarterly: Any = None) -> BridgeResult:
        """Estimate the model from monthly `data` and `quarterly` series, as in `EM.fit`."""
        plain = TwoStep(**vars(self))._set_up(data, quarterly, "Bridge equation")
        if not plain.quarterly():
            raise SpecificationError("A bridge equation needs quarterly series: pass quarterly=.")
        setup, r, panel = BridgeSetup(plain.record), self.n_factors, plain.record.panel
        check_enough_series(r, len(panel.columns) - len(plain.quarterly()), "the monthly data")
        fitted = two_step_parameters(plain, fills=500)
        states = linear_paths.run(setup.data(), fitted).smoothed.means
        mean, scale = (plain.record.arrays[x].copy() for x in ("mean", "scale"))
        for i, weights in plain.quarterly().items():
            y = plain.values()[:, i]
            x = states[~np.isnan(y), : r * len(weights)] @ np.kron(np.c_[list(weights)], np.eye(r))
            x, y = np.column_stack([x, np.ones(len(x))]), y[~np.isnan(y)]
            if len(y) < r + 3:
                raise DataError(f"Series '{panel.columns[i]}' has too few quarters, {len(y)}.")
            slopes = np.linalg.lstsq(x, y, rcond=None)[0]
            variance = ((y - x @ slopes) ** 2).sum() / (len(y) - r - 1)
            fitted.loadings[i], mean[i] = slopes[:r], mean[i] + scale[i] * slopes[r]
            fitted.noise_variance[i] = max(variance, 1e-12 * y.var()) / np.square(weights).sum()
        arrays = normalise(setup, fitted)._asdict() | {"mean": mean}
        return BridgeResult(setup.record.extended({}, arrays))._reported(duplicate_faults(panel))


@dataclass(frozen=True)
class CollapsedDFM:
    """A small model of a target and of principal components (Brauning and Koopman, 2014).

    Each component is its factor plus noise, and the factors follow a VAR. The target is a
    combination of the factors, plus an autoregression of its own, plus noise.

    Parameters
    ----------
    target : series name
        It may be quarterly.
    n_factors : int
    lags : int
        Order of both autoregressions.
    aggregation, standardize
        As in `EM`.
    """

    target: Any
    _: KW_ONLY
    n_factors: int = 2
    lags: int = 2
    aggregation: str = "growth"
    standardize: bool = True

    def __post_init__(self) -> None:
        check_count("n_factors", self.n_factors, 1)
        check_count("lags", self.lags, 1)
        EM(aggregation=self.aggregation, standardize=self.standardize)

    def fit(self, data: Any, *, quarterly: Any = None, max_iter: int = 2000) -> CollapsedResult:
        """Take the components, and maximise the small model's likelihood. See `EM.fit`."""
        joined, aggregation = mixed.join(data, quarterly, self.aggregation)
        r, panel = (
            self.n_factors,
            as_panel(joined, min_periods=(self.n_factors + 2) * (self.lags + 1) + 1),
        )
        i, arrays = panel.position(self.target, "target"), panel.moments(self.standardize)
        settings = {"title": "Collapsed dynamic factor model", "n_factors": r, "target": i}
        setup = Setup(
            Record(panel, settings | mixed.settings(panel, aggregation, quarterly), arrays)
        )
        if others := [k for k in setup.quarterly() if k != i]:
            raise DataError(
                f"Only the target may be quarterly, not {listed(panel.columns[others])}."
            )
        check_enough_series(r, len(panel.columns) - 1, "the predictors")
        values = np.delete(setup.values(), i, axis=1)
        found = principal_components(values, r, max_iter=100)
        arrays["loadings"] = np.insert(found.loadings, i, 0, axis=0)
        inner = self._fit_inner(collapsed_panel(setup).frame(), bool(aggregation), max_iter)
        slopes, scales = inner._record.arrays["loadings"][:, :r], inner._record.arrays["scale"]
        arrays["loadings"][i] = np.linalg.lstsq(
            (scales[:r, None] * slopes[:r]).T,
            slopes[r] * scales[r] / arrays["scale"][i],
            rcond=None,
        )[0]
        residual = np.nanstd(values - found.factors @ found.loadings.T, axis=0)
        arrays["residual_sd"] = np.insert(residual, i, 0) * arrays["scale"]
        arrays["eigenvalue_shares"] = eigenvalue_shares(np.nan_to_num(values), r)
        arrays["loglikelihood_path"] = inner.loglikelihood_path
        arrays |= {INNER + name: x for name, x in inner._record.arrays.items()}
        outcome = {"converged": inner.converged, "stop_reason": inner.stop_reason}
        result = CollapsedResult(setup.record.extended(outcome | {"inner": inner._record.settings}))
        return result._reported(result._faults() + duplicate_faults(panel))

    def _fit_inner(self, small: Any, quarterly: bool, max_iter: int) -> Any:
        names = list(small.columns[:-1])
        factors = [f"common_{k + 1}" for k in range(len(names))] if len(names) > 1 else ["common"]
        model = EM(
            {"common": len(names), "own": 1},
            lags=self.lags,
            blocks={"common": "all", "own": ["target"]},
            zeros={x: names[:k] + names[k + 1 :] for k, x in enumerate(factors)},
            aggregation=self.aggregation,
        )
        slow = small[["target"]].dropna() if quarterly else None
        with quietly():  # Components are persistent, and may well have no noise.
            return model.fit(
                small[names] if quarterly else small,
                quarterly=None if slow is None else slow.set_axis(mixed.as_quarters(slow.index)),
                max_iter=max_iter,
                tol=1e-6,
                progress=False,
            )
