"""Models that tie a target, or observed series, to factors with a VAR of their own."""

from dataclasses import KW_ONLY, dataclass, replace

from bayesdfm import check, limits
from bayesdfm.aliases import Aggregation, Name, Names, Table, Tables
from bayesdfm.core.options import settle_options
from bayesdfm.core.results.base import reported
from bayesdfm.core.structure import factor_names, structure_of
from bayesdfm.data import mixed
from bayesdfm.data.checks.faults import warn_of_faults
from bayesdfm.data.checks.usable import check_enough_series, check_usable
from bayesdfm.data.frames import as_frame, as_names
from bayesdfm.data.panel import panel_of
from bayesdfm.data.transforms import remove_outliers
from bayesdfm.errors import SpecificationError, listed
from bayesdfm.models.linear.engine import estimate
from bayesdfm.models.linear.estimators.two_step import centred, two_step_parameters
from bayesdfm.models.linear.model import TwoStep, set_up
from bayesdfm.models.regressions.bridge import fit_bridge
from bayesdfm.models.regressions.collapsed import fit_collapsed
from bayesdfm.models.regressions.favar import FAVAREngine, favar_parameters
from bayesdfm.models.regressions.midas import Shape, fit_midas
from bayesdfm.models.regressions.result import (
    BridgeResult,
    CollapsedResult,
    FAVARResult,
    MIDASResult,
    RidgeResult,
)
from bayesdfm.models.regressions.ridge import with_equations
from bayesdfm.models.regressions.structure import FAVARStructure
from bayesdfm.primitives.components.stock_watson import Rounds


@dataclass(frozen=True)
class BridgeEquation:
    """Regress quarterly series on monthly two-step factors (Giannone, Reichlin and Small, 2008).

    The quarterly series do not inform the factors. The other parameters are those of `EM`.

    Parameters
    ----------
    regressors : {"factors", "indicators"}
        With the second, each slower series is a ridge regression on all the faster ones, whose gaps
        EM fills. Slopes keep their correlations' signs, and old and wild periods count for less.

    Notes
    -----
    The regression on indicators is a ridge whose slopes keep their correlations' signs, with a
    half-life of ten years, wild quarters discounted, and Student-t errors.

    References
    ----------
    - Giannone, Reichlin and Small (2008), Nowcasting: the real-time informational content of
      macroeconomic data, J. Monetary Economics 55, 665.

    Examples
    --------
    >>> X = bd.datasets.us_indicators().loc["1985":"2019"]
    >>> gdp = bd.datasets.us_gdp().loc["1985":"2019Q3"]
    >>> fit = bd.BridgeEquation(n_factors=2).fit(X, quarterly=gdp)
    >>> print(f"{fit.nowcast().mean.iloc[-1]:.1f}% on the quarter")
    0.4% on the quarter
    """

    n_factors: int = 1
    _: KW_ONLY
    lags: int = 1
    n_shocks: int | None = None
    aggregation: Aggregation = "growth"
    standardize: bool = True
    means: str = "auto"
    fill: str = "expected"
    regressors: str = "factors"

    def __post_init__(self) -> None:
        check.choice("regressors", self.regressors, ["factors", "indicators"])
        object.__setattr__(self, "aggregation", self._monthly().aggregation)

    def _monthly(self) -> TwoStep:
        return TwoStep(**{name: x for name, x in vars(self).items() if name != "regressors"})

    def fit(
        self, data: Table, *, quarterly: Table | None = None, slower: Tables | None = None
    ) -> BridgeResult | RidgeResult:
        """Estimate the model from `data` and the slower series, as in `EM.fit`."""
        panel = mixed.join(data, quarterly, slower, self.aggregation)
        if not panel.indirect:
            raise SpecificationError(
                "A bridge equation needs quarterly series: pass quarterly= or slower=."
            )
        if self.regressors == "factors":
            engine = fit_bridge(centred(set_up(self._monthly(), panel, "Bridge equation")))
            return reported(BridgeResult(engine))
        calm = panel.holding(remove_outliers(panel.frame()).to_numpy())
        plain = centred(set_up(self._monthly(), calm, "Ridge bridge equation"))
        filler = estimate(plain, two_step_parameters(plain, Rounds.START), max_iter=2000, tol=1e-7)
        return reported(RidgeResult(with_equations(filler, panel)), filler.convergence.faults())


@dataclass(frozen=True)
class FactorMIDAS:
    """Regress a slower series on lags of faster factors (Marcellino and Schumacher, 2010).

    The factors are those of `TwoStep` on the series of the data's own frequency, so a ragged edge
    counts as far as it goes. Intervals allow for estimated coefficients, and for what gaps leave
    unknown of the latest factors.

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
    fill : str
        As in `PCA`.
    switching : bool
        Let the constant switch between recession and expansion (Bessec and Bouabdallah, 2015). The
        result then has a `recession_probability` too.

    Notes
    -----
    With `switching`, in this package's variant, the lags' weights are those of the linear equation,
    errors are Student-t, and the factors' own mean switches too, so that a quarter's months bear on
    its regime.

    References
    ----------
    - Marcellino and Schumacher (2010), Factor MIDAS for nowcasting and forecasting with ragged-edge
      data, Oxford Bulletin 72, 518.
    - Bessec and Bouabdallah (2015), for `switching`.

    Examples
    --------
    >>> X = bd.datasets.us_indicators().loc["1985":"2019"]
    >>> gdp = bd.datasets.us_gdp().loc["1985":"2019Q3"]
    >>> fit = bd.FactorMIDAS("GDPC1").fit(X, quarterly=gdp)
    >>> print(f"{fit.nowcast().mean.iloc[-1]:.1f}% on the quarter")
    0.3% on the quarter
    """

    target: Name
    _: KW_ONLY
    n_factors: int = 1
    lags: int | None = None
    weights: str = "almon"
    own_lags: int = 1
    horizon: int = 4
    standardize: bool = True
    fill: str = "expected"
    switching: bool = False

    def __post_init__(self) -> None:
        check.flag("switching", self.switching)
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
        structure = structure_of(
            panel, "Factor-MIDAS", self.n_factors, self.standardize, fill=self.fill
        )
        lags = self.lags or round(2 * panel.lengths[i])
        shape = Shape(lags, self.own_lags, self.weights == "almon", self.horizon, self.switching)
        state, converged = fit_midas(structure, i, shape)
        faults = [] if converged else ["The regimes did not converge. The data may have none."]
        return reported(MIDASResult(state), faults)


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
    aggregation, standardize, means, fill
        As in `EM`.

    References
    ----------
    - Bräuning and Koopman (2014), Forecasting macroeconomic variables using collapsed dynamic
      factor analysis, Int. J. Forecasting 30, 572.

    Examples
    --------
    >>> X = bd.datasets.us_indicators().loc["1985":"2019"]
    >>> gdp = bd.datasets.us_gdp().loc["1985":"2019Q3"]
    >>> fit = bd.CollapsedDFM("GDPC1").fit(X, quarterly=gdp)
    >>> print(f"{fit.nowcast().mean.iloc[-1]:.1f}% on the quarter")
    0.4% on the quarter
    """

    target: Name
    _: KW_ONLY
    n_factors: int = 2
    lags: int = 2
    aggregation: str = "growth"
    standardize: bool = True
    means: str = "auto"
    fill: str = "expected"

    def __post_init__(self) -> None:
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
        structure = structure_of(
            panel, "Collapsed dynamic factor model", r, self.standardize, fill=self.fill
        )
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
    standardize, means, fill
        As in `EM`.

    References
    ----------
    - Bernanke, Boivin and Eliasz (2005), Measuring the effects of monetary policy: a factor-
      augmented vector autoregressive approach.

    Examples
    --------
    >>> X = bd.datasets.us_indicators().loc["1985":"2019"]
    >>> fit = bd.FAVAR("UNRATE", n_factors=2, lags=2).fit(X)
    >>> fit.factors.columns.tolist()
    ['F1', 'F2', 'UNRATE']
    """

    observed: Names
    _: KW_ONLY
    n_factors: int = 3
    lags: int = 1
    slow: Names | None = None
    standardize: bool = True
    means: str = "auto"
    fill: str = "expected"

    def __post_init__(self) -> None:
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
        model = TwoStep(
            count, lags=self.lags, standardize=self.standardize, means=self.means, fill=self.fill
        )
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
        engine = FAVAREngine(structure, favar_parameters(structure, Rounds.TWO_STEP))
        return reported(FAVARResult(engine))
