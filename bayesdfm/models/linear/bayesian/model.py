"""The Bayesian linear model, with the options and methods that those built on it share."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Protocol, TypeVar, cast

import numpy as np
import xarray as xr

from bayesdfm import check, limits
from bayesdfm.aliases import Aggregation, Lags, Names, Priors, Seed, Table, Tables
from bayesdfm.core.blocks import Blocks
from bayesdfm.core.draws import one_by_one
from bayesdfm.core.options import ignored, noise_order, settle_options
from bayesdfm.core.results.base import state_of
from bayesdfm.core.results.posterior import predictive_tree
from bayesdfm.data import mixed
from bayesdfm.data.frames import as_names
from bayesdfm.data.panel import Panel
from bayesdfm.errors import SpecificationError, quietly
from bayesdfm.models import fitting
from bayesdfm.models.fitting import Prepared
from bayesdfm.models.linear.bayesian.conforming import conforming
from bayesdfm.models.linear.bayesian.engine import PosteriorEngine
from bayesdfm.models.linear.bayesian.paths import Sets
from bayesdfm.models.linear.bayesian.peaks import CHOICES, Peaks, search
from bayesdfm.models.linear.bayesian.result import LinearPosterior
from bayesdfm.models.linear.bayesian.setup import VOLATILITY, set_up_posterior
from bayesdfm.models.linear.bayesian.start import Start, identified_start
from bayesdfm.models.linear.bayesian.structure import PosteriorStructure
from bayesdfm.models.linear.model import EM
from bayesdfm.sampling.options import Graph, Sampler

_Result = TypeVar("_Result", bound=LinearPosterior, covariant=True)


class _Model(Protocol[_Result]):
    """Lets `fit` return the kind of posterior that a subclass prepares."""

    @property
    def aggregation(self) -> Aggregation: ...

    @property
    def priors(self) -> Priors | None: ...

    def _prepare(
        self, panel: Panel, exog: Table | None
    ) -> Prepared[PosteriorStructure, _Result]: ...


@dataclass(frozen=True, kw_only=True)
class LinearBayes:
    """The options are described in `BayesianDFM`."""

    lags: int | Mapping[str, int] = 1
    idiosyncratic: str = "white"
    aggregation: Aggregation = "growth"
    stochastic_volatility: bool | str = False
    n_basis: int | None = None
    outlier_threshold: float | None = None
    priors: Priors | None = None
    standardize: bool = True
    trend: bool | Names = False
    fat_tails: bool = False
    volatility: str | None = None
    loading_lags: Lags = 0
    means: str = "auto"

    def __post_init__(self) -> None:
        for lags in self.lags.values() if isinstance(self.lags, Mapping) else [self.lags]:
            check.count("lags", lags)
        noise_order(self.idiosyncratic)
        check.flag("fat_tails", self.fat_tails)
        if not isinstance(self.trend, bool | np.bool_ | None):
            object.__setattr__(self, "trend", tuple(as_names(self.trend)))
        check.choice("volatility", self.volatility, [None, "jumps", "cosines"])
        check.choice("stochastic_volatility", self.stochastic_volatility, list(VOLATILITY))
        if self.n_basis is not None:
            check.count("n_basis", self.n_basis, 1)
        if self.outlier_threshold is not None:
            check.between("outlier_threshold", self.outlier_threshold)
        if self.fat_tails and self.stochastic_volatility and self._volatility() == "cosines":
            raise SpecificationError(
                "fat_tails cannot go with a volatility made of cosines. Pass volatility='jumps'."
            )
        settle_options(self)
        if not self.stochastic_volatility:
            ignored(self, "without stochastic_volatility", "volatility")
        if not self._has_cosines():
            ignored(self, "without a volatility made of cosines", "n_basis")

    def build(
        self,
        data: Table,
        *,
        quarterly: Table | None = None,
        slower: Tables | None = None,
        exog: Table | None = None,
    ) -> Graph:
        """Return the plain PyMC model, to extend or sample. The arguments are those of `fit`."""
        return self._unchecked(mixed.join(data, quarterly, slower, self.aggregation), exog).graph

    def fit(
        self: _Model[_Result],
        data: Table,
        *,
        quarterly: Table | None = None,
        slower: Tables | None = None,
        exog: Table | None = None,
        draws: int = 1000,
        tune: int = 200,
        chains: int = 4,
        thin: int | None = None,
        cores: int | None = None,
        target_accept: float = 0.8,
        seed: Seed = None,
        progress: bool = True,
    ) -> _Result:
        """Sample the posterior with NUTS.

        Parameters
        ----------
        data : DataFrame, shape (T, n)
            Stationary series, with NaN for missing cells.
        quarterly : DataFrame, optional
            Quarterly series to go with faster `data`. The fit spans the dates of both.
        slower : list of DataFrames, optional
            Series of any slower frequencies, as in `EM.fit`.
        exog : DataFrame, optional
            Regressors in every series' equation, as in `EM.fit`.
        draws, tune, chains : int
            Draws kept and draws spent on tuning, in each of the chains.
        thin : int, optional
            Iterations per draw kept. By default one; a run of 2,000 draws or more that
            falls short is then extended, and thinned.
        cores : int, optional
            Chains run at once; by default as many as there are processors.
        target_accept : float
            Raise it toward one if draws diverge.
        seed : int or Generator, optional
            Fixes the draws and everything computed from them.
        progress : bool
            Show a progress bar.
        """
        sampler = Sampler(draws, tune, chains, cores, target_accept, progress, thin)
        panel = mixed.join(data, quarterly, slower, self.aggregation)
        return fitting.sample(partial(self._prepare, exog=exog), panel, sampler, seed)

    def fit_laplace(
        self: _Model[_Result],
        data: Table,
        *,
        quarterly: Table | None = None,
        slower: Tables | None = None,
        exog: Table | None = None,
        draws: int = 1000,
        seed: Seed = None,
    ) -> _Result:
        """Draw from a normal approximation at the posterior's mode, in seconds.

        The result says that it is approximate. The arguments are those of `fit`.
        """
        panel = mixed.join(data, quarterly, slower, self.aggregation)
        keep = _stationary if self.priors else None  # the default priors keep every draw stationary
        return fitting.laplace(partial(self._prepare, exog=exog), panel, draws, seed, keep)

    def prior_predictive(
        self,
        data: Table,
        *,
        quarterly: Table | None = None,
        slower: Tables | None = None,
        exog: Table | None = None,
        draws: int = 100,
        seed: Seed = None,
    ) -> xr.DataTree:
        """Simulate panels from the priors, with the dates, gaps, means and scales of `data`.

        Returns
        -------
        DataTree
            ``y`` (chain, draw, time, series) in the group ``prior_predictive``, with the data in
            ``observed_data`` and the parameters in ``prior``.
        """
        check.count("draws", draws, 1)
        panel, seed = mixed.join(data, quarterly, slower, self.aggregation), check.seed(seed)
        limits.check_draws(draws, panel.values.size, "Lower draws.")
        prepared = self._unchecked(panel, exog)
        from bayesdfm.sampling.variables import draw_priors

        structure = prepared.structure
        parameters = draw_priors(prepared.graph, draws, seed, structure.is_stationary)
        sets = Sets(structure, {str(k): x.to_numpy()[0] for k, x in parameters.items()}, seed)
        return predictive_tree(panel, "prior", sets.replicates(6), parameters)

    def _prepare(
        self, panel: Panel, exog: Table | None
    ) -> Prepared[PosteriorStructure, LinearPosterior]:
        raise NotImplementedError

    def _unchecked(
        self, panel: Panel, exog: Table | None
    ) -> Prepared[PosteriorStructure, LinearPosterior]:
        """Prepare without the work that only serves to check a fit."""
        return self._prepare(panel, exog)

    def _volatility(self) -> str:
        return self.volatility or ("cosines" if self.n_basis else "jumps")

    def _has_cosines(self) -> bool:
        return bool(self.stochastic_volatility) and self._volatility() == "cosines"

    def _structure(
        self, qml: EM, panel: Panel, exog: Table | None, title: str
    ) -> PosteriorStructure:
        return set_up_posterior(self, qml, panel, exog, title, self._volatility())


def prepared_linear(
    structure: PosteriorStructure,
    graph: Graph,
    engine: type[PosteriorEngine],
    result: type[_Result],
    peaks: Peaks | None = None,
) -> Prepared[PosteriorStructure, _Result]:
    """Add what any search for other peaks found."""
    plain = Prepared(structure, graph, engine, result, lambda _: [], costly=structure.adaptive)
    if peaks is None:
        return plain

    def faults(fit: LinearPosterior) -> list[str]:
        loadings = cast(PosteriorEngine, state_of(fit)).draws.posterior["loadings"]
        return peaks.faults(structure.calm(), loadings.to_numpy().mean(axis=1))

    return replace(plain, faults=faults, rivals=peaks.rivals(structure))


def _stationary(structure: PosteriorStructure, posterior: xr.Dataset) -> xr.Dataset:
    sets = one_by_one({str(name): x.to_numpy()[0] for name, x in posterior.items()})
    kept = [d for d, named in enumerate(sets) if structure.is_stationary(named)]
    if 2 * len(kept) < len(sets):
        raise SpecificationError("Most of the approximation is not stationary. Use fit.")
    return posterior.isel(draw=kept).assign_coords(draw=range(len(kept)))


@dataclass(frozen=True)
class BayesianDFM(LinearBayes):
    """The model of `EM`, with priors. The factors are marginalised, and drawn after sampling.

    Parameters
    ----------
    n_factors, lags, idiosyncratic, blocks, zeros, loading_lags, aggregation, means
        As in `EM`. The VAR is held stationary.
    anchors : list of series, optional
        One for each factor, with a loading of one on it and of zero on the others. By default the
        factors have the scale and rotation of the EM estimate, which depends on the data.
    sparse : bool
        Shrink small loadings to near zero, in the varimax rotation.
    trend : bool or list of series
        Give these series one drifting long-run mean, which moves them all the same way. True means
        the slower series, or all if there are none (Antolin-Diaz, Drechsel and Petrella).
    fat_tails : bool
        Let the factors' shocks and each cell's noise be Student-t, with five degrees of freedom.
    stochastic_volatility : bool, "factors" or "noise"
        Let the standard deviations of the shocks change. True means both.
    volatility : {"jumps", "cosines"}, optional
        By default they may jump, and `update` learns them from new data; as with fat tails, the
        likelihood is then approximate. Sums of cosines are exact, but smooth and fixed by the fit.
    n_basis : int, optional
        The number of cosines; by default the square root of T. Passing it chooses them.
    outlier_threshold : float, optional
        Scale down periods in which a quarter of the series are further out than this many robust
        standard deviations, and then leave out cells beyond ten interquartile ranges. Try 3.
    priors : dict, optional
        From parameter names to functions ``f(name, dims)`` that make a PyMC variable, or to
        objects with ``create_variable(name)``. The names are in docs/bayesian.md.
    standardize : bool
        Centre and scale each series. The default priors assume it.
    peaks : {"check", "ignore", "highest"}
        By default, with ten series or more, EM is run from three more starts. Chains start from
        those peaks that are about as high as its usual one, and a higher peak is warned of.
        "ignore" looks for none, and "highest" builds the posterior around the highest.
    """

    n_factors: int | Mapping[str, int] = 1
    _: KW_ONLY
    blocks: Blocks | None = None
    zeros: Mapping[str, Names] | None = None
    anchors: Names | None = None
    sparse: bool = False
    peaks: str = "check"

    def __post_init__(self) -> None:
        super().__post_init__()
        check.flag("sparse", self.sparse)
        check.choice("peaks", self.peaks, CHOICES)
        object.__setattr__(self, "blocks", self._qml().blocks)
        if self.anchors is not None:
            object.__setattr__(self, "anchors", tuple(as_names(self.anchors)))

    def _qml(self) -> EM:
        shared = ("lags", "idiosyncratic", "blocks", "zeros", "aggregation", "standardize")
        return EM(self.n_factors, **{name: getattr(self, name) for name in shared})

    def _unchecked(
        self, panel: Panel, exog: Table | None
    ) -> Prepared[PosteriorStructure, LinearPosterior]:
        with quietly():
            model = replace(self, peaks="ignore") if self.peaks == "check" else self
        return LinearBayes._unchecked(model, panel, exog)  # noqa: SLF001

    def _start(self, structure: PosteriorStructure) -> tuple[Start, Peaks]:
        """Return the estimate that identifies the factors, and the peaks that were found."""
        anchors = None if self.anchors is None else as_names(self.anchors)
        peaks = search(calm := structure.calm(), self.peaks)
        start = identified_start(calm, peaks.chosen, anchors, self.sparse)
        if self.priors and anchors is None:
            from bayesdfm.sampling.variables import prior_moments

            dims = {"loadings": ("series", "factor"), "shock_sd": ("factor",)}
            moments = prior_moments(structure.coords(), dims, self.priors)
            start = start._replace(parameters=conforming(structure, start.parameters, moments))
        return start, peaks._replace(chosen=start.parameters)

    def _prepare(
        self, panel: Panel, exog: Table | None
    ) -> Prepared[PosteriorStructure, LinearPosterior]:
        structure = self._structure(self._qml(), panel, exog, "Bayesian dynamic factor model")
        start, peaks = self._start(structure)
        from bayesdfm.models.linear.bayesian.graph import build

        graph = build(structure, start, self.priors)
        return prepared_linear(structure, graph, PosteriorEngine, LinearPosterior, peaks)
