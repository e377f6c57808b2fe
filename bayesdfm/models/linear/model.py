"""The two-step and EM estimators of the linear dynamic factor model."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import cast

import numpy as np
from threadpoolctl import threadpool_limits

from bayesdfm import check
from bayesdfm.aliases import Aggregation, Groups, Lags, Names, Table, Tables
from bayesdfm.core.blocks import Blocks, as_blocks, check_counts, factor_layout
from bayesdfm.core.checking.findings import one_series_faults
from bayesdfm.core.levels import panic, settle_levels
from bayesdfm.core.options import (
    check_every_factor,
    check_gaps,
    check_state_size,
    lagged_loadings,
    left_outside,
    settle_options,
    warn_unused,
    without_series,
)
from bayesdfm.core.orientation import oriented
from bayesdfm.core.regressors import fit_regressors
from bayesdfm.core.results.base import Result, reported, state_of
from bayesdfm.core.structure import net_of, structure_of
from bayesdfm.data import mixed
from bayesdfm.data.checks.faults import warn_of_faults
from bayesdfm.data.checks.usable import check_usable, refuse_gaps
from bayesdfm.data.panel import Panel
from bayesdfm.errors import SpecificationError, listed
from bayesdfm.internals.ahead import compile_ahead
from bayesdfm.models.linear import outside
from bayesdfm.models.linear.engine import EMEngine, LinearEngine, TwoStepEngine, estimate
from bayesdfm.models.linear.estimators.bai_li import bai_li_parameters
from bayesdfm.models.linear.estimators.choosing import Request, choose_noise
from bayesdfm.models.linear.estimators.residuals import with_links
from bayesdfm.models.linear.estimators.two_step import (
    centred,
    normalise,
    rotatable,
    two_step_parameters,
)
from bayesdfm.models.linear.estimators.whittle import Whittle
from bayesdfm.models.linear.kernels import PLAIN, refuse
from bayesdfm.models.linear.levels.engine import estimate_levels
from bayesdfm.models.linear.levels.estimate import anchored
from bayesdfm.models.linear.levels.result import LevelsResult
from bayesdfm.models.linear.noise_options import (
    Idiosyncratic,
    noise_orders,
    request_of,
    settle_noise,
)
from bayesdfm.models.linear.parts.mean import free_effects, moved, to_estimate
from bayesdfm.models.linear.result import EMResult, LinearResult, TwoStepResult
from bayesdfm.models.linear.structure import LinearStructure
from bayesdfm.primitives.components.stock_watson import Rounds
from bayesdfm.primitives.statespace.kalman import kalman_filter, kalman_smoother
from bayesdfm.primitives.statespace.linear import LinearParameters, dynamics_gradient
from bayesdfm.primitives.statespace.parameters import for_series, scaled

_MOST_POLISHED = 2000  # loadings and noise parameters


@dataclass(frozen=True)
class LinearOptions:
    """The options are described in `EM`."""

    n_factors: int | Mapping[str, int] = 1
    _: KW_ONLY
    lags: int | Mapping[str, int] = 1
    n_shocks: int | None = None
    idiosyncratic: Idiosyncratic = "white"
    blocks: Blocks | None = None
    zeros: Mapping[str, Names] | None = None
    loading_lags: Lags = 0
    aggregation: Aggregation = "growth"
    standardize: bool = True
    means: str = "auto"
    rotation: str | None = None
    fill: str = "expected"
    correlated_noise: bool | Groups = False
    factors_from: Names | None = None

    def __post_init__(self) -> None:
        blocks = None if self.blocks is None else as_blocks(self.blocks)
        object.__setattr__(self, "blocks", blocks)
        check_counts("n_factors", self.n_factors, 1, blocks)
        check_counts("lags", self.lags, 0, blocks)
        if self.n_shocks is not None:
            refuse(n_shocks=True, blocks=blocks or isinstance(self.n_factors, Mapping))
            most = cast(int, self.n_factors)
            check.count("n_shocks", self.n_shocks, 1, most)
            refuse(fewer_shocks=self.n_shocks < most, no_lags=not self.lags)
        if not isinstance(self.zeros, Mapping | None):
            raise SpecificationError("zeros must be a dict from factor names to series.")
        settle_noise(self)
        check.choice("rotation", self.rotation, [None, "varimax"])
        settle_options(self)

    def _set_up(
        self, panel: Panel, title: str, exog: Table | None
    ) -> tuple[LinearStructure, LinearStructure, Request]:
        """Return the whole model, that of the series behind the factors, and what data choose."""
        whole = set_up(self, panel, title, exog)
        whole = replace(whole, outside=left_outside(panel, self.factors_from))
        part = centred(outside.restricted(whole))
        if whole.outside:
            check_every_factor(part.factor_names, part.free_loadings)
        model = without_series(self, panel.columns[list(whole.outside)]) if whole.outside else self
        return whole, part, request_of(model, part.panel)

    def _as_given(
        self, structure: LinearStructure, parameters: LinearParameters
    ) -> tuple[LinearStructure, LinearParameters]:
        """Change to the scale of the data as given, so that fits with other regressors compare."""
        scale = structure.panel.moments(self.standardize).scale
        return replace(structure, scale=scale), scaled(parameters, structure.scale / scale)


def set_up(
    model: LinearOptions, panel: Panel, title: str, exog: Table | None = None, robust: bool = False
) -> LinearStructure:
    """Check a panel against a model's options. Regressors get least-squares or `robust` effects."""
    compile_ahead(kalman_smoother, dynamics_gradient, kalman_filter)
    counts = model.n_factors.values() if isinstance(model.n_factors, Mapping) else [model.n_factors]
    given, order = model.lags, max(orders := noise_orders(model, panel))
    blocks = as_blocks(model.blocks) if model.blocks is not None else [""]
    lags = [int(given.get(x, 1) if isinstance(given, Mapping) else given) for x in blocks]
    check_usable(panel, max((max(counts, default=1) + 1) * (max(lags) + 1), 2 * order) + 1)
    names, sizes, free = factor_layout(panel, model.n_factors, model.blocks, model.zeros)
    r, constant = len(names), model.standardize or model.means == "estimated"
    check_state_size(panel, r, max(lags), model.loading_lags, order)
    lagged, stops = lagged_loadings(panel, model.loading_lags, r), np.cumsum(sizes).tolist()
    regressors = None if exog is None else fit_regressors(exog, panel, constant, robust)
    plain = replace(
        structure_of(panel, title, r, model.standardize, regressors, model.fill), factor_names=names
    )
    structure = LinearStructure(
        **vars(plain.with_scree(plain.values())),
        blocks=[
            [b - size, b, model.n_shocks or size] for b, size in zip(stops, sizes, strict=True)
        ],
        lags=max(lags),
        loading_lags=lagged.shape[1] // r - 1,
        noise_order=order,
        free_loadings=lagged * np.tile(free, lagged.shape[1] // r),
        parts=PLAIN,
        block_lags=lags * (min(lags) < max(lags)),
        estimated_means=to_estimate(panel, model.means, model.standardize),
    ).with_orders(orders)
    refuse(rotation=model.rotation, zeros=len(rotatable(structure)) < len(sizes))
    slopes = 0 if regressors is None else regressors.exog_free.sum(axis=1)
    parameters = structure.free_loadings.sum(axis=1) + slopes + order + 2
    warn_of_faults(net_of(regressors, panel), parameters)
    if order > 1:
        check_gaps(panel, structure.data())
    return structure


@dataclass(frozen=True)
class TwoStep(LinearOptions):
    """Principal components, then the Kalman smoother (Doz, Giannone and Reichlin, 2011).

    The parameters are those of `EM`. With fewer shocks than factors, the VAR is the minimum-norm
    solution of the Yule-Walker equations. Any links and orders of the noise are those that `EM`
    chooses.

    Parameters
    ----------
    first_step : {"components", "likelihood"}
        The second takes loadings and noise from the likelihood of the model without dynamics, and
        the VAR from its Bartlett scores (Bai and Li, 2016).

    Notes
    -----
    With fewer shocks than factors, the VAR keeps at least r + (p - 1) q directions, and any other
    whose variance is more than twice that of the components' estimation error.

    ``first_step="likelihood"`` takes the loadings from the model without dynamics, and the VAR from
    its `bartlett_scores()`: each period's weighted regression of the series on their loadings.

    References
    ----------
    - Doz, Giannone and Reichlin (2011), A two-step estimator for large approximate dynamic factor
      models based on Kalman filtering, J. Econometrics 164, 188.

    Examples
    --------
    >>> data = bd.datasets.us_coincident().loc["1985":"2019"]
    >>> bd.TwoStep(lags=2).fit(data).loadings["F1"].round(1).to_dict()
    {'PAYEMS': 0.8, 'INDPRO': 0.8, 'W875RX1': 0.5, 'CMRMTSPLx': 0.7}
    """

    _: KW_ONLY
    first_step: str = "components"

    def __post_init__(self) -> None:
        super().__post_init__()
        check.choice("first_step", self.first_step, ["components", "likelihood"])
        if self.first_step == "likelihood" and self.loading_lags:
            raise SpecificationError("first_step='likelihood' cannot go with loading_lags.")

    def fit(
        self,
        data: Table,
        *,
        quarterly: Table | None = None,
        slower: Tables | None = None,
        exog: Table | None = None,
        start: Result | None = None,
    ) -> TwoStepResult:
        """Estimate the model. The arguments are as in `EM.fit`; `start` sets signs and order."""
        panel = mixed.join(data, quarterly, slower, self.aggregation)
        whole, structure, request = self._set_up(panel, "Dynamic factor model in two steps", exog)
        if request:
            structure = choose_noise(structure, request).structure
        if self.first_step == "likelihood":
            found = bai_li_parameters(structure)
        else:
            found = two_step_parameters(structure, Rounds.TWO_STEP)
        structure, found = self._as_given(structure, with_links(structure, found))
        parameters = normalise(structure, found, oriented(structure, self.rotation, start))
        engine = TwoStepEngine(*outside.extended(whole, structure, parameters), self.first_step)
        return reported(TwoStepResult(engine), one_series_faults(structure.panel, engine.factors))


@dataclass(frozen=True)
class EM(LinearOptions):
    """Quasi-maximum likelihood (Doz, Giannone and Reichlin, 2012; Banbura and Modugno, 2014).

    Parameters
    ----------
    n_factors : int, or dict from block to int
        With `blocks`, the number in each; a block left out of the dict has one.
    lags : int, or dict from block to int
        Order of the factors' VAR; one for a block left out. Zero gives classical factor analysis.
    n_shocks : int, optional
        The rank of the VAR's shocks; by default that of the factors.
    idiosyncratic : str, or dict from series to one
        ``"white"``, ``"ar1"``, ``"ar2"`` and so on; white for a series left out of the dict.
        ``"auto"`` gives AR(1) to the series that need it. A slower series' noise is AR(1) at most.
    correlated_noise : bool, or dict or Series from series to group
        Let each series' noise shock depend on those of up to four others: any that the data choose,
        or others of its group. Slower series stay unlinked. See the result's `noise_links`.
    blocks : dict, Series or DataFrame, optional
        Each block's series (or ``"all"``), each series' block, or a table of 0 and 1 with a column
        per block. A block's factors load on its series only, and follow a VAR of their own.
    zeros : dict from factor name to series, optional
        Further loadings to hold at zero, such as ``{"F2": ["INDPRO"]}``.
    loading_lags : int, or dict from series to int
        Lags of the factors that each series also loads on.
    aggregation : {"growth", "average", "sum", "last", "year-on-year"}, or dict from series to one
        A slower value is the growth of its period's average (Mariano and Murasawa, 2003), that
        average, the total of a flow, a stock at the period's end, or the average's growth on a
        year before. A dict may name series of the data's own frequency as year-on-year too, and
        without slower series that word means them all.
    standardize : bool
        Centre and scale each series. False does neither.
    means : {"auto", "estimated", "sample"}
        Whether each series' mean is estimated with its loadings, or taken from its own sample. By
        default it is estimated if the series is centred, and long gaps, such as a late start,
        make up over a tenth of the panel.
    rotation : {None, "varimax"}
        Each block's factors are uncorrelated, with orthogonal loadings or else Kaiser's (1958).
    n_trends : int or "auto", optional
        Take the series in levels, such as 100 times their logarithms, each with a linear trend. So
        many of the factors are then random walks, and the others cycles (Barigozzi and Luciani,
        2021). ``"auto"`` counts them by Johansen's test. The result is a `LevelsResult`.
    random_walks : list of series, or "auto"
        With `n_trends`, those whose noise is a random walk; the others' is AR(1). By default a
        Dickey-Fuller test decides.
    fill : str
        As in `PCA`, for the components that are the first step of `TwoStep` and the start here.
    factors_from : list of series, optional
        Only these shape the factors. The others, such as totals, are regressed on those, with white
        noise (Stock and Watson, 2016).

    References
    ----------
    - Doz, Giannone and Reichlin (2012), A quasi-maximum likelihood approach for large, approximate
      dynamic factor models, REStat 94, 1014.
    - Bańbura and Modugno (2014), Maximum likelihood estimation of factor models on datasets with
      arbitrary pattern of missing data, J. Applied Econometrics 29, 133.
    - Mariano and Murasawa (2003), A new coincident index of business cycles based on monthly and
      quarterly series, J. Applied Econometrics 18, 427.
    - Aruoba, Diebold and Scotti (2009), Real-time measurement of business conditions, JBES 27, 417.
    - Fiorentini, Galesi and Sentana (2018), A spectral EM algorithm for dynamic factor models, J.
      Econometrics 205, 249.

    Examples
    --------
    >>> data = bd.datasets.us_coincident().loc["1985":"2019"]
    >>> gdp = bd.datasets.us_gdp().loc["1985":"2019Q3"]
    >>> fit = bd.EM(lags=2).fit(data, quarterly=gdp, progress=False)
    >>> print(f"{fit.nowcast().mean.iloc[-1]:.1f}% on the quarter")
    0.7% on the quarter
    """

    _: KW_ONLY
    n_trends: int | str | None = None
    random_walks: Names = "auto"

    def __post_init__(self) -> None:
        super().__post_init__()
        settle_levels(self)

    def fit(
        self,
        data: Table,
        *,
        quarterly: Table | None = None,
        slower: Tables | None = None,
        exog: Table | None = None,
        start: LinearResult | None = None,
        max_iter: int = 2000,
        tol: float = 1e-8,
        accelerate: bool = True,
        polish: bool = False,
        progress: bool = True,
    ) -> EMResult:
        """Maximise the likelihood.

        Parameters
        ----------
        data : DataFrame, shape (T, n)
            Stationary series, with NaN for missing cells.
        quarterly : DataFrame, optional
            Quarterly series to go with faster `data`. The fit spans the dates of both.
        slower : list of DataFrames, optional
            The same for any frequencies that are at most half that of `data`. A row of `data`
            belongs to the slower period that holds its last day.
        exog : DataFrame, shape (T or more, k), optional
            Regressors in every series' equation, such as dummies. Rows after the data are kept for
            predictions. A slower series adds up their periods as it does its own.
        start : result, optional
            An earlier fit of the same model, whose factors' signs and order are kept. Without one,
            or if it lacks some of the series, EM starts from the two-step estimate. Where the
            data choose the noise's links or orders, it climbs from both and keeps the higher.
        max_iter : int
        tol : float
            Stop when three iterations gain less log-likelihood than this per observed cell.
        accelerate : bool
            Extrapolate every third step, where that raises the likelihood.
        polish : bool
            Finish by quasi-Newton steps, and compute the parameters' standard errors.
        progress : bool
            Show progress if the fit takes more than two seconds.

        Notes
        -----
        The likelihood never falls. Loadings and noise of monthly series get exact conditional
        maxima. The VAR and quarterly noise also enter the stationary start, so their usual update
        is not a true M-step; it is corrected by the exact gradient and shortened if it would go
        downhill. Every third step is extrapolated (SQUAREM), and kept only if it is higher.

        With fewer shocks than factors the usual update is not a true M-step either, and cannot move
        the part of the VAR that has no shocks. EM takes at most 50 guarded steps there, and
        quasi-Newton steps finish the climb.

        A noise variance cannot go below a millionth of its series' variance. Reaching that floor, a
        factor that is just one series, and reaching `max_iter` each raise a `FitWarning`.
        """
        check.count("max_iter", max_iter, 1)
        check.between("tol", tol)
        for name, flag in [("accelerate", accelerate), ("polish", polish), ("progress", progress)]:
            check.flag(name, flag)
        panel = mixed.join(data, quarterly, slower, self.aggregation)
        if self.n_trends is not None:
            warn_unused("with n_trends", polish=(polish, False))
            lags = cast(int, self.lags)
            components = panic(self, panel, "Dynamic factor model in levels, by EM", lags, exog)
            levels = estimate_levels(
                anchored(components, self.random_walks == "auto"), lags, max_iter, tol
            )
            return cast(EMResult, reported(LevelsResult(levels), levels.convergence.faults()))
        whole, structure, request = self._set_up(panel, "Dynamic factor model by EM", exog)
        if request:
            given = None if start is None else _start(structure, start, any_noise=True)
            structure, found, _ = choose_noise(structure, request, given)
            structure, first = moved(structure, found.effects), found.linear
        else:
            first = _start(structure, start)
        size = int(structure.free_loadings.sum()) + 2 * len(structure.mean) + len(structure.pairs)
        size += int(free_effects(structure).sum())
        if polish and whole.outside:
            raise SpecificationError("polish=True cannot go with factors_from.")
        if polish and size > _MOST_POLISHED:
            raise SpecificationError(
                f"polish=True suits up to {_MOST_POLISHED} parameters, not {size}."
            )
        structure, first = self._as_given(structure, first)
        steps, orientation = (
            (max_iter, tol, accelerate, polish),
            oriented(structure, self.rotation, start),
        )
        engine = estimate(structure, first, *steps, progress, orientation)
        return _result(whole, engine)

    def fit_spectral(self, data: Table, *, max_iter: int = 2000, tol: float = 1e-8) -> EMResult:
        """Maximise Whittle's likelihood by EM (Fiorentini, Galesi and Sentana, 2018).

        It treats the sample as a circle, so it is near `fit` in long samples. The data must have
        one frequency and no gaps. ``loglikelihood_path`` is Whittle's, and ``loglikelihood`` the
        exact one. The arguments are as in `fit`.

        Notes
        -----
        It needs one frequency, no gaps, and as many shocks as factors. Moving-average terms, which
        are its authors' main use for it, are not offered.
        """
        check.count("max_iter", max_iter, 1)
        check.between("tol", tol)
        panel = mixed.join(data, None, None, self.aggregation)
        refuse(spectral=True, levels=self.n_trends)
        refuse_gaps(panel, "Use fit, which takes any gaps.")
        model, title = replace(self, means="sample"), "Dynamic factor model by spectral EM"
        whole, structure, request = LinearOptions._set_up(model, panel, title, None)  # noqa: SLF001
        fewer, own = structure.rank < structure.n_factors, request or structure.noise_orders
        refuse(spectral=True, fewer_shocks=fewer, sums=panel.aggregated, own_noise=own)
        with threadpool_limits(1):
            found, convergence = Whittle(structure).climb(
                two_step_parameters(structure, Rounds.START), max_iter, tol
            )
        parameters = normalise(structure, found, oriented(structure, self.rotation, None))
        return _result(whole, EMEngine(structure, parameters, convergence, None))


def _result(whole: LinearStructure, engine: EMEngine) -> EMResult:
    """Add any series that were left outside. The likelihood's curvature says nothing of those."""
    faults = engine.convergence.faults() + _noise_faults(engine)
    if whole.outside:
        found = outside.extended(whole, engine.structure, engine.parameters)
        engine = EMEngine(*found, engine.convergence, None)
    return reported(EMResult(engine), faults)


def _noise_faults(engine: LinearEngine) -> list[str]:
    """Name the series that the factors reproduce."""
    x, variance = engine.structure, engine.parameters.noise_variance
    variance = x.marginal_variances(variance, engine.parameters.noise_links)
    if (exact := variance < 2 * replace(x, noise_pairs=None).noise_floor()).any():
        return [
            f"The noise variance of series {listed(x.panel.columns[exact])} is at its floor: the "
            "factors reproduce it. Check for identities among the series, or use fewer factors."
        ]
    return one_series_faults(x.panel, engine.factors)


def _start(
    new: LinearStructure, start: LinearResult | None, any_noise: bool = False
) -> LinearParameters:
    """Return the two-step estimate, or an earlier fit's in the order and scale of the new data."""
    if start is None:
        return two_step_parameters(new, Rounds.START)
    if not isinstance(start, Result) or not isinstance(engine := state_of(start), LinearEngine):
        raise SpecificationError("start must be the result of EM or TwoStep.")
    old, parameters = engine.structure, engine.structure.unlinked(engine.parameters)
    shapes = [(x.blocks, x.lags, list(x.block_lags), x.loading_lags) for x in (old, new)]
    if any_noise and old.noise_order != new.noise_order:
        parameters = parameters._replace(noise_ar=np.zeros((len(old.mean), new.noise_order)))
    if shapes[0] != shapes[1] or parameters.noise_ar.shape[1] != new.noise_order:
        raise SpecificationError(
            "start must have the same factors, shocks, lags and noise as this model."
        )
    rows = old.panel.columns.get_indexer(new.panel.columns)
    moved = old.factor_names != new.factor_names and set(old.factor_names) == set(new.factor_names)
    if (rows < 0).any():
        parameters = two_step_parameters(new, Rounds.START)
    else:
        parameters = scaled(for_series(parameters, rows), old.scale[rows] / new.scale)
    loadings = parameters.loadings * new.free_loadings
    if moved or not loadings[:, : new.n_factors].any(axis=0).all():
        raise SpecificationError(
            "start must have the same blocks as this model, in the same order."
        )
    return parameters._replace(loadings=loadings, noise_ar=parameters.noise_ar * new.free_ar)
