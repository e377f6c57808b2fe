"""The Markov-switching dynamic factor model."""

from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from bayesdfm import check
from bayesdfm.aliases import Aggregation, Lags, Name, Names, Priors, Seed, Table, Tables
from bayesdfm.core.options import ignored, noise_order, settle_options
from bayesdfm.core.results.base import reported
from bayesdfm.data import mixed
from bayesdfm.data.frames import as_frame, as_names
from bayesdfm.data.panel import Panel, panel_of
from bayesdfm.errors import FitWarning, SpecificationError, quietly, warn
from bayesdfm.internals.ahead import compile_ahead
from bayesdfm.models import fitting
from bayesdfm.models.fitting import Prepared
from bayesdfm.models.switching.choice import AnyStructure
from bayesdfm.models.switching.cycle.structure import CycleStructure
from bayesdfm.models.switching.engine import MLEngine, SampledEngine
from bayesdfm.models.switching.ml import maximise, search_for
from bayesdfm.models.switching.result import (
    SwitchingMLResult,
    SwitchingPosterior,
    SwitchingResult,
    SwitchingTwoStepResult,
)
from bayesdfm.models.switching.setup import (
    MOST_SERIES,
    Inputs,
    is_wide,
    set_up_cycle,
    set_up_textbook,
)
from bayesdfm.models.switching.two_step import two_step
from bayesdfm.models.switching.verdict import regime_faults
from bayesdfm.models.switching.wide.structure import WideStructure
from bayesdfm.primitives.components.stock_watson import FILLS
from bayesdfm.primitives.regimes.cycle import cycle_loglikelihood
from bayesdfm.primitives.regimes.kim import kim_filter
from bayesdfm.primitives.regimes.kim_gradient import kim_gradient
from bayesdfm.sampling.options import Graph, Sampler

_AUTO, _CYCLE, _TEXTBOOK = "auto", "business-cycle", "textbook"
# The values that the business-cycle model takes. Any other asks for the textbook model.
_CYCLE_TAKES: dict[str, tuple[object, ...]] = {
    "variant": (None, _CYCLE),
    "local_mean_years": (_AUTO,),
    "outlier_threshold": (_AUTO,),
    "n_factors": (1,),
    "n_regimes": (2,),
    "switching": ("mean",),
    "switching_variance": (False,),
    "lags": (0,),
    "loading_lags": (0, {}),
    "idiosyncratic": ("white", "ar1"),
    "standardize": (True,),
    "duration_dependence": (False,),
    "second_factor": (None,),
    "switching_loadings": (False,),
    "switching_ar": (False,),
}


@dataclass(frozen=True)
class MarkovSwitchingDFM:
    """A factor model whose first factor switches between recession and expansion.

    The default suits growth rates of any economy's coincident indicators, 2020 included. It has fat
    tails, a drifting mean, recessions of several depths, and Hamilton's (1989) exact likelihood.

    The textbook model is that of Chauvet (1998) and Kim and Nelson (1998), with Kim's (1994)
    approximate likelihood, on adjusted data. ``variant="textbook"`` chooses it.

    Parameters
    ----------
    n_factors : int
        Factors after the first are independent autoregressions that do not switch.
    trend : bool, optional
        Whether each series' mean drifts slowly. By default it does.
    fat_tails : bool, optional
        Whether whole periods and single cells may be extreme, and the economy may collapse or
        rebound. By default they may. The textbook model takes True for neither of these.
    n_regimes : int
        Regimes are ordered by the factor's mean, lowest first.
    recession_regimes : int
        How many of the lowest regimes count as recession.
    switching : {"mean", "intercept"}
        Whether the factor jumps to its new mean, or moves there through its autoregression.
    switching_variance : bool
        Whether the variance of the factor's shock depends on the regime too.
    switching_loadings, switching_ar : bool
        Whether the loadings on that factor, or its autoregression, differ in recessions. The
        result's `regime_loadings` and `regime_ar` have them; `loadings` are those of expansions.
    lags : int
        Order of the factors' autoregressions. These compete with the regimes for the same
        persistence, and on recent US data they win, so the default is none.
    loading_lags : int, or dict from series to int
        Lags of the factors that each series also loads on.
    idiosyncratic : str
        ``"white"``, ``"ar1"``, ``"ar2"`` and so on.
    local_mean_years : float, None or "auto"
        Subtract each series' mean over this many preceding years. None uses a constant mean.
        In the textbook model "auto" is 10, or None with ``trend=False``.
    outlier_threshold : float, None or "auto"
        A period whose median absolute z-score is above this is scaled down to it. In the textbook
        model "auto" is 3, or None with ``fat_tails=False``.
    aggregation : str or dict
        As in `EM`. Only the textbook model takes year-on-year rates.
    procyclical, countercyclical : series name, optional
        A series that falls in recessions, or one that rises. In a wide panel it stands for the
        cycle. By default the series are taken to be procyclical on balance.
    screening : bool, optional
        Model indexes of those series that move with the cycle, and leave out the rest. By default
        that is done from ten series on. See the result's `series_used`.
    priors : dict, optional
        From parameter names to functions ``f(name, dims)`` that make a PyMC variable, or to
        objects with ``create_variable(name)``. The names are in docs/switching.md.
    standardize : bool
        Centre and scale each series. The default priors assume it.
    means : {"auto", "regression", "sample"}
        By default the mean of a series with under ten years of data, in a longer panel, is
        corrected for the state of the economy in those years. "sample" takes it as it is, and
        "regression" corrects it without allowing for noise in the measure of that state.
    duration_dependence : bool
        Let the odds that a regime ends change with its age (Kim and Nelson, 1998).
    second_factor : list of series, optional
        These load on a second factor alone, and the others on the first. It has two regimes of its
        own, whose low one shifts the odds of the first's (Chauvet and Senyuz, 2016).
    variant : {"business-cycle", "textbook"}, optional
        Without it, the textbook model is taken with a warning for over 250 unscreened series, or if
        an option needs it: `local_mean_years`, `outlier_threshold`, more factors, regimes or lags,
        anything else that switches, duration dependence, or ``standardize=False``.

    Notes
    -----
    Screening takes these steps.

    1. Each series is averaged over 13 months, around its mean over twelve years. Levels, whose
       autocorrelation over a quarter is above 0.8, are left out.
    2. The cycle is that of a series named as `procyclical` or `countercyclical`, or else of GDP.
       Without either, it is what most series share, with near copies counted once. GDP is the only
       slower rate of growth, or the one with "gdp" in its name.
    3. A series counts if it correlates with the cycle beyond 0.45 (GDP's) or 0.55 (any other). A
       short one must show more. At least three count.
    4. Its weight is that correlation, over the number of series whose monthly changes are much like
       its own. So a total and its parts share one weight.
    5. With GDP, they make one index, which is modelled beside GDP. Without it they make two to six,
       of series that move alike.

    An index averages the cells that a period has, unless those are under a third of its usual
    weight.

    With GDP the expected fall, in slow variations, is 2.8 times its mean over its slow variation,
    from 2 to 3.2; below 2.9, GDP has no `pass_through` in a screened panel. That applies to a few
    series too, in samples of up to 30 years. A screened panel without GDP takes 2.7 with 25 years,
    rising to 3.2 with 45.

    Beside the warnings that the manual lists, a fit warns if:

    - it dates a recession in under eight years of data;
    - GDP grows in its recessions, by more than a third of its usual rate;
    - with neither GDP nor a named series, most of the weight is on series named like prices or
      interest rates, or the series rise more sharply than they fall and do not grow;
    - with `switching_variance`, the regimes differ more in volatility than in growth.

    With `duration_dependence=True` a regime passes at random through three phases, five times as
    fast as it would end in the middle one. Each phase adds `duration_effect` to the log odds of
    ending; `stay` is that of the middle one. `hazards` gives the resulting chance of ending at each
    age. With no dependence, twice the gain in log-likelihood is about chi-squared with two degrees
    of freedom. Kim and Nelson count the age exactly, which would take hundreds of states here.

    `second_factor` names series, such as yield spreads, that load on a second factor alone. Its
    intercept switches between two regimes of its own. While that chain is low, `second_effect` is
    added to the log odds that the first stays in its regime: a negative value for expansions says
    that it leads recessions. The factors' own shocks and autoregressions are independent.

    References
    ----------
    - Hamilton (1989), A new approach to the economic analysis of nonstationary time series and the
      business cycle, Econometrica, 357.
    - Kim (1994), Dynamic linear models with Markov-switching, J. Econometrics 60, 1.
    - Chauvet (1998), An econometric characterization of business cycle dynamics with factor
      structure and regime switching, International Economic Review, 969.
    - Kim and Nelson (1998), Business cycle turning points, a new coincident index, and tests of
      duration dependence, REStat 80, 188.
    - Chauvet and Senyuz (2016), A dynamic factor model of the yield curve components as a predictor
      of the economy, Int. J. Forecasting 32, 324.
    - Diebold and Rudebusch (1996), Measuring business cycles: a modern perspective, REStat, 67.

    Examples
    --------
    >>> data = bd.datasets.us_coincident().loc["1985":"2019"]
    >>> fit = bd.MarkovSwitchingDFM().fit(data, seed=1, progress=False)
    >>> fit.turning_points()["peak"].dt.year.tolist()
    [1990, 2000, 2007]
    """

    n_factors: int = 1
    _: KW_ONLY
    n_regimes: int = 2
    recession_regimes: int = 1
    switching: str = "mean"
    switching_variance: bool = False
    lags: int = 0
    loading_lags: Lags = 0
    idiosyncratic: str = "ar1"
    local_mean_years: float | Literal["auto"] | None = "auto"
    outlier_threshold: float | Literal["auto"] | None = "auto"
    aggregation: Aggregation = "growth"
    procyclical: Name = None
    priors: Priors | None = None
    standardize: bool = True
    trend: bool | None = None
    fat_tails: bool | None = None
    means: str = "auto"
    duration_dependence: bool = False
    second_factor: Names | None = None
    variant: str | None = None
    screening: bool | None = None
    countercyclical: Name = None
    switching_loadings: bool = False
    switching_ar: bool = False

    def __post_init__(self) -> None:
        check.count("n_factors", self.n_factors, 1)
        check.count("n_regimes", self.n_regimes, 2)
        check.count("recession_regimes", self.recession_regimes, 1, self.n_regimes - 1)
        check.choice("switching", self.switching, ["mean", "intercept"])
        check.count("lags", self.lags)
        noise_order(self.idiosyncratic)
        for name in ("local_mean_years", "outlier_threshold"):
            if getattr(self, name) not in (None, _AUTO):
                check.between(name, getattr(self, name))
        check.choice("means", self.means, ["auto", "regression", "sample"])
        for name in ("switching_variance", "switching_loadings", "switching_ar"):
            check.flag(name, getattr(self, name))
        check.count("With switching_ar, lags", self.lags, int(self.switching_ar))
        check.flag("duration_dependence", self.duration_dependence)
        if second := self.second_factor is not None:
            object.__setattr__(self, "second_factor", tuple(as_names(self.second_factor)))
            check.count("With second_factor, n_factors", self.n_factors, 1, 2)
        if (extended := second + self.duration_dependence) > 1 or (extended and self.n_regimes > 2):
            raise SpecificationError(
                "duration_dependence and second_factor need n_regimes=2, and exclude each other."
            )
        settle_options(self, but=["means"])
        if self.procyclical is not None and self.countercyclical is not None:
            raise SpecificationError("Name a series as procyclical or countercyclical, not both.")
        for name in ("trend", "fat_tails", "screening"):
            check.choice(name, getattr(self, name), [None, True, False])
        check.choice("variant", self.variant, [None, _CYCLE, _TEXTBOOK])
        if cause := self._textbook_cause():
            self._check_textbook(cause)

    def build(
        self,
        data: Table,
        *,
        quarterly: Table | None = None,
        slower: Tables | None = None,
        covariates: Table | None = None,
        exog: Table | None = None,
        leading: Table | None = None,
    ) -> Graph:
        """Return the plain PyMC model, to extend or sample. The arguments are those of `fit`."""
        return self._prepare(
            mixed.join(data, quarterly, slower, self.aggregation), Inputs(covariates, exog, leading)
        ).graph

    def fit(
        self,
        data: Table,
        *,
        quarterly: Table | None = None,
        slower: Tables | None = None,
        covariates: Table | None = None,
        exog: Table | None = None,
        leading: Table | None = None,
        draws: int = 1000,
        tune: int = 300,
        chains: int = 4,
        thin: int | None = None,
        cores: int | None = None,
        target_accept: float = 0.8,
        seed: Seed = None,
        progress: bool = True,
    ) -> SwitchingPosterior:
        """Sample the posterior with NUTS.

        Parameters
        ----------
        data : DataFrame, shape (T, n)
            Stationary series, with NaN for missing cells. Rows without dates count as months.
        quarterly : DataFrame, optional
            Quarterly series to go with faster `data`. The fit spans the dates of both.
        slower : list of DataFrames, optional
            Series of any slower frequencies, as in `EM.fit`.
        covariates : DataFrame, shape (T, c), optional
            Their values in one period shift the odds of staying in each regime in the next.
        exog : DataFrame, optional
            Regressors in every series' equation, as in `EM.fit`. Their effects come from robust
            regressions before the fit, and are then taken as known.
        leading : DataFrame or Series, optional
            Indicators such as a yield spread. The mean of each, from 3 to 14 months earlier, moves
            the odds of entering a recession. They may start late. Not for the textbook model.
        draws, tune, chains, thin, cores, target_accept, seed, progress
            As in `BayesianDFM.fit`.
        """
        sampler = Sampler(draws, tune, chains, cores, target_accept, progress, thin, "nuts")
        panel = mixed.join(data, quarterly, slower, self.aggregation)
        return fitting.sample(
            partial(self._prepare, inputs=Inputs(covariates, exog, leading)), panel, sampler, seed
        )

    def fit_laplace(
        self,
        data: Table,
        *,
        quarterly: Table | None = None,
        slower: Tables | None = None,
        covariates: Table | None = None,
        exog: Table | None = None,
        leading: Table | None = None,
        draws: int = 200,
        seed: Seed = 0,
    ) -> SwitchingPosterior:
        """Draw from a normal approximation at the posterior's mode, in seconds; for backtests.

        The result says that it is approximate. The arguments are those of `fit`.
        """
        panel = mixed.join(data, quarterly, slower, self.aggregation)
        return fitting.laplace(
            partial(self._prepare, inputs=Inputs(covariates, exog, leading)), panel, draws, seed
        )

    def fit_ml(
        self,
        data: Table,
        *,
        quarterly: Table | None = None,
        slower: Tables | None = None,
        covariates: Table | None = None,
        exog: Table | None = None,
        leading: Table | None = None,
        starts: int = 4,
        max_iter: int = 1000,
        seed: Seed = 0,
    ) -> SwitchingMLResult:
        """Maximise the same likelihood, without the priors.

        In the default model the size of a recession is kept close to its prior mean, since the free
        maximum is seldom a business cycle. `fit_laplace` dates recessions better.

        Parameters
        ----------
        data, quarterly, slower, covariates, exog, leading, seed
            As in `fit`.
        starts : int
            The likelihood has several peaks: climb from this many points, and keep the highest
            that is a business cycle. If none is, up to twice as many more are tried.
        max_iter : int
            The most quasi-Newton steps from each.

        Notes
        -----
        `fit_ml` keeps `loadings`, `expansion_mean`, `regime_gap` and `inertia` within half a prior
        standard deviation of their means. Among its starts it takes the highest peak that is a
        business cycle.
        """
        check.count("starts", starts, 1)
        check.count("max_iter", max_iter, 1)
        ignored(self, "on fit_ml", "priors")
        panel = mixed.join(data, quarterly, slower, self.aggregation)
        inputs = Inputs(covariates, exog, leading)
        structure = self._set_up(panel, inputs, "Maximum-likelihood")
        core = structure.core if isinstance(structure, WideStructure) else structure
        estimate = maximise(core, search_for(core), starts, max_iter, check.seed(seed))
        if exog is not None and core is structure:  # state it on the scale of the data as given
            with quietly():
                plain = self._set_up(panel, inputs._replace(exog=None), "")
            counts = (~np.isnan(structure.values())).sum(axis=0)
            estimate = estimate.raised(counts @ np.log(plain.scale / structure.scale))
        engine = MLEngine(structure, estimate)
        result = SwitchingMLResult(engine)
        return reported(result, estimate.faults() + self._faults(result))

    def fit_two_step(
        self,
        data: Table,
        *,
        covariates: Table | None = None,
        exog: Table | None = None,
        starts: int = 4,
        max_iter: int = 1000,
        seed: Seed = 0,
        fill: str = "expected",
    ) -> SwitchingTwoStepResult:
        """Fit a switching autoregression to the first principal component of a large panel.

        This is the estimator of Diebold and Rudebusch (1996), with Hamilton's filter. It takes the
        component as observed, so `idiosyncratic` plays no part, and it adjusts the data as the
        textbook model does. The arguments are those of `fit_ml`, and `fill` is as in `PCA`.
        """
        check.choice("fill", fill, FILLS)
        check.count("starts", starts, 1)
        check.count("max_iter", max_iter, 1)
        if self.n_factors > 1 or self.loading_lags or self.second_factor is not None:
            raise SpecificationError("fit_two_step needs n_factors=1 and loading_lags=0.")
        if self.switching_loadings:
            raise SpecificationError("One component has one set of loadings. Use fit_ml.")
        self._check_textbook("fit_two_step")
        ignored(self, "on fit_two_step", "priors", "aggregation")
        if self.idiosyncratic != "white":
            ignored(self, "on fit_two_step", "idiosyncratic")
        panel = panel_of(as_frame(data))
        white = replace(self, idiosyncratic="white")
        structure = set_up_textbook(white, panel, covariates, "Two-step", exog)
        engine = two_step(structure, starts, max_iter, check.seed(seed), fill)
        result = SwitchingTwoStepResult(engine)
        return reported(result, engine.estimate.faults() + self._faults(result))

    def _textbook_cause(self) -> str:
        """Return an argument that asks for the textbook model, if any does."""
        names = [name for name, taken in _CYCLE_TAKES.items() if getattr(self, name) not in taken]
        return f"{names[0]}={getattr(self, names[0])!r}" if names else ""

    def _check_textbook(self, cause: str) -> None:
        if self.screening:
            raise SpecificationError(
                f"screening=True cannot go with {cause}, which takes the textbook model."
            )
        if self.variant == _CYCLE:
            raise SpecificationError(
                f"variant='{_CYCLE}' cannot go with {cause}, which only the textbook model has."
            )
        for name, other in [("trend", "local_mean_years"), ("fat_tails", "outlier_threshold")]:
            if getattr(self, name):
                raise SpecificationError(
                    f"{name}=True cannot go with {cause}, which takes the textbook model. Leave "
                    f"out one of them; in that model {other} does the work of {name}."
                )

    def _faults(self, result: SwitchingResult) -> list[str]:
        return regime_faults(result, self.procyclical is None and self.countercyclical is None)

    def _set_up(self, panel: Panel, inputs: Inputs, method: str) -> AnyStructure:
        cause, n = self._textbook_cause(), len(panel.columns)
        free = (self.variant, self.trend, self.fat_tails) == (None, None, None)
        if n > MOST_SERIES and free and not is_wide(self, panel):
            cause = cause or f"a panel of {n} series, over {MOST_SERIES},"
        if not cause:
            compile_ahead(cycle_loglikelihood)
            return set_up_cycle(self, panel, inputs, method)
        if inputs.leading is not None:
            raise SpecificationError(
                f"leading cannot go with {cause}, which takes the textbook model. Use covariates."
            )
        if self.variant is None:
            warn(
                f"This is the textbook model, not the default business-cycle one: {cause} chose "
                f"it. If you mean that, pass variant='{_TEXTBOOK}'.",
                FitWarning,
            )
        compile_ahead(kim_gradient, kim_filter)
        return set_up_textbook(self, panel, inputs.covariates, method, inputs.exog)

    def _prepare(self, panel: Panel, inputs: Inputs) -> Prepared[AnyStructure, SwitchingPosterior]:
        structure = self._set_up(panel, inputs, "Bayesian")
        from bayesdfm.models.switching.cycle import graph as cycle
        from bayesdfm.models.switching.textbook import graph as textbook

        rest = SampledEngine, SwitchingPosterior, self._faults
        core = structure.core if isinstance(structure, WideStructure) else structure
        if isinstance(core, CycleStructure):
            return Prepared(structure, cycle.build(core, self.priors), *rest, cycle.with_one_sign)
        return Prepared(structure, textbook.build(core, self.priors), *rest)
