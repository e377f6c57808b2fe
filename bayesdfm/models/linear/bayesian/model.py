"""The options and methods that every Bayesian linear model has."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol, TypeVar, cast

import numpy as np
import xarray as xr

from bayesdfm import check, limits
from bayesdfm.aliases import Aggregation, Groups, Lags, Names, Priors, Seed, Table, Tables
from bayesdfm.core.checking.findings import nearness, one_series_faults
from bayesdfm.core.draws import one_by_one
from bayesdfm.core.options import ignored, settle_options
from bayesdfm.core.results.base import state_of
from bayesdfm.core.results.posterior import predictive_tree
from bayesdfm.data import mixed
from bayesdfm.data.frames import as_names
from bayesdfm.data.panel import Panel
from bayesdfm.errors import SpecificationError
from bayesdfm.models import fitting
from bayesdfm.models.fitting import Prepared
from bayesdfm.models.linear.bands import Doubts
from bayesdfm.models.linear.bayesian.engine import PosteriorEngine
from bayesdfm.models.linear.bayesian.paths import Sets
from bayesdfm.models.linear.bayesian.result import LinearPosterior
from bayesdfm.models.linear.bayesian.setup import set_up_posterior
from bayesdfm.models.linear.bayesian.structure import PosteriorStructure
from bayesdfm.models.linear.estimators.choosing import choose_noise
from bayesdfm.models.linear.estimators.peaks import Peaks
from bayesdfm.models.linear.estimators.start import Start, inside_bounds, qml_start
from bayesdfm.models.linear.filtering import run
from bayesdfm.models.linear.kernels import refuse
from bayesdfm.models.linear.model import EM
from bayesdfm.models.linear.noise_options import Idiosyncratic, request_of, settle_noise
from bayesdfm.models.linear.parts.base import Part
from bayesdfm.models.linear.parts.correlation import CorrelatedNoise
from bayesdfm.models.linear.parts.drift import Drift
from bayesdfm.models.linear.parts.observed import Observed
from bayesdfm.models.linear.parts.pooling import Pooling
from bayesdfm.models.linear.parts.scales import Cosines, Jumps
from bayesdfm.models.linear.parts.tails import FatTails
from bayesdfm.models.linear.parts.trend import MEMORY_YEARS, Trend
from bayesdfm.primitives.statespace.linear import LinearParameters
from bayesdfm.sampling.options import Graph, Sampler
from bayesdfm.streams import Stream

VOLATILITY = {False: [], True: ["factors", "noise"], "factors": ["factors"], "noise": ["noise"]}
_NEAR = 0.95  # an R squared
_TOO_NARROW = 1.4  # in variance: 90% bands then cover 83%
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
    idiosyncratic: Idiosyncratic = "white"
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
    correlated_noise: bool | Groups = False

    def __post_init__(self) -> None:
        for lags in self.lags.values() if isinstance(self.lags, Mapping) else [self.lags]:
            check.count("lags", lags)
        settle_noise(self)
        check.flag("fat_tails", self.fat_tails)
        if not isinstance(self.trend, bool | np.bool_ | None):
            object.__setattr__(self, "trend", tuple(as_names(self.trend)))
        check.choice("volatility", self.volatility, [None, "jumps", "reverting", "cosines"])
        check.choice("stochastic_volatility", self.stochastic_volatility, list(VOLATILITY))
        if self.n_basis is not None:
            check.count("n_basis", self.n_basis, 1)
        if self.outlier_threshold is not None:
            check.between("outlier_threshold", self.outlier_threshold)
        cosines = bool(self.stochastic_volatility) and self._volatility() == "cosines"
        refuse(
            fat_tails=self.fat_tails,
            cosines=cosines,
            jumps=self.stochastic_volatility and not cosines,
            correlated_noise=self.correlated_noise,
        )
        settle_options(self)
        if not self.stochastic_volatility:
            ignored(self, "without stochastic_volatility", "volatility")
        if not (cosines or self._drifting()):
            ignored(self, "without drifting loadings or a volatility made of cosines", "n_basis")

    def build(
        self,
        data: Table,
        *,
        quarterly: Table | None = None,
        slower: Tables | None = None,
        exog: Table | None = None,
    ) -> Graph:
        """Return the plain PyMC model, to extend or sample. The arguments are those of `fit`.

        Notes
        -----
        - A prior of your own on a parameter with held entries is sampled whole, as
          `unrestricted_loadings` or `unrestricted_var_coefficients`. PyMC's tools need those in
          `idata`, so refit if a loaded fit lacks them.
        - If your prior of the VAR has parameters of its own, PyMC's prior draws are stationary
          given those, and the posterior and `prior_predictive` truncate all of them together. If it
          is not a plain distribution, only those two do.
        - `model["likelihood"]` is the log-likelihood of the scaled data, as an expression.
        """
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
        sampler: str = "auto",
    ) -> _Result:
        """Sample the posterior by Hamiltonian Monte Carlo.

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
        sampler : {"auto", "nuts"}
            By default a posterior near a normal takes a split sampler, which needs fewer gradients.

        Notes
        -----
        A run that falls short is extended up to 24 times the length on a small panel, and four
        times on FRED-MD or with fat tails or volatility, and gives up once that could not be
        enough. If only the new draws pass, the earlier ones count as tuning. `thin=1` prevents all
        this, and `idata["sample_stats"].attrs["thin"]` says what was used.
        """
        settings = Sampler(draws, tune, chains, cores, target_accept, progress, thin, sampler)
        panel = mixed.join(data, quarterly, slower, self.aggregation)
        return fitting.sample(partial(self._prepare, exog=exog), panel, settings, seed)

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
        return predictive_tree(panel, "prior", sets.replicates(Stream.PRIOR_PANELS), parameters)

    def _prepare(
        self, panel: Panel, exog: Table | None
    ) -> Prepared[PosteriorStructure, LinearPosterior]:
        raise NotImplementedError

    def _unchecked(
        self, panel: Panel, exog: Table | None
    ) -> Prepared[PosteriorStructure, LinearPosterior]:
        """Prepare without the work that only serves to check a fit."""
        return self._prepare(panel, exog)

    def _drifting(self) -> bool | Names:
        """Return the series whose loadings move, or else whether all do."""
        return False

    def _volatility(self) -> str:
        """`n_basis` asks for cosines, unless drifting loadings have a use for it."""
        return self.volatility or ("cosines" if self.n_basis and not self._drifting() else "jumps")

    def _parts(self, panel: Panel) -> list[Part]:
        """Return those that the options add to the parts of `EM`."""
        parts: list[Part] = [FatTails()] if self.fat_tails else []
        moving, every = VOLATILITY[self.stochastic_volatility], range(len(panel.columns))
        if moving and (kind := self._volatility()) != "cosines":
            parts.append(
                Jumps(moving, 12 / panel.per_year, kind == "jumps" and "factors" in moving)
            )
        elif moving:
            parts.append(Cosines(moving))
        if series := _positions(panel, "trend", self.trend, panel.slower or every):
            parts.append(Trend(series, trend_root=math.exp(-1 / (MEMORY_YEARS * panel.per_year))))
        if series := _positions(panel, "drifting", self._drifting(), every):
            parts.append(Drift(series))
        return parts

    def _structure(
        self, qml: EM, panel: Panel, exog: Table | None, title: str
    ) -> tuple[PosteriorStructure, LinearParameters]:
        """Return it with EM's estimate, which has settled anything that the data choose."""
        structure = set_up_posterior(self, qml, self._parts(panel), panel, exog, title)
        calm = structure.calm()
        if not (request := request_of(self, panel)):
            return structure, qml_start(calm)
        calm, found, _ = choose_noise(calm, request)
        noise = {
            name: getattr(calm, name) for name in ("noise_order", "noise_orders", "noise_pairs")
        }
        links = [x for x in calm.parts if isinstance(x, CorrelatedNoise)]
        return replace(structure, **noise).with_parts(*links), inside_bounds(calm, found.linear)

    def _prepared(
        self,
        structure: PosteriorStructure,
        start: Start,
        result: type[_Result],
        peaks: Peaks | None = None,
    ) -> Prepared[PosteriorStructure, _Result]:
        """Build the graph, and add what the parts and any search for other peaks have to say."""
        from bayesdfm.models.linear.bayesian.graph import build

        drift = structure.part(Drift)
        if drift and "factors" in VOLATILITY[self.stochastic_volatility]:
            structure = structure.with_parts(drift.pinned(start.loadings))

        def faults(fit: LinearPosterior) -> list[str]:
            engine = cast(PosteriorEngine, state_of(fit))
            found = [x for part in structure.parts for x in part.faults(engine, start)]
            near = nearness(start.structure.panel, start.factors).max() > _NEAR  # paths take time
            if near and not structure.part(Observed):
                found += one_series_faults(structure.panel, engine.factors)
            if not structure.adaptive and not len(structure.pairs):
                found += _narrow_bands(start)
            if peaks is None:
                return found
            visited = engine.draws.posterior["loadings"].to_numpy().mean(axis=1)
            return found + peaks.faults(start.structure, visited)

        rivals = peaks.rivals(start.structure) if peaks else []
        graph = build(structure, start, self.priors)
        return Prepared(
            structure,
            graph,
            PosteriorEngine,
            result,
            faults,
            rivals=rivals,
            costly=structure.adaptive,
            funnelled=structure.has_walks or structure.part(Pooling) is not None,
        )


def _narrow_bands(start: Start) -> list[str]:
    """Say if the model counts the same evidence several times, as judged at EM's estimate."""
    plain = start.structure
    ratio = Doubts(plain, run(plain.data(), start.parameters)).understatement()
    if ratio < _TOO_NARROW:
        return []
    return [
        f"Some series share their noise, so the factors' bands should be about {ratio**0.5:.1f} "
        "times as wide. Pass correlated_noise=True."
    ]


def _positions(panel: Panel, option: str, given: object, usual: Iterable[int]) -> list[int]:
    """Return the columns of the series that an option names; True means the `usual` ones."""
    if isinstance(given, tuple):
        return sorted({panel.position(name, option) for name in given})
    return list(usual) if given else []


def _stationary(structure: PosteriorStructure, posterior: xr.Dataset) -> xr.Dataset:
    sets = one_by_one({str(name): x.to_numpy()[0] for name, x in posterior.items()})
    kept = [d for d, named in enumerate(sets) if structure.is_stationary(named)]
    if 2 * len(kept) < len(sets):
        raise SpecificationError("Most of the approximation is not stationary. Use fit.")
    return posterior.isel(draw=kept).assign_coords(draw=range(len(kept)))
