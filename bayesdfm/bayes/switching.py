"""The Markov-switching dynamic factor model."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import KW_ONLY, asdict, dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesdfm import limits
from bayesdfm.data import mixed
from bayesdfm.data.panel import as_frame, as_panel
from bayesdfm.errors import (
    SpecificationError,
    check_between,
    check_choice,
    check_count,
    check_flag,
    settle_seed,
)
from bayesdfm.frequentist.structure import check_loading_lags, state_size
from bayesdfm.frequentist.switching_ml import maximise
from bayesdfm.frequentist.switching_start import set_up
from bayesdfm.frequentist.switching_two_step import two_step
from bayesdfm.results.posterior import sampling_faults
from bayesdfm.results.switching import cycle_faults
from bayesdfm.results.switching_fits import (
    SwitchingMLResult,
    SwitchingPosterior,
    SwitchingTwoStepResult,
)
from bayesdfm.results.switching_setup import SwitchingSetup
from bayesdfm.sampling.options import Sampler
from bayesdfm.sampling.priors import check_priors

if TYPE_CHECKING:
    import pymc as pm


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
    loading_lags: int | Mapping[Any, int] = 0
    idiosyncratic: str = "ar1"
    local_mean_years: float | None = 10
    outlier_threshold: float | None = 3.0
    aggregation: str | Mapping[Any, str] = "growth"
    procyclical: Any = None
    priors: Mapping[str, Any] | None = None
    standardize: bool = True

    def __post_init__(self) -> None:
        check_count("n_factors", self.n_factors, 1)
        check_count("n_regimes", self.n_regimes, 2)
        check_count("recession_regimes", self.recession_regimes, 1, self.n_regimes - 1)
        check_choice("switching", self.switching, ["mean", "intercept"])
        check_count("lags", self.lags)
        check_loading_lags(self.loading_lags)
        mixed.check_aggregation(self.aggregation)
        if not re.fullmatch(r"white|ar[1-9]\d?", str(self.idiosyncratic)):
            raise SpecificationError(
                f"idiosyncratic must be 'white', 'ar1', 'ar2', ..., not {self.idiosyncratic!r}."
            )
        for name in ("local_mean_years", "outlier_threshold"):
            if getattr(self, name) is not None:
                check_between(name, getattr(self, name))
        for name in ("switching_variance", "standardize"):
            check_flag(name, getattr(self, name))
        for name in ("loading_lags", "aggregation", "priors"):
            if isinstance(getattr(self, name), Mapping):
                object.__setattr__(self, name, dict(getattr(self, name)))

    def build(self, data: Any, *, quarterly: Any = None, covariates: Any = None) -> pm.Model:
        """Return the plain PyMC model, to extend or sample. The arguments are those of `fit`."""
        return self._graph(self._set_up(data, quarterly, covariates, "Bayesian"))

    def fit(
        self,
        data: Any,
        *,
        quarterly: Any = None,
        covariates: Any = None,
        draws: int = 1000,
        tune: int = 300,
        chains: int = 4,
        thin: int | None = None,
        cores: int | None = None,
        target_accept: float = 0.8,
        seed: int | np.random.Generator | None = None,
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
        draws, tune, chains : int
            Draws kept and draws spent on tuning, in each of the chains.
        thin : int, optional
            Iterations per draw kept. By default one, and more if 2,000 draws do not converge.
        cores : int, optional
            Chains run at once; by default as many as there are processors.
        target_accept : float
            Raise it toward one if draws diverge.
        seed : int or Generator, optional
            Fixes the draws and everything computed from them.
        progress : bool
            Show a progress bar.
        """
        sampler, seed = (
            Sampler(draws, tune, chains, cores, target_accept, progress, thin),
            settle_seed(seed),
        )
        sampler.check_size(2 * as_frame(data).shape[1])
        setup = self._set_up(data, quarterly, covariates, "Bayesian")
        model = self._graph(setup)
        from bayesdfm.sampling import nuts as sampling

        samples, diagnostics = sampling.sample(model, sampler, seed)
        record = setup.record.extended(
            {"seed": seed, "diagnostics": asdict(diagnostics)}, samples=samples
        )
        result = SwitchingPosterior(record)
        return result._reported(sampling_faults(diagnostics) + cycle_faults(result))

    def fit_ml(
        self,
        data: Any,
        *,
        quarterly: Any = None,
        covariates: Any = None,
        starts: int = 4,
        max_iter: int = 1000,
        seed: int | np.random.Generator | None = 0,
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
        check_count("starts", starts, 1)
        check_count("max_iter", max_iter, 1)
        setup = self._set_up(data, quarterly, covariates, "Maximum-likelihood")
        result = SwitchingMLResult(maximise(setup, starts, max_iter, settle_seed(seed)))
        return result._reported(result._faults() + cycle_faults(result))

    def fit_two_step(
        self,
        data: Any,
        *,
        covariates: Any = None,
        starts: int = 4,
        max_iter: int = 1000,
        seed: int | np.random.Generator | None = 0,
    ) -> SwitchingTwoStepResult:
        """Fit a switching autoregression to the first principal component of a large panel.

        This is the estimator of Diebold and Rudebusch (1996), with Hamilton's filter. It takes the
        component as observed, so `idiosyncratic` plays no part. The arguments are those of
        `fit_ml`.
        """
        check_count("starts", starts, 1)
        check_count("max_iter", max_iter, 1)
        if self.n_factors > 1 or self.loading_lags:
            raise SpecificationError("fit_two_step needs n_factors=1 and loading_lags=0.")
        setup = replace(self, idiosyncratic="white")._set_up(data, None, covariates, "Two-step")
        result = SwitchingTwoStepResult(two_step(setup, starts, max_iter, settle_seed(seed)))
        return result._reported(result._faults() + cycle_faults(result))

    def _set_up(self, data: Any, quarterly: Any, covariates: Any, method: str) -> SwitchingSetup:
        order = 0 if self.idiosyncratic == "white" else int(self.idiosyncratic[2:])
        joined, aggregation = mixed.join(data, quarterly, self.aggregation, method != "Two-step")
        panel = as_panel(joined, min_periods=10 * self.n_regimes + self.lags + order)
        size = state_size(self.n_factors, self.lags, self.loading_lags, order, len(aggregation))
        limits.check_state(size, len(panel.index), self.n_regimes**2)
        resolved = {"loading_lags", "procyclical", "priors", "idiosyncratic"}
        settings = {name: value for name, value in vars(self).items() if name not in resolved}
        settings |= {
            **mixed.settings(panel, aggregation, quarterly),
            "noise_order": order,
            "title": f"{method} Markov-switching dynamic factor model",
        }
        return set_up(panel, settings, self.loading_lags, self.procyclical, covariates)

    def _graph(self, setup: SwitchingSetup) -> pm.Model:
        priors = {} if self.priors is None else self.priors
        check_priors(priors, setup.free_dims())
        from bayesdfm.bayes import switching_graph

        return switching_graph.build(setup, priors)
