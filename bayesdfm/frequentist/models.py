"""The two-step and EM estimators of the linear dynamic factor model."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bayesdfm import limits
from bayesdfm.data import mixed
from bayesdfm.data.panel import as_panel
from bayesdfm.errors import (
    SpecificationError,
    check_between,
    check_choice,
    check_count,
    check_flag,
    listed,
    suggest,
)
from bayesdfm.frequentist import em, structure
from bayesdfm.frequentist.em_step import Problem
from bayesdfm.frequentist.linear_start import normalise, two_step_parameters
from bayesdfm.frequentist.polish import quasi_newton, standard_errors
from bayesdfm.frequentist.progress import climbing
from bayesdfm.primitives.regression.components import eigenvalue_shares
from bayesdfm.primitives.statespace.linear import LinearParameters
from bayesdfm.results.linear import EMResult, StateSpaceResult, TwoStepResult
from bayesdfm.results.linear_setup import LinearSetup
from bayesdfm.results.storage import Record

_MOST_POLISHED = 2000  # loadings and noise parameters


@dataclass(frozen=True)
class _LinearModel:
    n_factors: int | Mapping[str, int] = 1
    _: KW_ONLY
    lags: int = 1
    n_shocks: int | None = None
    idiosyncratic: str = "white"
    blocks: Any = None
    zeros: Mapping[str, Any] | None = None
    loading_lags: int | Mapping[Any, int] = 0
    aggregation: str | Mapping[Any, str] = "growth"
    standardize: bool = True

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, Mapping):
                object.__setattr__(self, name, dict(value))
        if self.blocks is not None:
            object.__setattr__(self, "blocks", structure.as_blocks(self.blocks))
        counts = self.n_factors if isinstance(self.n_factors, Mapping) else {None: self.n_factors}
        for block, count in counts.items():
            check_count("n_factors", count, 1)
            if block is not None and block not in (self.blocks or {}):
                hint = suggest(block, self.blocks) if self.blocks else "Pass blocks too."
                raise SpecificationError(f"n_factors names '{block}', which is not a block. {hint}")
        check_count("lags", self.lags)
        if self.n_shocks is not None:
            if self.blocks or not isinstance(self.n_factors, int | np.integer):
                raise SpecificationError("n_shocks cannot be combined with blocks.")
            check_count("n_shocks", self.n_shocks, 1, self.n_factors)
            if self.n_shocks < self.n_factors and not self.lags:
                raise SpecificationError("Fewer shocks than factors need lags of at least 1.")
        if not isinstance(self.zeros, Mapping | None):
            raise SpecificationError("zeros must be a dict from factor names to series.")
        check_choice("idiosyncratic", self.idiosyncratic, ["white", "ar1"])
        structure.check_loading_lags(self.loading_lags)
        mixed.check_aggregation(self.aggregation)
        check_flag("standardize", self.standardize)

    def _set_up(self, data: Any, quarterly: Any, title: str, recognise: bool = True) -> LinearSetup:
        joined, aggregation = mixed.join(data, quarterly, self.aggregation, recognise)
        counts = (
            self.n_factors.values() if isinstance(self.n_factors, Mapping) else [self.n_factors]
        )
        panel = as_panel(joined, min_periods=(max(counts, default=1) + 1) * (self.lags + 1) + 1)
        names, sizes, free = structure.factor_layout(panel, self.n_factors, self.blocks, self.zeros)
        order = int(self.idiosyncratic == "ar1")
        entries = structure.state_size(
            len(names), self.lags, self.loading_lags, order, len(aggregation)
        )
        limits.check_state(entries, len(panel.index))
        r, lagged = len(names), structure.lagged_loadings(panel, self.loading_lags, len(names))
        stops = np.cumsum(sizes).tolist()
        settings = {
            "title": title,
            "n_factors": r,
            "factor_names": names,
            "blocks": [
                [stop - size, stop, self.n_shocks or size]
                for stop, size in zip(stops, sizes, strict=True)
            ],
            "lags": self.lags,
            "loading_lags": lagged.shape[1] // r - 1,
            "noise_order": order,
            **mixed.settings(panel, aggregation, quarterly),
            "standardize": self.standardize,
        }
        arrays = panel.moments(self.standardize)
        arrays["free_loadings"] = lagged * np.tile(free, lagged.shape[1] // r)
        arrays["eigenvalue_shares"] = eigenvalue_shares(
            np.nan_to_num((panel.values - arrays["mean"]) / arrays["scale"]), r
        )
        return LinearSetup(Record(panel, settings, arrays))


@dataclass(frozen=True)
class TwoStep(_LinearModel):
    """Principal components, then the Kalman smoother (Doz, Giannone and Reichlin, 2011).

    The parameters are those of `EM`. With fewer shocks than factors, the VAR is the minimum-norm
    solution of the Yule-Walker equations.
    """

    def fit(self, data: Any, *, quarterly: Any = None) -> TwoStepResult:
        """Estimate the model. The arguments are as in `EM.fit`."""
        setup = self._set_up(data, quarterly, "Dynamic factor model in two steps")
        parameters = normalise(setup, two_step_parameters(setup, fills=500))
        result = TwoStepResult(setup.record.extended({}, parameters._asdict()))
        return result._reported(structure.duplicate_faults(setup.record.panel))


@dataclass(frozen=True)
class EM(_LinearModel):
    """Quasi-maximum likelihood (Doz, Giannone and Reichlin, 2012; Banbura and Modugno, 2014).

    Parameters
    ----------
    n_factors : int, or dict from block to int
        With `blocks`, the number in each; a block left out of the dict has one.
    lags : int
        Order of the factors' VAR. Zero gives classical factor analysis.
    n_shocks : int, optional
        The rank of the VAR's shocks; by default that of the factors.
    idiosyncratic : {"white", "ar1"}
    blocks : dict, Series or DataFrame, optional
        Each block's series (or ``"all"``), each series' block, or a table of 0 and 1 with a column
        per block. A block's factors load on its series only, and follow a VAR of their own.
    zeros : dict from factor name to series, optional
        Further loadings to hold at zero, such as ``{"F2": ["INDPRO"]}``.
    loading_lags : int, or dict from series to int
        Lags of the factors that each series also loads on.
    aggregation : {"growth", "average", "last"}, or dict from quarterly series to one
        A quarterly value is the growth of a quarterly average (Mariano and Murasawa, 2003), the
        mean of its three months, or its last month.
    standardize : bool
        Centre and scale each series. False does neither.
    """

    def fit(
        self,
        data: Any,
        *,
        quarterly: Any = None,
        start: StateSpaceResult | None = None,
        max_iter: int = 2000,
        tol: float = 1e-8,
        accelerate: bool = True,
        polish: bool = False,
        progress: bool = True,
    ) -> EMResult:
        """Maximise the likelihood.

        Parameters
        ----------
        data : DataFrame, shape (T, n)
            Stationary series, with NaN for missing cells.
        quarterly : DataFrame, optional
            Quarterly series to go with monthly `data`. The fit spans the dates of both.
        start : result, optional
            An earlier fit of the same model and series; by default the two-step estimate.
        max_iter : int
        tol : float
            Stop when three iterations gain less log-likelihood than this per observed cell.
        accelerate : bool
            Extrapolate every third step, where that raises the likelihood.
        polish : bool
            Finish by quasi-Newton steps, and compute the parameters' standard errors.
        progress : bool
            Show progress if the fit takes more than two seconds.
        """
        check_count("max_iter", max_iter, 1)
        check_between("tol", tol)
        for name, flag in [("accelerate", accelerate), ("polish", polish), ("progress", progress)]:
            check_flag(name, flag)
        setup = self._set_up(data, quarterly, "Dynamic factor model by EM")
        problem, panel = Problem(setup), setup.record.panel
        if polish and (size := int(problem.free.sum() + 2 * len(problem.free))) > _MOST_POLISHED:
            raise SpecificationError(
                f"polish=True suits up to {_MOST_POLISHED} parameters, not {size}."
            )
        first = two_step_parameters(setup, fills=10) if start is None else _warm_start(setup, start)
        singular = any(rank < block.stop - block.start for block, _, rank in problem.blocks)
        # The products are small, and BLAS threads would only wait for each other.
        with climbing(progress) as report, threadpool_limits(1):
            if (current := problem.evaluate(first)) is None:
                raise SpecificationError(
                    "The model has no likelihood at its start. Try fewer factors or lags."
                )
            # EM cannot move the part of a singular VAR that has no shocks; quasi-Newton steps can.
            climb = em.iterate(
                problem,
                current,
                min(max_iter, 50) if singular else max_iter,
                tol,
                accelerate,
                report,
            )
            if polish or singular:
                climb = quasi_newton(problem, climb, max_iter, tol / 100 if polish else tol, report)
            estimate = normalise(setup, climb.parameters)
            arrays = estimate._asdict() | {"loglikelihood_path": np.array(climb.path)}
            if polish:
                arrays |= {
                    f"se_{name}": x
                    for name, x in standard_errors(problem, estimate)._asdict().items()
                }
        result = EMResult(
            setup.record.extended(
                {"converged": climb.converged, "stop_reason": climb.reason}, arrays
            )
        )
        faults = result._faults() + structure.duplicate_faults(panel)
        if (exact := estimate.noise_variance < 2 * problem.floor).any():
            faults.append(
                f"The noise variance of series {listed(panel.columns[exact])} is at its floor: the "
                "factors reproduce it. Check for identities among the series, or use fewer factors."
            )
        return result._reported(faults)


def _warm_start(setup: LinearSetup, start: Any) -> LinearParameters:
    """Return an earlier fit's parameters in the order and scale of the new data."""
    if not isinstance(start, StateSpaceResult):
        raise SpecificationError("start must be the result of EM or TwoStep.")
    for name in ("blocks", "lags", "loading_lags", "noise_order"):
        if start._setup[name] != setup[name]:
            raise SpecificationError(
                "start must have the same factors, shocks, lags and noise as this model."
            )
    rows = start._panel.columns.get_indexer(setup.record.panel.columns)
    if (rows < 0).any():
        raise SpecificationError(
            f"start lacks series {listed(setup.record.panel.columns[rows < 0])}."
        )
    old, ratio = (
        start._setup.parameters(),
        start._record.arrays["scale"][rows] / setup.record.arrays["scale"],
    )
    return old._replace(
        loadings=old.loadings[rows] * ratio[:, None] * setup.record.arrays["free_loadings"],
        noise_ar=old.noise_ar[rows],
        noise_variance=old.noise_variance[rows] * ratio**2,
    )
