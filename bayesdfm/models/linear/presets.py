"""The public Bayesian linear models: options in, parts out."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import TypeVar, cast

import numpy as np
import pandas as pd

from bayesdfm import check
from bayesdfm.aliases import Groups, Names, Table, Tables
from bayesdfm.core.blocks import Blocks
from bayesdfm.core.levels import panic, settle_levels
from bayesdfm.core.options import ignored, refuse_with
from bayesdfm.core.orientation import Orientation
from bayesdfm.core.results.base import state_of
from bayesdfm.data import mixed
from bayesdfm.data.frames import as_names
from bayesdfm.data.panel import Panel
from bayesdfm.errors import SpecificationError, quietly, suggest
from bayesdfm.models.fitting import Prepared
from bayesdfm.models.linear.bayesian.augmented import with_observed
from bayesdfm.models.linear.bayesian.engine import PosteriorEngine
from bayesdfm.models.linear.bayesian.model import LinearBayes
from bayesdfm.models.linear.bayesian.result import (
    HierarchicalPosterior,
    LinearPosterior,
    TimeVaryingPosterior,
)
from bayesdfm.models.linear.bayesian.setup import set_up_posterior
from bayesdfm.models.linear.bayesian.structure import PosteriorStructure
from bayesdfm.models.linear.engine import EMEngine
from bayesdfm.models.linear.estimators.conforming import conforming, signed_as_priors
from bayesdfm.models.linear.estimators.hierarchy import hierarchy_start
from bayesdfm.models.linear.estimators.peaks import CHOICES, search
from bayesdfm.models.linear.estimators.start import identified_start
from bayesdfm.models.linear.estimators.two_step import normalise
from bayesdfm.models.linear.groups import TOP, Block, Given, as_groups, groups_in, hierarchy
from bayesdfm.models.linear.kernels import refuse
from bayesdfm.models.linear.levels.engine import estimate_levels
from bayesdfm.models.linear.levels.estimate import anchored
from bayesdfm.models.linear.levels.posterior import around
from bayesdfm.models.linear.model import EM
from bayesdfm.models.linear.parts.base import Part
from bayesdfm.models.linear.parts.factors import Autoregressions, Factors
from bayesdfm.models.linear.parts.lags import LaggedLoadings
from bayesdfm.models.linear.parts.links import Links
from bayesdfm.models.linear.parts.loadings import Loadings
from bayesdfm.models.linear.parts.observed import Observed
from bayesdfm.models.linear.parts.pooling import Pooling, with_common_signs
from bayesdfm.models.linear.result import EMResult
from bayesdfm.primitives.statespace.linear import LinearParameters

_Result = TypeVar("_Result", bound=LinearPosterior)
_WITH_OBSERVED = (
    "n_factors", "lags", "slow", "anchors", "idiosyncratic", "aggregation", "priors", "means",
    "peaks", "fat_tails", "stochastic_volatility", "volatility", "n_basis", "standardize",
)  # fmt: skip


@dataclass(frozen=True)
class BayesianDFM(LinearBayes):
    """The model of `EM`, with priors. The factors are marginalised, and drawn after sampling.

    Parameters
    ----------
    n_factors, lags, idiosyncratic, correlated_noise, blocks, zeros, loading_lags, aggregation
        As in `EM`. The VAR is held stationary. EM chooses any links and orders of the noise,
        and their values are sampled.
    means
        As in `EM`.
    anchors : list of series, optional
        One for each factor, with a loading of one on it and of zero on the others. By default the
        factors have the scale and rotation of the EM estimate, which depends on the data.
    rotation : {None, "varimax"}
        That of the EM estimate, as in `EM`.
    sparse : bool
        Shrink small loadings to near zero, in the varimax rotation.
    trend : bool or list of series
        Give these series one moving long-run mean, which moves them all the same way. True means
        the slower series, or all if there are none (Antolin-Diaz, Drechsel and Petrella).
    fat_tails : bool
        Let the factors' shocks and each cell's noise be Student-t, with five degrees of freedom.
    stochastic_volatility : bool, "factors" or "noise"
        Let the standard deviations of the shocks change. True means both.
    volatility : {"jumps", "reverting", "cosines"}, optional
        By default they may jump, and `update` learns them from new data; as with fat tails, the
        likelihood is then approximate. Sums of cosines are exact, but smooth and fixed by the fit.
        "reverting" has the posterior of "jumps", but reads the factors' volatility as fading within
        a few years, which understates a change that lasts.
    n_basis : int, optional
        The number of cosines in each path; by default the square root of T. Unless loadings drift,
        passing it chooses a volatility made of cosines.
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
    observed, slow : list of series, optional
        As in `FAVAR`. The `observed` are further factors, with a noise of 1% of their size. The
        `slow` do not load on them, which identifies their shocks. The other factors get anchors,
        by default the series that tell them apart best.
    n_trends, random_walks : optional
        For series in levels, as in `EM`. The result's `factors` are then the cycles.

    Notes
    -----
    With ten series or more, and a state of up to 20 entries, `BayesianDFM` and `TimeVaryingDFM` run
    EM from three more starts, which mix the leading principal components in other ways. A peak
    whose log-likelihood is lower by 10 or more is ignored. If it is within 10, some chains start
    from it, and the fit warns if it has other factors and no chain stays there. If it is higher by
    10 or more, with other factors, the fit warns and stays at the usual peak.

    With fat tails or jumping volatility, paths come from 500 draws of the parameters, and
    predictions from 125. A prediction takes a second or two, and a few times as long if the series
    has missing values in the distant past, since the whole sample is then smoothed.

    A volatility that jumps has these parts, by the month. Its constants are converted at other
    frequencies.

    - 16 ordinary levels: The log scale is an autoregression with root 0.96, and a standard
      deviation of its `..._volatility_scale`. With probability 1% it is drawn afresh.
    - 8 levels of crisis, from 2 to 33 times the usual: They begin with probability 0.4%, ebb, and
      end at once with probability 5%.
    - A series' own log scale: An autoregression with root 0.985.

    References
    ----------
    - Jungbacker and Koopman (2014), Likelihood-based dynamic factor analysis for measurement and
      forecasting, Econometrics Journal 18, C1.
    - Shahbaba, Lan, Johnson and Neal (2014), Split Hamiltonian Monte Carlo.

    Examples
    --------
    >>> data = bd.datasets.us_coincident().loc["1985":"2019"]
    >>> fit = bd.BayesianDFM(lags=2).fit(data, seed=1, progress=False)
    >>> fit.converged, fit.loadings["F1"].idxmax()
    (True, 'PAYEMS')
    """

    n_factors: int | Mapping[str, int] = 1
    _: KW_ONLY
    blocks: Blocks | None = None
    zeros: Mapping[str, Names] | None = None
    anchors: Names | None = None
    sparse: bool = False
    peaks: str = "check"
    rotation: str | None = None
    observed: Names | None = None
    slow: Names | None = None
    n_trends: int | str | None = None
    random_walks: Names = "auto"

    def __post_init__(self) -> None:
        super().__post_init__()
        settle_levels(self, ["priors", "peaks"])
        self._settle_observed()
        check.flag("sparse", self.sparse)
        check.choice("peaks", self.peaks, CHOICES)
        object.__setattr__(self, "blocks", self._qml().blocks)
        if self.anchors is not None and self.rotation is not None:
            raise SpecificationError("anchors fix the rotation. Pass anchors or rotation.")
        if self.anchors is not None:
            object.__setattr__(self, "anchors", tuple(as_names(self.anchors)))

    def _settle_observed(self) -> None:
        if self.observed is None:
            ignored(self, "without observed", "slow")
            return
        observed, slow = as_names(self.observed), as_names(() if self.slow is None else self.slow)
        object.__setattr__(self, "observed", tuple(observed))
        object.__setattr__(self, "slow", tuple(slow))
        if not observed or len({*observed, *slow}) < len(observed) + len(slow):
            raise SpecificationError("observed and slow must name different series, each once.")
        check.count("With observed, n_factors", self.n_factors, 1)
        check.count("With observed, lags", self.lags, 1)
        refuse(observed=True, chosen_noise=self.idiosyncratic == "auto", drift=self._drifting())
        refuse_with(self, "observed", _WITH_OBSERVED)

    def _qml(self) -> EM:
        shared = (
            "lags",
            "idiosyncratic",
            "blocks",
            "zeros",
            "aggregation",
            "standardize",
            "correlated_noise",
            "rotation",
        )
        return EM(self.n_factors, **{name: getattr(self, name) for name in shared})

    def _unchecked(
        self, panel: Panel, exog: Table | None
    ) -> Prepared[PosteriorStructure, LinearPosterior]:
        with quietly():
            model = replace(self, peaks="ignore") if self.peaks == "check" else self
        return LinearBayes._unchecked(model, panel, exog)  # noqa: SLF001

    def _prepare(
        self, panel: Panel, exog: Table | None
    ) -> Prepared[PosteriorStructure, LinearPosterior]:
        if self.n_trends is not None:
            return self._in_levels(panel, exog)
        if self.observed is not None:
            return self._augmented(panel, exog)
        found = self._structure(self._qml(), panel, exog, "Bayesian dynamic factor model")
        return self._identified(*found, LinearPosterior)

    def _in_levels(
        self, panel: Panel, exog: Table | None
    ) -> Prepared[PosteriorStructure, LinearPosterior]:
        from bayesdfm.models.linear.bayesian.graph import build

        lags, title = cast(int, self.lags), "Bayesian dynamic factor model in levels"
        components = anchored(panic(self, panel, title, lags, exog), self.random_walks == "auto")
        structure, start = around(estimate_levels(components, lags, 1000, 1e-6))
        graph = build(structure.on(components.calm()), start, self.priors)
        return Prepared(structure, graph, PosteriorEngine, LinearPosterior, lambda _: [])

    def _augmented(
        self, panel: Panel, exog: Table | None
    ) -> Prepared[PosteriorStructure, LinearPosterior]:
        observed, slow = (
            [panel.position(x, name) for x in getattr(self, name)] for name in ("observed", "slow")
        )
        qml = replace(self._qml(), n_factors=cast(int, self.n_factors) + len(observed))
        title, parts = "Bayesian factor-augmented VAR", self._parts(panel)
        structure = set_up_posterior(self, qml, parts, panel, exog, title)
        anchors = None if self.anchors is None else as_names(self.anchors)
        found = with_observed(structure, Observed(observed, slow), anchors)
        return self._prepared(*found, LinearPosterior)

    def _identified(
        self, structure: PosteriorStructure, qml: LinearParameters, result: type[_Result]
    ) -> Prepared[PosteriorStructure, _Result]:
        """Build the model around the EM estimate that identifies its factors."""
        anchors = None if self.anchors is None else as_names(self.anchors)
        peaks = search(calm := structure.calm(), qml, self.peaks)
        chosen = peaks.chosen
        if self.rotation is not None:
            chosen = normalise(calm, chosen, Orientation(varimax=True))
        start = identified_start(calm, chosen, anchors, self.sparse)
        if self.priors and anchors is None:
            start = conforming(start, structure.coords(), self.priors)
        return self._prepared(structure, start, result, peaks._replace(chosen=start.parameters))


@dataclass(frozen=True, kw_only=True)
class TimeVaryingDFM(BayesianDFM):
    """Loadings that follow random walks (Del Negro and Otrok, 2008).

    The other parameters are those of `BayesianDFM`. Anchors, and the default identification, apply
    to the loadings' means over time.

    Parameters
    ----------
    drifting : True or list of series, optional
        Whose loadings may move; by default all.
    n_basis : int, optional
        The number of cosines in each walk; by default the square root of T. A path cannot follow a
        cycle shorter than ``2 * T / n_basis`` periods, and spreads a jump over half as many.

    References
    ----------
    - Del Negro and Otrok (2008), Dynamic factor models with time-varying parameters, New York Fed
      staff report.

    Examples
    --------
    >>> data = bd.datasets.us_coincident().loc["1985":"2019"]
    >>> fit = bd.TimeVaryingDFM(n_basis=4).fit(data, seed=1, progress=False)
    >>> fit.loading_change("1990-01", "2015-01").columns.tolist()
    ['mean', 'lower', 'upper', 'probability_of_rise']
    """

    drifting: bool | Names | None = None

    def __post_init__(self) -> None:
        _settle_drifting(self)
        if not self._drifting():
            raise SpecificationError("drifting names no series. Use BayesianDFM.")
        refuse(levels=self.n_trends, drift=True)
        super().__post_init__()

    def _drifting(self) -> bool | Names:
        return True if self.drifting is None else self.drifting

    def _prepare(
        self, panel: Panel, exog: Table | None
    ) -> Prepared[PosteriorStructure, TimeVaryingPosterior]:
        title = "Bayesian dynamic factor model with time-varying loadings"
        found = self._structure(self._qml(), panel, exog, title)
        return self._identified(*found, TimeVaryingPosterior)


@dataclass(frozen=True, eq=False)
class HierarchicalDFM(LinearBayes):
    """Global factors, and factors for groups of series, each an autoregression with a unit shock.

    Parameters
    ----------
    groups : Series, dict, DataFrame, or one or two levels of the data's columns
        Each series' group, or ``"none"``. A DataFrame has two columns, the wider level first.
    structure : {"nested", "additive"}
        Series load on their own group's factors, which load on those of the level above (Moench,
        Ng and Potter, 2013); or on every level directly (Kose, Otrok and Whiteman, 2003).
    n_factors : int, or dict from level to int
        In each group. The levels are ``"global"`` and the names of `groups` (by default
        ``"group"``); one left out of the dict has one factor. The global level may have none.
    pooling : bool
        Draw the loadings of a group's series from one distribution, which is estimated. Without it
        a weak factor may settle on any few of them, and the posterior then has several modes.
    drifting : bool or list of series
        Let these series' loadings follow random walks, as in `TimeVaryingDFM`; True means all.
        Shares of variance then differ by date (Del Negro and Otrok, 2008).
    lags : int, or dict from level to int
        Order of each factor's autoregression; one for a level left out.
    idiosyncratic, loading_lags, aggregation, trend, fat_tails, stochastic_volatility, volatility
        As in `BayesianDFM`.
    correlated_noise, n_basis, means, outlier_threshold, priors, standardize
        As in `BayesianDFM`.

    Notes
    -----
    Additive groups may cross; nested ones may not. The group `"none"` puts a series outside every
    block of that level, and a blank does the same with a warning. A series that `groups` omits, a
    name that the data lack, and a group with no more series than factors are errors.

    Shocks have unit variance, which sets the scales. Where a group has several factors, its most
    informative series get a triangle of zero loadings. A factor's sign makes its positive loadings
    outweigh its negative ones; draws are mirrored to agree, unless you replace a prior on the
    loadings.

    Independent walks would make it all but impossible that many loadings rise together. So a
    group's loadings on a factor are also multiplied by `1 + shared_drift_scale[k] walk[t]`, with
    one walk for each such pool and a Gamma(2, 8) prior.

    The scales of drift of a factor that no series loads on stay at their priors. The weights
    ``drift_z`` have one ``drifting_loading`` for each free loading.

    References
    ----------
    - Moench, Ng and Potter (2013), Dynamic hierarchical factor models, REStat 95, 1811.
    - Kose, Otrok and Whiteman (2003), International business cycles: world, region, and country-
      specific factors, AER, 1216.

    Examples
    --------
    >>> sample = bd.simulate.hierarchical(seed=1)
    >>> model = bd.HierarchicalDFM(sample.truth["groups"])
    >>> fit = model.fit_laplace(sample.data, seed=1)
    >>> fit.variance_decomposition.columns.tolist()
    ['global', 'group', 'idiosyncratic']
    """

    groups: Groups | pd.DataFrame | Names
    _: KW_ONLY
    structure: str = "nested"
    n_factors: int | Mapping[str, int] = 1
    pooling: bool = True
    drifting: bool | Names = False

    __eq__, __hash__ = object.__eq__, object.__hash__  # the inherited ones would ignore the groups

    def __post_init__(self) -> None:
        _settle_drifting(self)
        super().__post_init__()
        object.__setattr__(self, "groups", as_groups(self.groups))
        check.choice("structure", self.structure, ["nested", "additive"])
        check.flag("pooling", self.pooling)
        for level, count in self._counts().items():
            check.count("n_factors", count, level != TOP)
        levels = list(self._levels)
        for name, given in [("n_factors", self.n_factors), ("lags", self.lags)]:
            for level in set(given if isinstance(given, Mapping) else ()) - set(levels):
                raise SpecificationError(
                    f"{name} names '{level}', which is not a level. {suggest(level, levels)}"
                )

    def fit_em(
        self,
        data: Table,
        *,
        quarterly: Table | None = None,
        slower: Tables | None = None,
        exog: Table | None = None,
        max_iter: int = 2000,
        progress: bool = True,
    ) -> EMResult:
        """Fit the additive structure by `EM` with blocks, with constant variances and all outliers.

        The nested structure is a special case of it. The arguments are those of `EM.fit`.
        """
        unused = "trend", "fat_tails", "stochastic_volatility", "outlier_threshold", "priors"
        ignored(self, "on fit_em", "drifting", *unused)
        blocks = self._blocks(mixed.join(data, quarterly, slower, self.aggregation))
        fit = self._qml(blocks).fit(
            data,
            quarterly=quarterly,
            slower=slower,
            exog=exog,
            max_iter=max_iter,
            progress=progress,
        )
        state = cast(EMEngine, state_of(fit))
        structure = replace(state.structure, block_levels=[x.level for x in blocks])
        return EMResult(replace(state, structure=structure), fit.warnings)

    def _counts(self) -> dict[str, int]:
        levels, given = self._levels, self.n_factors
        counts = given if isinstance(given, Mapping) else dict.fromkeys(levels, given)
        return dict.fromkeys(levels, 1) | dict(counts)

    def _blocks(self, panel: Panel) -> list[Block]:
        table = groups_in(cast(Given, self.groups), panel.columns)
        return hierarchy(table, panel.columns, self._counts(), self.structure == "nested")

    def _qml(self, blocks: list[Block]) -> EM:
        shared = (
            "idiosyncratic",
            "correlated_noise",
            "aggregation",
            "standardize",
            "loading_lags",
            "means",
        )
        lags = (
            {x.name: self.lags.get(x.level, 1) for x in blocks}
            if isinstance(self.lags, Mapping)
            else self.lags
        )
        counts, series = {x.name: x.n_factors for x in blocks}, {x.name: x.series for x in blocks}
        return EM(
            counts, blocks=series, lags=lags, **{name: getattr(self, name) for name in shared}
        )

    def _drifting(self) -> bool | Names:
        return self.drifting

    def _prepare(
        self, panel: Panel, exog: Table | None
    ) -> Prepared[PosteriorStructure, HierarchicalPosterior]:
        blocks, nested = self._blocks(panel), self.structure == "nested"
        title = f"Bayesian {self.structure} hierarchical dynamic factor model"
        if self.drifting:
            title += " with time-varying loadings"
        structure, qml = self._structure(self._qml(blocks), panel, exog, title)
        start = hierarchy_start(structure.calm(), blocks, qml, nested)
        direct, links = np.vsplit(start.levels.free, [len(panel.columns)])
        lowest = {series: block.name for block in blocks for series in block.series}
        pooling = Pooling(
            levels=[x for x in self._levels if self._counts()[x]],
            block_names=[block.name for block in blocks],
            factor_levels=[block.level for block in blocks for _ in range(block.n_factors)],
            lowest=[lowest[series] for series in panel.columns],
            pooling=self.pooling,
            direct=direct,
        )
        parts: list[Part] = [Autoregressions(), pooling]
        if links.any():
            parts.append(Links(links))
        if lags := structure.part(LaggedLoadings):
            parts.append(LaggedLoadings(lags.free_lags * np.tile(direct, structure.loading_lags)))
        structure = structure.with_parts(*parts, without=(Factors, Loadings))
        if self.priors:
            start = signed_as_priors(start, structure.coords(), self.priors)
        prepared = self._prepared(structure, start, HierarchicalPosterior)
        if structure.mirrored().keys() & set(self.priors or ()):  # those may tell the signs apart
            return prepared
        return replace(prepared, relabel=partial(with_common_signs, structure))

    @property
    def _levels(self) -> list[str]:
        return [TOP, *map(str, cast(Given, self.groups))]  # as `__post_init__` left them


def _settle_drifting(model: TimeVaryingDFM | HierarchicalDFM) -> None:
    if model.drifting is not None and not isinstance(model.drifting, bool | np.bool_):
        object.__setattr__(model, "drifting", tuple(as_names(model.drifting)))
