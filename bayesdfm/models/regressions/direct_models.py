"""Models with one regression on principal components or proxies for each horizon."""

from dataclasses import KW_ONLY, dataclass

from bayesdfm import check
from bayesdfm.aliases import Date, Name, Names, Table
from bayesdfm.core.balanced import balanced
from bayesdfm.core.options import ignored, settle_options
from bayesdfm.core.results.base import reported
from bayesdfm.data.calendar.lookup import locate
from bayesdfm.data.frames import as_frame, as_names
from bayesdfm.errors import SpecificationError
from bayesdfm.models.regressions.direct import Design, Orders, candidates, fit_direct
from bayesdfm.models.regressions.indexes import Indexer, diffusion_indexer, three_pass_indexer
from bayesdfm.models.regressions.result import (
    DirectResult,
)


@dataclass(frozen=True)
class _Direct:
    target: Name
    _: KW_ONLY
    n_factors: int = 1
    own_lags: int = 6
    horizon: int = 12
    selection: str | None = "bic"
    standardize: bool = True
    exog: Names | None = None
    cumulate: bool = False
    break_date: Date | None = None
    fill: str = "expected"
    observed: Names | None = None
    cumulative: bool = False

    def __post_init__(self) -> None:
        check.count("n_factors", self.n_factors, 1)
        check.count("own_lags", self.own_lags)
        check.count("horizon", self.horizon, 1)
        check.choice("selection", self.selection, ["bic", None])
        check.flag("cumulate", self.cumulate)
        check.flag("cumulative", self.cumulative)
        for option in ("exog", "observed"):
            if (names := getattr(self, option)) is not None:
                object.__setattr__(self, option, tuple(dict.fromkeys(as_names(names))))
        settle_options(self)

    def _fit(self, data: Table, title: str, indexer: Indexer, sizes: list[Orders]) -> DirectResult:
        named = dict.fromkeys(as_names(self.observed or ()), "observed")
        named |= dict.fromkeys(as_names(self.exog or ()), "exog")
        structure = balanced(
            data, title, {"n_factors": self.n_factors}, "fill", self.standardize, self.fill
        )
        panel, date = structure.panel, self.break_date
        regressors = [panel.position(name, option) for name, option in named.items()]
        first = 0 if date is None else locate(panel.index, date, "break_date")
        design = Design(regressors, self.cumulate or self.cumulative, first)
        state = fit_direct(structure, self.target, self.horizon, indexer, sizes, design)
        return reported(DirectResult(state))


@dataclass(frozen=True, kw_only=True)
class DiffusionIndex(_Direct):
    """Regress a series' future on principal components (Stock and Watson, 2002).

    The predictors are all the other series. Intervals are those of Bai and Ng (2006), and allow
    for estimated factors and coefficients, and for gaps in the last period.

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
    exog : list of series, optional
        Predictors that enter every equation with their latest release, and not the factors.
    cumulate : bool
        Each equation predicts the target's sum up to its horizon, such as growth over h periods.
    break_date : date, optional
        Fit the equations from this date on, the factors on all periods (Stock and Watson, 2009).
    fill : str
        As in `PCA`.
    observed, cumulative
        Other names for `exog` and `cumulate`.

    References
    ----------
    - Stock and Watson (2002), Macroeconomic forecasting using diffusion indexes, JBES 20, 147.
    - Bai and Ng (2006), Econometrica 74, 1133.
    - Bai and Ng (2008), Forecasting economic time series using targeted predictors, J. Econometrics
      146, 304.

    Examples
    --------
    >>> X = bd.remove_outliers(bd.datasets.fred_md().loc["1985":"2019"])
    >>> fit = bd.DiffusionIndex("UNRATE", horizon=2).fit(X)
    >>> print(f"{fit.forecast(1).mean.iloc[0, 0]:.2f} points")
    -0.02 points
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
        for name, how in [("threshold", "hard"), ("n_predictors", "soft")]:
            if self.targeting != how:
                ignored(self, f"without targeting='{how}'", name)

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
    target, own_lags, horizon, standardize, exog, cumulate, break_date, fill
        As in `DiffusionIndex`.
    n_factors : int
        The number of automatic proxies: the target's future, then each fit's residual.
    selection : {"bic", None}
        How to choose the number of the target's own lags.
    proxies : list of series, optional
        Series to use as the proxies, one for each factor.
    constant : bool, optional
        Whether each period's regression has one, as in the paper. That takes out whatever moves all
        predictors alike, so by default there is none where that is over half of their slopes.

    References
    ----------
    - Kelly and Pruitt (2015), The three-pass regression filter, J. Econometrics 186, 294.

    Examples
    --------
    >>> X = bd.remove_outliers(bd.datasets.fred_md().loc["1985":"2019"])
    >>> fit = bd.ThreePassFilter("UNRATE", horizon=2).fit(X)
    >>> fit.forecast(2).mean.shape
    (2, 1)
    """

    proxies: Names | None = None
    constant: bool | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check.choice("constant", self.constant, [None, True, False])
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
        indexer = three_pass_indexer(self.n_factors, named, self.constant)
        return self._fit(data, "Three-pass regression filter", indexer, sizes)
