"""Models that regress a target, or every series, on factors that are estimated first."""

from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from bayesdfm import check, limits
from bayesdfm.aliases import Aggregation, Date, Name, Names, Table, Tables
from bayesdfm.core.balanced import balanced
from bayesdfm.core.options import settle_options
from bayesdfm.core.results.base import reported
from bayesdfm.core.structure import factor_names, structure_of
from bayesdfm.data import mixed
from bayesdfm.data.calendar.lookup import locate
from bayesdfm.data.checks.faults import warn_of_faults
from bayesdfm.data.checks.usable import check_enough_series, check_usable
from bayesdfm.data.frames import as_frame, as_names
from bayesdfm.data.panel import panel_of
from bayesdfm.errors import SpecificationError, listed, quietly
from bayesdfm.models.linear import means
from bayesdfm.models.linear.engine import LinearEngine
from bayesdfm.models.linear.model import TwoStep, set_up
from bayesdfm.models.linear.two_step import centred, normalise, two_step_parameters
from bayesdfm.models.regressions.bridge import fit_bridge
from bayesdfm.models.regressions.collapsed import fit_collapsed
from bayesdfm.models.regressions.direct import (
    Design,
    Indexer,
    Orders,
    candidates,
    diffusion_indexer,
    fit_direct,
    three_pass_indexer,
)
from bayesdfm.models.regressions.favar import FAVAREngine, favar_parameters
from bayesdfm.models.regressions.midas import Shape, fit_midas
from bayesdfm.models.regressions.result import (
    BridgeResult,
    CollapsedResult,
    DirectResult,
    FAVARResult,
    MIDASResult,
)
from bayesdfm.models.regressions.structure import FAVARStructure
from bayesdfm.primitives.regression.least_squares import regress


@dataclass(frozen=True)
class _Direct:
    target: Name
    _: KW_ONLY
    n_factors: int = 1
    own_lags: int = 6
    horizon: int = 12
    selection: str | None = "bic"
    standardize: bool = True
    observed: Names | None = None
    cumulative: bool = False
    break_date: Date | None = None

    def __post_init__(self) -> None:
        check.count("n_factors", self.n_factors, 1)
        check.count("own_lags", self.own_lags)
        check.count("horizon", self.horizon, 1)
        check.choice("selection", self.selection, ["bic", None])
        check.flag("cumulative", self.cumulative)
        if self.observed is not None:
            object.__setattr__(self, "observed", tuple(dict.fromkeys(as_names(self.observed))))
        settle_options(self)

    def _fit(self, data: Table, title: str, indexer: Indexer, sizes: list[Orders]) -> DirectResult:
        structure = balanced(data, title, {"n_factors": self.n_factors}, "fill", self.standardize)
        panel, date = structure.panel, self.break_date
        observed = [panel.position(x, "observed") for x in as_names(self.observed or ())]
        first = 0 if date is None else locate(panel.index, date, "break_date")
        design = Design(observed, self.cumulative, first)
        state = fit_direct(structure, self.target, self.horizon, indexer, sizes, design)
        return reported(DirectResult(state))


@dataclass(frozen=True, kw_only=True)
class DiffusionIndex(_Direct):
    """Regress a series' future on principal components (Stock and Watson, 2002).

    The predictors are all the other series, with gaps filled from their components. Intervals are
    those of Bai and Ng (2006), and allow for estimated factors and coefficients.

    Parameters
    ----------
    target : series name
    n_factors, lags, own_lags : int
        The most factors, lags of the factors, and latest values of the target in an equation.
    horizon : int
        Each horizon up to this has an equation of its own.
    selection : {"bic", None}
        None uses the most of each.
    targeting : {None, "hard", "soft"}
        Take the components of the predictors that bear on the target, given its own lags (Bai and
        Ng, 2008): those with a t-ratio beyond `threshold`, or the first `n_predictors` in LARS.
    threshold : float
    n_predictors : int
    standardize : bool
        Centre and scale each series. False does neither.
    observed : list of series, optional
        Predictors that enter every equation with their latest release, and not the factors.
    cumulative : bool
        Each equation predicts the target's sum up to its horizon, such as growth over h periods.
    break_date : date, optional
        Fit the equations from this date on, the factors on all periods (Stock and Watson, 2009).
    """

    n_factors: int = 4
    lags: int = 2
    targeting: str | None = None
    threshold: float = 1.65
    n_predictors: int = 30

    def __post_init__(self) -> None:
        super().__post_init__()
        check.count("lags", self.lags)
        check.choice("targeting", self.targeting, [None, "hard", "soft"])
        check.between("threshold", self.threshold)
        check.count("n_predictors", self.n_predictors, self.n_factors if self.targeting else 1)

    def fit(self, data: Table) -> DirectResult:
        """Estimate the equations from (T, n) data, with NaN for missing cells."""
        targeting = self.targeting, self.threshold, self.n_predictors
        indexer = diffusion_indexer(self.n_factors, *targeting)
        sizes = candidates(Orders(self.n_factors, self.lags, self.own_lags), self.selection)
        return self._fit(data, "Diffusion index", indexer, sizes)


@dataclass(frozen=True, kw_only=True)
class ThreePassFilter(_Direct):
    """The three-pass regression filter (Kelly and Pruitt, 2015).

    Predictors are regressed on proxies, each period's predictors on those slopes, and the target's
    future on the resulting factors. Intervals ignore that the target chose the factors.

    Parameters
    ----------
    target, own_lags, horizon, standardize, observed, cumulative, break_date
        As in `DiffusionIndex`.
    n_factors : int
        The number of automatic proxies: the target's future, then each fit's residual.
    selection : {"bic", None}
        How to choose the number of the target's own lags.
    proxies : list of series, optional
        Series to use as the proxies, one for each factor.
    """

    proxies: Names | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.proxies is not None:
            object.__setattr__(self, "proxies", proxies := tuple(as_names(self.proxies)))
            if self.n_factors not in (1, len(proxies)) or not proxies:
                raise SpecificationError("proxies must name one series for each factor.")
            object.__setattr__(self, "n_factors", len(proxies))

    def fit(self, data: Table) -> DirectResult:
        """Estimate the equations from (T, n) data, with NaN for missing cells."""
        named = None
        if self.proxies is not None:
            data = as_frame(data)
            for name in as_names(self.proxies):
                check.choice("proxies", name, data.columns)
            named = data[as_names(self.proxies)]
        sizes = candidates(Orders(self.n_factors, 0, self.own_lags), self.selection)
        sizes = [x for x in sizes if x.n_factors == self.n_factors]
        indexer = three_pass_indexer(self.n_factors, named)
        return self._fit(data, "Three-pass regression filter", indexer, sizes)


@dataclass(frozen=True)
class BridgeEquation:
    """Regress quarterly series on monthly two-step factors (Giannone, Reichlin and Small, 2008).

    The quarterly series do not inform the factors. The parameters are those of `EM`.
    """

    n_factors: int = 1
    _: KW_ONLY
    lags: int = 1
    n_shocks: int | None = None
    aggregation: Aggregation = "growth"
    standardize: bool = True
    means: str = "auto"

    def __post_init__(self) -> None:
        object.__setattr__(self, "aggregation", TwoStep(**vars(self)).aggregation)

    def fit(
        self, data: Table, *, quarterly: Table | None = None, slower: Tables | None = None
    ) -> BridgeResult:
        """Estimate the model from `data` and the slower series, as in `EM.fit`."""
        panel = mixed.join(data, quarterly, slower, self.aggregation)
        engine = fit_bridge(centred(set_up(TwoStep(**vars(self)), panel, "Bridge equation")))
        return reported(BridgeResult(engine))


@dataclass(frozen=True)
class FactorMIDAS:
    """Regress a slower series on lags of faster factors (Marcellino and Schumacher, 2010).

    The factors are those of `TwoStep` on the series of the data's own frequency, so a ragged edge
    counts as far as it goes. Intervals allow for estimated coefficients, and take the factors as
    known.

    Parameters
    ----------
    target : series name
        A slower series.
    n_factors : int
    lags : int, optional
        The latest values of each factor in an equation; by default those of two target periods.
    weights : {"almon", "unrestricted"}
        Exponential Almon weights, with three parameters a factor however many the lags; or a
        slope for each lag, by least squares (Foroni, Marcellino and Schumacher, 2015).
    own_lags : int
        The target's latest released values in an equation.
    horizon : int
        Each of the target's periods, up to so many after the present one, has an equation.
    standardize : bool
        Centre and scale the predictors. False does neither.
    """

    target: Name
    _: KW_ONLY
    n_factors: int = 1
    lags: int | None = None
    weights: str = "almon"
    own_lags: int = 1
    horizon: int = 4
    standardize: bool = True

    def __post_init__(self) -> None:
        check.count("n_factors", self.n_factors, 1)
        check.count("lags", 1 if self.lags is None else self.lags, 1)
        check.choice("weights", self.weights, ["almon", "unrestricted"])
        check.count("own_lags", self.own_lags)
        check.count("horizon", self.horizon, 0, limits.MOST_AHEAD)
        settle_options(self)

    def fit(
        self, data: Table, *, quarterly: Table | None = None, slower: Tables | None = None
    ) -> MIDASResult:
        """Estimate the equations. The arguments are as in `EM.fit`; only the target is slower."""
        panel = mixed.join(data, quarterly, slower, "growth")
        if list(panel.slower) != [i := panel.position(self.target, "target")]:
            slow = listed(panel.columns[list(panel.slower)]) or "none"
            raise SpecificationError(
                f"The target must be the only slower series, and those are {slow}. "
                "For several frequencies use EM; for one, DiffusionIndex."
            )
        check_usable(panel, 10)
        warn_of_faults(panel, self.n_factors + 2)
        fast = replace(
            panel,
            values=np.delete(panel.values, i, 1),
            columns=panel.columns.delete(i),
            aggregated=(),
        )
        with quietly():
            linear = centred(
                set_up(TwoStep(self.n_factors, standardize=self.standardize), fast, "")
            )
        engine = LinearEngine(linear, normalise(linear, two_step_parameters(linear, fills=500)))
        structure = structure_of(panel, "Factor-MIDAS", self.n_factors, self.standardize)
        loadings = regress(
            structure.values(), engine.factors, np.ones((len(panel.columns), self.n_factors))
        )[0]
        last = int(np.flatnonzero(~np.isnan(fast.values).all(axis=1))[-1])
        shape = Shape(
            self.lags or round(2 * panel.lengths[i]),
            self.own_lags,
            self.weights == "almon",
            self.horizon,
        )
        state = fit_midas(
            structure.with_scree(np.nan_to_num(linear.values())),
            i,
            engine.factors,
            loadings,
            last,
            shape,
        )
        return reported(MIDASResult(state))


@dataclass(frozen=True)
class CollapsedDFM:
    """A small model of a target and of principal components (Brauning and Koopman, 2014).

    Each component is its factor plus noise, and the factors follow a VAR. The target is a
    combination of the factors, plus an autoregression of its own, plus noise.

    Parameters
    ----------
    target : series name
        It may be slower than the others.
    n_factors : int
    lags : int
        Order of both autoregressions.
    aggregation, standardize, means
        As in `EM`.
    """

    target: Name
    _: KW_ONLY
    n_factors: int = 2
    lags: int = 2
    aggregation: str = "growth"
    standardize: bool = True
    means: str = "auto"

    def __post_init__(self) -> None:
        check.choice("means", self.means, means.CHOICES)
        check.count("n_factors", self.n_factors, 1)
        check.count("lags", self.lags, 1)
        settle_options(self)

    def fit(
        self,
        data: Table,
        *,
        quarterly: Table | None = None,
        slower: Tables | None = None,
        max_iter: int = 2000,
    ) -> CollapsedResult:
        """Take the components, and maximise the small model's likelihood. See `EM.fit`."""
        panel, r = mixed.join(data, quarterly, slower, self.aggregation), self.n_factors
        check_usable(panel, (r + 2) * (self.lags + 1) + 1)
        warn_of_faults(panel, r + 2)
        structure = structure_of(panel, "Collapsed dynamic factor model", r, self.standardize)
        i = panel.position(self.target, "target")
        engine = fit_collapsed(structure, i, self.lags, self.means, max_iter)
        faults = engine.convergence.faults()
        return reported(CollapsedResult(engine), faults)


@dataclass(frozen=True)
class FAVAR:
    """A VAR in principal components and observed series (Bernanke, Boivin and Eliasz, 2005).

    Parameters
    ----------
    observed : series name, or list of them
        Series that are factors themselves, such as a policy rate. They come last.
    n_factors : int
        The number of unobserved factors.
    lags : int
    slow : list of series, optional
        Series that do not respond to the observed ones' shocks within the period. Their components
        clear the factors of that response, which identifies the shocks.
    standardize, means
        As in `EM`.
    """

    observed: Names
    _: KW_ONLY
    n_factors: int = 3
    lags: int = 1
    slow: Names | None = None
    standardize: bool = True
    means: str = "auto"

    def __post_init__(self) -> None:
        check.choice("means", self.means, means.CHOICES)
        check.count("n_factors", self.n_factors, 1)
        check.count("lags", self.lags, 1)
        settle_options(self)
        for name in ("observed", "slow")[: 1 + (self.slow is not None)]:
            names = tuple(as_names(getattr(self, name)))
            if not names or len(set(names)) < len(names):
                raise SpecificationError(f"{name} must name one or more different series.")
            object.__setattr__(self, name, names)
        if both := [name for name in as_names(self.slow or ()) if name in as_names(self.observed)]:
            raise SpecificationError(f"Series {listed(both)} cannot be both observed and slow.")

    def fit(self, data: Table) -> FAVARResult:
        """Estimate in two steps from (T, n) data, with NaN for missing cells."""
        observed, slow = as_names(self.observed), as_names(self.slow or ())
        count = self.n_factors + len(observed)
        model = TwoStep(count, lags=self.lags, standardize=self.standardize, means=self.means)
        plain = centred(set_up(model, panel := panel_of(as_frame(data)), "Factor-augmented VAR"))
        names = [*factor_names(self.n_factors), *map(str, observed)]
        if len(set(names)) < len(names):
            raise SpecificationError(
                f"Rename the observed series: the factors are {listed(names)}."
            )
        structure = FAVARStructure(
            **vars(replace(plain, factor_names=names)),
            observed=[panel.position(x, "observed") for x in observed],
            slow=[panel.position(x, "slow") for x in slow],
        )
        if slow:
            check_enough_series(self.n_factors, len(slow), "slow")
        engine = FAVAREngine(structure, favar_parameters(structure, 500))
        return reported(FAVARResult(engine))
