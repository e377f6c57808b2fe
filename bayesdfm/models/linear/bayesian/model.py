"""The Bayesian linear model, with the options and methods that those built on it share."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Protocol, TypeVar, cast

import xarray as xr

from bayesdfm import check, limits
from bayesdfm.aliases import Aggregation, Names, Priors, Seed, Table
from bayesdfm.core.draws import one_by_one
from bayesdfm.core.options import settle_options
from bayesdfm.core.results.base import state_of
from bayesdfm.core.results.posterior import predictive_tree
from bayesdfm.data import mixed
from bayesdfm.data.checks import duplicate_faults
from bayesdfm.data.frames import as_names
from bayesdfm.data.panel import Panel
from bayesdfm.errors import SpecificationError
from bayesdfm.internals.ahead import compile_ahead
from bayesdfm.models import fitting
from bayesdfm.models.fitting import Prepared
from bayesdfm.models.linear.bayesian.engine import PosteriorEngine
from bayesdfm.models.linear.bayesian.paths import Sets
from bayesdfm.models.linear.bayesian.peaks import CHOICES, Peaks, search
from bayesdfm.models.linear.bayesian.result import LinearPosterior
from bayesdfm.models.linear.bayesian.start import Start, identified_start
from bayesdfm.models.linear.bayesian.structure import PosteriorStructure
from bayesdfm.models.linear.model import EM, set_up
from bayesdfm.models.linear.structure import Blocks
from bayesdfm.models.parts.mean import Mean
from bayesdfm.models.parts.paths import Walks
from bayesdfm.models.parts.structure import Parts
from bayesdfm.models.parts.tail import Tail, robust_moments
from bayesdfm.models.parts.volatility import Volatility
from bayesdfm.primitives.dynamics.roots import explosive_root
from bayesdfm.primitives.statespace.collapse import collapse_pullback
from bayesdfm.sampling.options import Graph, Sampler

_VOLATILITY = {False: [], True: ["factors", "noise"], "factors": ["factors"], "noise": ["noise"]}
_Result = TypeVar("_Result", bound=LinearPosterior, covariant=True)


class _Model(Protocol[_Result]):
    """Lets `fit` return the kind of posterior that a subclass prepares."""

    @property
    def aggregation(self) -> Aggregation: ...

    @property
    def priors(self) -> Priors | None: ...

    def _prepare(self, panel: Panel) -> Prepared[PosteriorStructure, _Result]: ...


@dataclass(frozen=True, kw_only=True)
class LinearBayes:
    """The options are described in `BayesianDFM`."""

    lags: int = 1
    idiosyncratic: str = "white"
    aggregation: Aggregation = "growth"
    stochastic_volatility: bool | str = False
    n_basis: int | None = None
    outlier_threshold: float | None = None
    priors: Priors | None = None
    standardize: bool = True

    def __post_init__(self) -> None:
        check.count("lags", self.lags)
        check.choice("idiosyncratic", self.idiosyncratic, ["white", "ar1"])
        check.choice("stochastic_volatility", self.stochastic_volatility, list(_VOLATILITY))
        if self.n_basis is not None:
            check.count("n_basis", self.n_basis, 1)
        if self.outlier_threshold is not None:
            check.between("outlier_threshold", self.outlier_threshold)
        settle_options(self)

    def build(self, data: Table, *, quarterly: Table | None = None) -> Graph:
        """Return the plain PyMC model, to extend or sample. The arguments are those of `fit`."""
        return self._prepare(mixed.join(data, quarterly, self.aggregation)).graph

    def fit(
        self: _Model[_Result],
        data: Table,
        *,
        quarterly: Table | None = None,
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
            Quarterly series to go with monthly `data`. The fit spans the dates of both.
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
        panel = mixed.join(data, quarterly, self.aggregation)
        return fitting.sample(self._prepare, panel, sampler, seed)

    def fit_laplace(
        self: _Model[_Result],
        data: Table,
        *,
        quarterly: Table | None = None,
        draws: int = 1000,
        seed: Seed = None,
    ) -> _Result:
        """Draw from a normal approximation at the posterior's mode, in seconds.

        The result says that it is approximate. The arguments are those of `fit`.
        """
        panel = mixed.join(data, quarterly, self.aggregation)
        keep = _stationary if self.priors else None  # the default priors keep every draw stationary
        return fitting.laplace(self._prepare, panel, draws, seed, keep)

    def prior_predictive(
        self, data: Table, *, quarterly: Table | None = None, draws: int = 100, seed: Seed = None
    ) -> xr.DataTree:
        """Simulate panels from the priors, with the dates, gaps, means and scales of `data`.

        Returns
        -------
        DataTree
            ``y`` (chain, draw, time, series) in the group ``prior_predictive``, with the data in
            ``observed_data`` and the parameters in ``prior``.
        """
        check.count("draws", draws, 1)
        panel, seed = mixed.join(data, quarterly, self.aggregation), check.seed(seed)
        limits.check_draws(draws, panel.values.size, "Lower draws.")
        prepared = self._prepare(panel)
        from bayesdfm.sampling.variables import draw_priors

        structure = prepared.structure
        parameters = draw_priors(prepared.graph, draws, seed, structure.is_stationary)
        sets = Sets(structure, {str(k): x.to_numpy()[0] for k, x in parameters.items()}, seed)
        return predictive_tree(panel, "prior", sets.replicates(6), parameters)

    def _prepare(self, panel: Panel) -> Prepared[PosteriorStructure, LinearPosterior]:
        raise NotImplementedError

    def _structure(self, qml: EM, panel: Panel, title: str) -> PosteriorStructure:
        """Add the parts, which EM lacks, to the structure that it would use."""
        plain, periods = set_up(qml, panel, title), len(panel.index)
        compile_ahead(collapse_pullback, explosive_root)
        if self.n_basis is not None and self.n_basis >= periods:
            raise SpecificationError(f"n_basis must be below the {periods} periods of the data.")
        tail = Tail(*robust_moments(panel.values), self.outlier_threshold, 0.75, 10.0)
        walks = Walks(periods, self.n_basis or math.ceil(math.sqrt(periods)))
        parts = Parts(Mean(), tail, Volatility(_VOLATILITY[self.stochastic_volatility]), walks)
        mean, scale = parts.moments(panel, self.standardize)
        return PosteriorStructure(**vars(replace(plain, mean=mean, scale=scale)), parts=parts)


def prepared_linear(
    structure: PosteriorStructure,
    graph: Graph,
    engine: type[PosteriorEngine],
    result: type[_Result],
    peaks: Peaks | None = None,
) -> Prepared[PosteriorStructure, _Result]:
    """Add the faults of the data, and what any search for other peaks found."""
    of_data = duplicate_faults(structure.panel)
    if peaks is None:
        return Prepared(structure, graph, engine, result, lambda _: of_data)

    def faults(fit: LinearPosterior) -> list[str]:
        loadings = cast(PosteriorEngine, state_of(fit)).draws.posterior["loadings"]
        return of_data + peaks.faults(structure, loadings.to_numpy().mean(axis=1))

    return Prepared(structure, graph, engine, result, faults, rivals=peaks.rivals(structure))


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
    n_factors, lags, idiosyncratic, blocks, zeros, aggregation
        As in `EM`. The VAR is held stationary.
    anchors : list of series, optional
        One for each factor, with a loading of one on it and of zero on the others. By default the
        factors have the scale and rotation of the EM estimate, which depends on the data.
    sparse : bool
        Shrink small loadings to near zero, in the varimax rotation.
    stochastic_volatility : bool, "factors" or "noise"
        Let the log standard deviations of the shocks follow random walks. True means both.
    n_basis : int, optional
        The number of cosines in each random walk; by default the square root of T.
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

    def _start(self, structure: PosteriorStructure) -> tuple[Start, Peaks]:
        """Return the estimate that identifies the factors, and the peaks that were found."""
        anchors = None if self.anchors is None else as_names(self.anchors)
        peaks = search(structure, self.peaks)
        start = identified_start(structure, peaks.chosen, anchors, self.sparse)
        return start, peaks._replace(chosen=start.parameters)

    def _prepare(self, panel: Panel) -> Prepared[PosteriorStructure, LinearPosterior]:
        structure = self._structure(self._qml(), panel, "Bayesian dynamic factor model")
        start, peaks = self._start(structure)
        from bayesdfm.models.linear.bayesian.graph import build

        graph = build(structure, start, self.priors)
        return prepared_linear(structure, graph, PosteriorEngine, LinearPosterior, peaks)
