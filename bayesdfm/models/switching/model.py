"""The Markov-switching dynamic factor model."""

import re
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial

from bayesdfm import check
from bayesdfm.aliases import Aggregation, Lags, Name, Priors, Seed, Table
from bayesdfm.core.options import check_state_size, lagged_loadings, settle_options
from bayesdfm.core.results.base import reported
from bayesdfm.core.structure import factor_names
from bayesdfm.data import mixed
from bayesdfm.data.calendar.periods import periods_per_year
from bayesdfm.data.checks import check_usable
from bayesdfm.data.panel import Panel
from bayesdfm.errors import DataError, SpecificationError
from bayesdfm.models import fitting
from bayesdfm.models.fitting import Prepared
from bayesdfm.models.parts.mean import Mean
from bayesdfm.models.parts.structure import Parts
from bayesdfm.models.parts.tail import Tail, robust_moments
from bayesdfm.models.switching.engine import MLEngine, SampledEngine
from bayesdfm.models.switching.ml import maximise
from bayesdfm.models.switching.result import (
    SwitchingMLResult,
    SwitchingPosterior,
    SwitchingTwoStepResult,
    cycle_faults,
)
from bayesdfm.models.switching.start import choose_anchors
from bayesdfm.models.switching.structure import SwitchingStructure, fit_covariates
from bayesdfm.models.switching.two_step import two_step
from bayesdfm.sampling.options import Graph, Sampler

_MAX_STATE = 60


@dataclass(frozen=True)
class MarkovSwitchingDFM:
    """A factor model whose first factor switches between recession and expansion.

    The model is that of Chauvet (1998) and Kim and Nelson (1998), with Kim's (1994) approximate
    likelihood. The defaults suit growth rates of coincident indicators, 2020 included.

    Parameters
    ----------
    n_factors : int
        Factors after the first are independent autoregressions that do not switch.
    n_regimes : int
        Regimes are ordered by the factor's mean, lowest first.
    recession_regimes : int
        How many of the lowest regimes count as recession.
    switching : {"mean", "intercept"}
        Whether the factor jumps to its new mean, or moves there through its autoregression.
    switching_variance : bool
        Whether the variance of the factor's shock depends on the regime too.
    lags : int
        Order of the factors' autoregressions. These compete with the regimes for the same
        persistence, and on recent US data they win, so the default is none.
    loading_lags : int, or dict from series to int
        Lags of the factors that each series also loads on.
    idiosyncratic : str
        ``"white"``, ``"ar1"``, ``"ar2"`` and so on.
    local_mean_years : float or None
        Subtract each series' mean over this many preceding years. None uses a constant mean.
    outlier_threshold : float or None
        A period whose median absolute z-score is above this is scaled down to it.
    aggregation : {"growth", "average", "last"}, or dict from quarterly series to one
        As in `EM`.
    procyclical : series name, optional
        A series that falls in recessions. By default the series are taken to be procyclical on
        balance, and the one that moves most with their first principal component is used.
    priors : dict, optional
        From parameter names to functions ``f(name, dims)`` that make a PyMC variable, or to
        objects with ``create_variable(name)``. The names are in docs/switching.md.
    standardize : bool
        Centre and scale each series. The default priors assume it.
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
    local_mean_years: float | None = 10
    outlier_threshold: float | None = 3.0
    aggregation: Aggregation = "growth"
    procyclical: Name = None
    priors: Priors | None = None
    standardize: bool = True

    def __post_init__(self) -> None:
        check.count("n_factors", self.n_factors, 1)
        check.count("n_regimes", self.n_regimes, 2)
        check.count("recession_regimes", self.recession_regimes, 1, self.n_regimes - 1)
        check.choice("switching", self.switching, ["mean", "intercept"])
        check.count("lags", self.lags)
        if not re.fullmatch(r"white|ar[1-9]\d?", str(self.idiosyncratic)):
            raise SpecificationError(
                f"idiosyncratic must be 'white', 'ar1', 'ar2', ..., not {self.idiosyncratic!r}."
            )
        for name in ("local_mean_years", "outlier_threshold"):
            if getattr(self, name) is not None:
                check.between(name, getattr(self, name))
        check.flag("switching_variance", self.switching_variance)
        settle_options(self)

    def build(
        self, data: Table, *, quarterly: Table | None = None, covariates: Table | None = None
    ) -> Graph:
        """Return the plain PyMC model, to extend or sample. The arguments are those of `fit`."""
        return self._prepare(mixed.join(data, quarterly, self.aggregation), covariates).graph

    def fit(
        self,
        data: Table,
        *,
        quarterly: Table | None = None,
        covariates: Table | None = None,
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
            Quarterly series to go with monthly `data`. The fit spans the dates of both.
        covariates : DataFrame, shape (T, c), optional
            Their values in one period shift the odds of staying in each regime in the next.
        draws, tune, chains, thin, cores, target_accept, seed, progress
            As in `BayesianDFM.fit`.
        """
        sampler = Sampler(draws, tune, chains, cores, target_accept, progress, thin)
        panel = mixed.join(data, quarterly, self.aggregation)
        return fitting.sample(partial(self._prepare, covariates=covariates), panel, sampler, seed)

    def fit_ml(
        self,
        data: Table,
        *,
        quarterly: Table | None = None,
        covariates: Table | None = None,
        starts: int = 4,
        max_iter: int = 1000,
        seed: Seed = 0,
    ) -> SwitchingMLResult:
        """Maximise the same likelihood, without the priors.

        Parameters
        ----------
        data, quarterly, covariates, seed
            As in `fit`.
        starts : int
            The likelihood has several peaks: climb from this many points and keep the highest.
        max_iter : int
            The most quasi-Newton steps from each.
        """
        check.count("starts", starts, 1)
        check.count("max_iter", max_iter, 1)
        panel = mixed.join(data, quarterly, self.aggregation)
        structure = set_up(self, panel, covariates, "Maximum-likelihood")
        engine = MLEngine(structure, maximise(structure, starts, max_iter, check.seed(seed)))
        result = SwitchingMLResult(engine)
        return reported(result, engine.convergence.faults() + cycle_faults(result))

    def fit_two_step(
        self,
        data: Table,
        *,
        covariates: Table | None = None,
        starts: int = 4,
        max_iter: int = 1000,
        seed: Seed = 0,
    ) -> SwitchingTwoStepResult:
        """Fit a switching autoregression to the first principal component of a large panel.

        This is the estimator of Diebold and Rudebusch (1996), with Hamilton's filter. It takes the
        component as observed, so `idiosyncratic` plays no part. The arguments are those of
        `fit_ml`.
        """
        check.count("starts", starts, 1)
        check.count("max_iter", max_iter, 1)
        if self.n_factors > 1 or self.loading_lags:
            raise SpecificationError("fit_two_step needs n_factors=1 and loading_lags=0.")
        panel = mixed.join(data, None, self.aggregation, recognise=False)
        structure = set_up(replace(self, idiosyncratic="white"), panel, covariates, "Two-step")
        engine = two_step(structure, starts, max_iter, check.seed(seed))
        result = SwitchingTwoStepResult(engine)
        return reported(result, engine.convergence.faults() + cycle_faults(result))

    def _prepare(
        self, panel: Panel, covariates: Table | None
    ) -> Prepared[SwitchingStructure, SwitchingPosterior]:
        structure = set_up(self, panel, covariates, "Bayesian")
        from bayesdfm.models.switching.graph import build

        graph = build(structure, self.priors)
        return Prepared(structure, graph, SampledEngine, SwitchingPosterior, cycle_faults)


def set_up(
    model: MarkovSwitchingDFM, panel: Panel, covariates: Table | None, method: str
) -> SwitchingStructure:
    """Check a panel against a model's options, adjust the data, and fix the factors' signs."""
    r, n, years = model.n_factors, len(panel.columns), model.local_mean_years
    order = 0 if model.idiosyncratic == "white" else int(model.idiosyncratic[2:])
    check_usable(panel, 10 * model.n_regimes + model.lags + order)
    check_state_size(panel, r, model.lags, model.loading_lags, order, model.n_regimes**2)
    if r > 1 and n <= 2 * r:
        raise SpecificationError(
            f"n_factors={r} needs at least {2 * r + 1} series, and there are {n}."
        )
    window = None if years is None else max(2, round(years * periods_per_year(panel.index)))
    parts = Parts(Mean(window), Tail(*robust_moments(panel.values), model.outlier_threshold))
    moments = parts.moments(panel, model.standardize)
    first = None if model.procyclical is None else panel.position(model.procyclical, "procyclical")
    anchors = choose_anchors(parts.adjust(panel, moments).values, r, first)
    free = lagged_loadings(panel, model.loading_lags, r)
    for k in range(1, r):
        free[anchors[k], k + 1 : r] = 0  # fixes the rotation of the factors that do not switch
    structure = SwitchingStructure(
        panel=panel,
        title=f"{method} Markov-switching dynamic factor model",
        n_factors=r,
        factor_names=factor_names(r),
        mean=moments.mean,
        scale=moments.scale,
        standardize=model.standardize,
        parts=parts,
        n_regimes=model.n_regimes,
        recession_regimes=model.recession_regimes,
        switching=model.switching,
        switching_variance=model.switching_variance,
        lags=model.lags,
        loading_lags=free.shape[1] // r - 1,
        noise_order=order,
        anchors=anchors,
        free_loadings=free,
        covariates=fit_covariates(covariates, panel.index),
    )
    seen = structure.data().observations
    if seen.timeline.size.max() > max(_MAX_STATE, 2 * seen.size):
        series = panel.columns[seen.kind_series[seen.kind_lags[:, -1].argmax()]]
        raise DataError(
            f"Series '{series}' has too many gaps for noise of order {order}. "
            "Use idiosyncratic='ar1' or 'white', or drop it."
        )
    return structure
