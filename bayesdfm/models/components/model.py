"""Principal components as models."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import cast

import numpy as np

from bayesdfm import check
from bayesdfm.aliases import Names, Table
from bayesdfm.core.blocks import Blocks, as_blocks, check_counts, factor_layout
from bayesdfm.core.levels import panic, settle_levels
from bayesdfm.core.options import (
    check_every_factor,
    left_outside,
    noise_order,
    settle_options,
    warn_unused,
)
from bayesdfm.core.orientation import oriented
from bayesdfm.core.results.base import Result, reported
from bayesdfm.core.structure import structure_of
from bayesdfm.data.checks.usable import as_panel, check_enough_series
from bayesdfm.data.frames import as_frame
from bayesdfm.data.panel import Panel, panel_of
from bayesdfm.models.components.least_squares import (
    Solution,
    alternate,
    groups_of,
    noise_weights,
    separated,
    unseen,
)
from bayesdfm.models.components.local import default_bandwidth, local_components
from bayesdfm.models.components.result import LocalPCAResult, PANICResult, PCAResult
from bayesdfm.models.components.structure import LocalState, PCAState, Restrictions
from bayesdfm.primitives.components.eigen import matrix_power
from bayesdfm.primitives.components.extraction import Components, principal_components
from bayesdfm.primitives.components.stock_watson import CLASSICAL, Rounds, prefilled, within_range

_FULL = 0.99  # of the factors' variance; a period that tells so much is normalised as if complete


@dataclass(frozen=True)
class PCA:
    """Principal components (Stock and Watson, 2002; Bai, 2003).

    With gaps, the estimates are what the complete panel's are expected to be, given the cells that
    were seen. Each factor's sign makes the squares of its positive loadings outweigh those of its
    negative ones.

    Parameters
    ----------
    n_factors : int, or dict from block to int
    normalization : {"factors", "loadings"}
        Which of ``F'F / T`` and ``L'L / n`` is the identity; the other is diagonal.
        ``F'F`` includes the variance that gaps leave unknown, in periods where that is over 1%.
    weighted : bool
        Take the components a second time, with each series divided by the standard deviation of
        its first residual (feasible GLS).
    rotation : {None, "varimax"}
    standardize : bool
        Centre and scale each series. False does neither.
    idiosyncratic : str
        ``"ar1"``, ``"ar2"`` and so on estimate the loadings after filtering out such noise, and
        the factors as `weighted` does (Breitung and Tenhofen, 2011).
    blocks : optional
        As in `EM`, for multi-level least squares (Breitung and Eickmeier, 2016). A block's factors
        are uncorrelated with those of any block that contains it.
    fill : {"expected", "stock-watson"}
        The first shrinks a period's factors by how little was seen in it (Tipping and Bishop,
        1999). The second fills gaps with the common component until that settles, and takes them
        for data. It is for replications.
    factors_from : list of series, optional
        Only these shape the factors. The others, such as totals, are regressed on those.
    n_trends, random_walks : optional
        For series in levels, as in `EM`. The components are then those of the changes, added up
        (Bai and Ng, 2004), and a VAR(2) splits them into trends and cycles.

    Notes
    -----
    `weighted` repeats the extraction with each series divided by its residual standard deviation.
    The eigenproblem has the size of the smaller of n and T.

    - `idiosyncratic="ar1"`, `"ar2"`, ...: Breitung and Tenhofen's GLS. Loadings come from
      regressions filtered by each series' noise, and factors from weighted ones. The noise is
      estimated once, from the plain components.
    - `blocks={"world": "all", "asia": [...], ...}`: Breitung and Eickmeier's multi-level model. A
      block's factors load on its series only, and are uncorrelated with those of any block that
      contains it.

    What gaps change, by method:

    - `PCA`: The factors' standard errors include what a period leaves unknown.
    - `LocalPCA`: Where a series is not seen, it has its constant loadings.
    - `select_factors`, `select_shocks`, `select_lags`: Bai and Ng's criteria judge each number's
      own fit to the observed cells, with the mean number of series in a row for n. The others take
      the stand-in.
    - The spectral models, with `missing="fill"`: A gap is filled from its own and earlier periods,
      by a VAR(1) in as many factors as IC2 finds. Shares of variance and regressions use the
      observed cells. Intervals widen after a thin last row.
    - `spectrum`: A series' gaps are bridged by its own AR(1). A coherence uses the periods that the
      pair share, and is refused if there are none.
    - `DiffusionIndex`, `ThreePassFilter`, `FactorMIDAS`: Intervals include what the last rows leave
      unknown. Predictors are targeted on their observed cells.
    - `TwoStep`, `FAVAR`, and the starts of likelihood models: Periods are weighted. A series under
      half the usual length weighs less in the components.
    - Break tests and dates: Thin periods are left out, and the other periods' factors are scaled
      back up. A series is judged on its own span.
    - `poet`, `idiosyncratic_network`: Each pair uses the periods that it shares, and a link needs
      more evidence where those are few.

    References
    ----------
    - Stock and Watson (2002), Forecasting using principal components from a large number of
      predictors, JASA 97, 1167.
    - Bai (2003), Inferential theory for factor models of large dimensions, Econometrica 71, 135.
    - Tipping and Bishop (1999), Probabilistic principal component analysis, JRSS B 61, 611.
    - Breitung and Tenhofen (2011), GLS estimation of dynamic factor models, JASA 106, 1150.
    - Breitung and Eickmeier (2016), Analyzing international business and financial cycles using
      multi-level factor models, in Dynamic Factor Models, 177.
    - Kaiser (1958), The varimax criterion for analytic rotation in factor analysis.
    - Bai and Ng (2004), A PANIC attack on unit roots and cointegration.

    Examples
    --------
    >>> X = bd.remove_outliers(bd.datasets.fred_md().loc["1985":"2019"])
    >>> bd.PCA(4).fit(X).trace_r2.round(2).tolist()
    [0.15, 0.24, 0.32, 0.37]
    """

    n_factors: int | Mapping[str, int] = 1
    _: KW_ONLY
    normalization: str = "factors"
    weighted: bool = False
    rotation: str | None = None
    standardize: bool = True
    idiosyncratic: str = "white"
    blocks: Blocks | None = None
    fill: str = "expected"
    factors_from: Names | None = None
    n_trends: int | str | None = None
    random_walks: Names = "auto"

    def __post_init__(self) -> None:
        object.__setattr__(self, "blocks", None if self.blocks is None else as_blocks(self.blocks))
        check_counts("n_factors", self.n_factors, 1, self.blocks)
        noise_order(self.idiosyncratic)
        check.choice("normalization", self.normalization, ["factors", "loadings"])
        check.choice("rotation", self.rotation, [None, "varimax"])
        check.flag("weighted", self.weighted)
        settle_options(self)
        settle_levels(self)

    def fit(self, data: Table, *, start: Result | None = None) -> PCAResult:
        """Take the components of (T, n) data, with NaN for missing cells.

        The factors keep the signs and the order of those in an earlier fit `start`. With `n_trends`
        the result is a `PANICResult`.
        """
        if self.n_trends is not None:
            warn_unused("with n_trends", start=(start, None))
            found = panic(self, panel_of(as_frame(data)), "Principal components in levels", 2)
            return cast(PCAResult, reported(PANICResult(found)))
        order = noise_order(self.idiosyncratic)
        counts = (
            self.n_factors.values() if isinstance(self.n_factors, Mapping) else [self.n_factors]
        )
        most = max(counts, default=1)
        panel = as_panel(data, min_periods=most + 2 + order, n_factors=most)
        names, _, free = factor_layout(panel, self.n_factors, self.blocks, None)
        if not (others := left_outside(panel, self.factors_from)):
            state, faults = self._components(panel, names, free, start)
            return reported(PCAResult(state), faults)
        kept = np.delete(np.arange(len(free)), others)
        check_every_factor(names, free[kept])
        state, faults = self._components(panel.only(kept), names, free[kept], start)
        return reported(PCAResult(state.with_others(panel, kept, 1.0 * free)), faults)

    def _components(
        self, panel: Panel, names: list[str], free: np.ndarray, start: Result | None
    ) -> tuple[PCAState, list[str]]:
        order = noise_order(self.idiosyncratic)
        title, r, plain = "Principal components", len(names), self.blocks is None and not order
        structure = structure_of(panel, title, r, self.standardize, fill=self.fill)
        values, rounds = structure.values(), Rounds.SETTLED if plain else Rounds.START
        first = principal_components(
            values, min(r, *values.shape), self.fill, rounds, centred=self.standardize
        )
        structure = replace(structure, factor_names=names).with_means(first.mean)
        values = structure.values()
        structure = structure.with_scree(
            within_range(first.filled, values) if self.fill == CLASSICAL else values
        )
        if plain:
            found = self._plain(values, first)
        else:
            found = alternate(values, 1.0 * free, order, self.weighted, self.fill)
        turn, loadings = self._normalised(found, free)
        rotation = oriented(structure, self.rotation, start).turn(loadings, groups_of(free))
        turn, loadings = turn @ rotation, loadings @ rotation
        state = PCAState(structure, found.factors @ turn, loadings, found.weights)
        if found.doubt.any():
            state = replace(state, doubt=np.einsum("taa->ta", turn.T @ found.doubt @ turn))
        if not plain:
            state.factors[unseen(values, free)] = 0
            state = replace(state, least_squares=Restrictions(1.0 * free, found.noise_ar))
        fault = f"The {'filling of gaps' if plain else 'iteration'} did not converge."
        faults = [] if found.converged else [f"{fault} Use fewer factors, or drop sparse series."]
        return state, faults

    def _normalised(self, found: Solution, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the factors' turn (r, r) to each block's principal axes, and the new loadings."""
        squares = found.factors.T @ found.factors + found.doubt[found.known < _FULL].sum(axis=0)
        root = matrix_power(squares / len(found.factors), 0.5)
        turned, loadings = separated(root, found.loadings, free)
        for group in groups_of(free):
            left, singular, right = np.linalg.svd(loadings[:, group], full_matrices=False)
            size = singular if self.normalization == "factors" else np.sqrt(free[:, group[0]].sum())
            turned[:, group] = turned[:, group] @ right.T * (singular / size)
            loadings[:, group] = left * size * free[:, group]
        return np.linalg.solve(root, turned), loadings

    def _plain(self, values: np.ndarray, found: Components) -> Solution:
        weights = np.ones(values.shape[1])
        if self.weighted:
            weights = noise_weights(values - found.factors @ found.loadings.T, values, found.known)
            found = principal_components(values * weights, found.factors.shape[1], self.fill)
        loadings, white = found.loadings / weights[:, None], np.zeros((len(weights), 0))
        return Solution(
            found.factors, loadings, found.doubt, found.known, weights, white, found.converged
        )


@dataclass(frozen=True)
class LocalPCA:
    """Kernel-weighted principal components around each date (Su and Wang, 2017).

    Parameters
    ----------
    n_factors : int
    bandwidth : float, optional
        Half the width of the Epanechnikov kernel, as a share of the sample. The default is
        ``2.35 / sqrt(12) * T**-0.2 * n**-0.1``.
    standardize : bool
        Centre and scale each series.
    fill : str
        As in `PCA`.

    References
    ----------
    - Su and Wang (2017), On time-varying factor models: estimation and testing, J. Econometrics
      198, 84.

    Examples
    --------
    >>> sample = bd.simulate.drifting(seed=1)
    >>> bd.LocalPCA().fit(sample.data).loading_paths.shape
    (240, 20, 1)
    """

    n_factors: int = 1
    _: KW_ONLY
    bandwidth: float | None = None
    standardize: bool = True
    fill: str = "expected"

    def __post_init__(self) -> None:
        check.count("n_factors", self.n_factors, 1)
        if self.bandwidth is not None:
            check.between("bandwidth", self.bandwidth)
        settle_options(self)

    def fit(self, data: Table) -> LocalPCAResult:
        """Estimate from (T, n) data. Where a series is not seen, it has its constant loadings."""
        r = self.n_factors
        panel = as_panel(data, min_periods=5 * (r + 1), n_factors=r)
        check_enough_series(r, len(panel.columns))
        title = "Local principal components"
        structure = structure_of(panel, title, r, self.standardize, fill=self.fill)
        values = prefilled(structure.values(), r, self.fill)
        constant = principal_components(values, r, centred=self.standardize)
        bandwidth = self.bandwidth or default_bandwidth(*values.shape)
        factors, loadings = local_components(values, constant, bandwidth)
        structure = structure.with_means(constant.mean).with_scree(values)
        return reported(LocalPCAResult(LocalState(structure, factors, loadings, bandwidth)))
