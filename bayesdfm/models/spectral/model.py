"""Estimators of the generalised dynamic factor model."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesdfm import check
from bayesdfm.aliases import Seed, Table
from bayesdfm.core.balanced import balanced
from bayesdfm.core.options import settle_options
from bayesdfm.core.results.base import reported
from bayesdfm.errors import SpecificationError, as_text, listed, quietly
from bayesdfm.models.spectral.distributed_lag import regress_on_lags
from bayesdfm.models.spectral.reconstruction import dynamic_component
from bayesdfm.models.spectral.result import (
    DistributedLagResult,
    DynamicComponentsResult,
    DynamicPCAResult,
    GeneralizedPCAResult,
    OneSidedResult,
)
from bayesdfm.models.spectral.structure import (
    GeneralizedState,
    OneSidedState,
    ReconstructionState,
    SpectralStructure,
    TwoSidedState,
)
from bayesdfm.primitives.components.extraction import principal_components
from bayesdfm.primitives.components.rotations import signs
from bayesdfm.primitives.spectral import spectra
from bayesdfm.primitives.spectral.block_vars import one_sided_filters
from bayesdfm.primitives.spectral.spectra import generalized_weights


@dataclass(frozen=True)
class _Spectral:
    n_shocks: int = 1
    _: KW_ONLY
    window: int | None = None
    kernel: str = "bartlett"
    missing: str = "raise"
    standardize: bool = True
    fill: str = "expected"

    def __post_init__(self) -> None:
        check.count("n_shocks", self.n_shocks, 1)
        if self.window is not None:
            check.count("window", self.window)
        check.choice("kernel", self.kernel, spectra.KERNELS)
        settle_options(self)

    def _set_up(
        self, data: Table, title: str, rule: float, n_factors: int | None = None
    ) -> SpectralStructure:
        """Take `rule` times the square root of T as the default window."""
        counts = {"n_shocks": self.n_shocks, "n_factors": n_factors or self.n_shocks}
        plain = balanced(data, title, counts, self.missing, self.standardize, self.fill)
        values = plain.counted()
        window = int(rule * len(values) ** 0.5 + 0.5) if self.window is None else self.window
        if 2 * window >= len(values):
            raise SpecificationError(
                f"window={window} needs more than {2 * window} periods, not {len(values)}."
            )
        plain = plain.with_scree(values)
        return SpectralStructure(
            **vars(plain), n_shocks=self.n_shocks, window=window, kernel=self.kernel, fitted=values
        )


@dataclass(frozen=True)
class DynamicPCA(_Spectral):
    """The two-sided estimator of Forni, Hallin, Lippi and Reichlin (2000).

    Parameters
    ----------
    n_shocks : int
        The number of dynamic principal components.
    window : int, optional
        The leads and lags in the filter, and in the estimate of the spectrum; by default
        ``round(sqrt(T) / 4)``. Zero gives static principal components.
    kernel : {"bartlett", "parzen", "periodogram"}
        A lag window, or the periodogram averaged over each of ``2 * window + 1`` bands.
    missing : {"raise", "fill", "trim"}
        Refuse gaps, fill them from principal components, or keep the longest complete run.
    index_weights : dict or Series, optional
        The series in the coincident index, with their weights.
    standardize : bool
        Centre and scale each series. False does neither.
    fill : {"expected", "stock-watson"}
        For ``missing="fill"``, as in `PCA`. With the first, spectra and shares of variance rest on
        the observed cells, and a thin period's factors lean on the periods before it.

    Notes
    -----
    A window blurs the cycles that are longer than itself. So `variance_in_band` takes each band's
    share from the periodogram, and lengthens the window behind its common share toward the band's
    cycles, up to `sqrt(T)`. Its `window=` sets both.

    In the first and last `window` periods the filter is cut short, and ``at_edge`` is true.

    References
    ----------
    - Forni, Hallin, Lippi and Reichlin (2000), The generalized dynamic-factor model: identification
      and estimation, REStat 82, 540.

    Examples
    --------
    >>> sample = bd.simulate.forni("M3", n_series=50, seed=1)
    >>> fit = bd.DynamicPCA(2).fit(sample.data)
    >>> print(f"{fit.variance_explained.mean():.0%} is common")
    51% is common
    """

    _: KW_ONLY
    index_weights: Mapping[Any, float] | pd.Series | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.index_weights is not None:
            try:
                weights = {name: float(x) for name, x in self.index_weights.items()}
            except (AttributeError, TypeError, ValueError):
                weights = {}
            if not 0 < np.abs(list(weights.values())).sum() < np.inf:
                raise SpecificationError(
                    "index_weights must be a dict from series to numbers, not all zero."
                )
            object.__setattr__(self, "index_weights", weights)

    def fit(self, data: Table) -> DynamicPCAResult:
        """Estimate from (T, n) stationary data."""
        structure = self._set_up(data, "Dynamic principal components", 0.25)
        panel, vectors = structure.panel, structure.eigenpairs(structure.grid())[1]
        project = partial(spectra.two_sided_projection, vectors=vectors, window=structure.window)
        common = project(structure.sample)
        factors, loadings, *_ = principal_components(common, self.n_shocks)
        if np.isnan(structure.fitted).any():
            common = project(structure.filled())
            factors = common @ np.linalg.pinv(loadings).T
        weights = np.sign(loadings[:, 0]) / np.nanstd(panel.values, axis=0)
        if self.index_weights is not None:
            weights[:] = 0
            for name, weight in self.index_weights.items():
                weights[panel.position(name, "index_weights")] = weight
        weights /= np.abs(weights).sum()
        return reported(
            DynamicPCAResult(TwoSidedState(structure, factors, loadings, weights, common))
        )


@dataclass(frozen=True)
class GeneralizedPCA(_Spectral):
    """The one-sided estimator of Forni, Hallin, Lippi and Reichlin (2005).

    The factors are the combinations of current data with the most common variance for their
    idiosyncratic variance, both taken from the dynamic principal components.

    Parameters
    ----------
    n_shocks, kernel, missing, standardize, fill
        As in `DynamicPCA`.
    n_factors : int, optional
        At least `n_shocks`, which is the default.
    window : int, optional
        By default ``round(0.75 * sqrt(T))``.

    Notes
    -----
    `growth_indicator(target)` is in the style of Eurocoin: the target's cycles of a year or more,
    projected on smooth combinations of current data. By default its weights set the common cycles
    against each series' other variance. `covariance="whole"` takes the data's whole covariance, as
    the 2001 paper does, and does worse in wide panels.

    References
    ----------
    - Forni, Hallin, Lippi and Reichlin (2005), The generalized dynamic factor model: one-sided
      estimation and forecasting, JASA 100, 830.
    - Altissimo, Cristadoro, Forni, Lippi and Veronese (2010), New Eurocoin, REStat 92, 1024.
    - Altissimo and others (2001), CEPR discussion paper 3108.

    Examples
    --------
    >>> sample = bd.simulate.forni("M3", n_series=50, seed=1)
    >>> fit = bd.GeneralizedPCA(2, n_factors=4).fit(sample.data)
    >>> fit.forecast(3).mean.shape
    (3, 50)
    """

    _: KW_ONLY
    n_factors: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.n_factors is not None:
            check.count("n_factors", self.n_factors, self.n_shocks)

    def fit(self, data: Table) -> GeneralizedPCAResult:
        """Estimate from (T, n) stationary data."""
        structure = self._set_up(data, "Generalised principal components", 0.75, self.n_factors)
        values, rule = structure.sample, structure.grid()
        pairs = structure.eigenpairs(rule)
        weights = generalized_weights(values, *pairs, rule, structure.n_factors)
        if weights.shape[1] < structure.n_factors:
            raise SpecificationError(
                f"The common component has rank {weights.shape[1]}, below n_factors. Raise window."
            )
        loadings = spectra.common_covariance(*pairs, rule, 0, weights)
        flip = signs(loadings)
        return reported(
            GeneralizedPCAResult(GeneralizedState(structure, weights * flip, loadings * flip))
        )


@dataclass(frozen=True)
class OneSidedGDFM(_Spectral):
    """The estimator of Forni, Hallin, Lippi and Zaffaroni (2017), which needs no static factors.

    VARs for blocks of ``n_shocks + 1`` common components filter the data, and the principal
    components of what is left are the shocks.

    Parameters
    ----------
    n_shocks, kernel, missing, standardize, fill
        As in `DynamicPCA`.
    lags : int
        Order of the VARs.
    n_orderings : int
        The estimates are averaged over this many random ways to form the blocks.
    window : int, optional
        By default ``round(0.75 * sqrt(T))``.

    References
    ----------
    - Forni, Hallin, Lippi and Zaffaroni (2017), Dynamic factor models with infinite-dimensional
      factor space: asymptotic analysis, J. Econometrics 199, 74.

    Examples
    --------
    >>> sample = bd.simulate.forni("M4", n_series=50, seed=1)
    >>> fit = bd.OneSidedGDFM(2).fit(sample.data)
    >>> print(f"{fit.variance_explained.mean():.0%} is common")
    40% is common
    """

    _: KW_ONLY
    lags: int = 1
    n_orderings: int = 30

    def __post_init__(self) -> None:
        super().__post_init__()
        check.count("lags", self.lags, 1)
        check.count("n_orderings", self.n_orderings, 1)

    def fit(self, data: Table, *, seed: Seed = 0) -> OneSidedResult:
        """Estimate from (T, n) stationary data. `seed` fixes the orderings."""
        structure = self._set_up(data, "One-sided generalised dynamic factor model", 0.75)
        columns, rule = structure.panel.columns, structure.grid()
        if len(columns) <= self.n_shocks:
            raise SpecificationError(
                f"n_shocks={self.n_shocks} needs at least {self.n_shocks + 1} series."
            )
        if self.lags > structure.window:
            raise SpecificationError(f"lags={self.lags} cannot exceed window={structure.window}.")
        rng, by_name = np.random.default_rng(check.seed(seed)), np.argsort(columns.map(as_text))
        orders = [rng.permutation(by_name) for _ in range(self.n_orderings)]
        pairs, values = structure.eigenpairs(rule), structure.sample
        filters, responses = one_sided_filters(values, *pairs, rule, self.lags, orders)
        return reported(OneSidedResult(OneSidedState(structure, filters, responses, responses[0])))


@dataclass(frozen=True)
class DistributedLagDFM:
    """Regress each series on the principal components and their lags (Gersing, 2024).

    What the lags add to the current components is the *weak* common part.

    Parameters
    ----------
    n_factors : int
    lags : int
    selection : {"lasso", "all"}
        Which lags each series keeps. The lasso's penalty is the one that predicts best from windows
        that roll through the first 80% of the sample. The current components are always kept.
    missing, standardize, fill
        As in `DynamicPCA`.
    test : {"bootstrap", "wald"}, optional
        For ``weak_factor_test``. The first allows for the choice of lags, and is the default after
        the lasso. The second tests the lags that were kept, as if they had been given.

    Notes
    -----
    `weak_factor_test` allows for the choice of lags by a wild bootstrap, so its p-value is at least
    0.0005. With `selection="all"` the default is a Wald test, which warns when the lags are too
    many for it.

    References
    ----------
    - Gersing (2024), A distributed lag approach to the generalised dynamic factor model.

    Examples
    --------
    >>> data = bd.simulate.forni("M1", n_series=50, seed=1).data
    >>> bd.DistributedLagDFM(2, lags=2).fit(data).variance_decomposition.columns.tolist()
    ['static', 'weak', 'idiosyncratic']
    """

    n_factors: int = 1
    _: KW_ONLY
    lags: int = 12
    selection: str = "lasso"
    missing: str = "raise"
    standardize: bool = True
    test: str | None = None
    fill: str = "expected"

    def __post_init__(self) -> None:
        check.count("n_factors", self.n_factors, 1)
        check.count("lags", self.lags, 1)
        check.choice("selection", self.selection, ["lasso", "all"])
        check.choice("test", self.test, [None, "bootstrap", "wald"])
        settle_options(self)

    def fit(self, data: Table) -> DistributedLagResult:
        """Estimate from (T, n) stationary data."""
        title, counts = "Distributed-lag dynamic factor model", {"n_factors": self.n_factors}
        structure = balanced(data, title, counts, self.missing, self.standardize, self.fill)
        lasso = self.selection == "lasso"
        state, short = regress_on_lags(
            structure, self.lags, lasso, self.test == "bootstrap" if self.test else lasso
        )
        faults, panel = [], structure.panel
        if not (lasso or self.test) and 40 * self.n_factors * self.lags > len(panel.index):
            faults.append(
                "With so many lags weak_factor_test rejects too often. Pass test='bootstrap'."
            )
        if short.any():
            faults.append(
                f"Series {listed(panel.columns[short])} are too short for lags={self.lags}. They "
                "load on the current factors alone, and are not tested."
            )
        return reported(DistributedLagResult(state), faults)


@dataclass(frozen=True)
class DynamicComponents:
    """The components whose lags reconstruct the data with the least error (Peña and Yohai, 2016).

    No spectrum is estimated, and the series may trend. Each component takes what the last left.

    Parameters
    ----------
    n_factors, lags : int
    missing, fill : str
        As in `DynamicPCA`.
    standardize : bool
        Scale each series. Every one has a constant either way.

    Notes
    -----
    The search converges slowly, so a smaller `tol` can lower its error by several percent.

    References
    ----------
    - Peña and Yohai (2016), Generalized dynamic principal components, JASA 111, 1121.

    Examples
    --------
    >>> data = bd.datasets.us_coincident().loc["1985":"2019"]
    >>> print(f"{bd.DynamicComponents(lags=3).fit(data).variance_explained.mean():.0%}")
    60%
    """

    n_factors: int = 1
    _: KW_ONLY
    lags: int = 1
    missing: str = "raise"
    standardize: bool = True
    fill: str = "expected"

    def __post_init__(self) -> None:
        check.count("n_factors", self.n_factors, 1)
        check.count("lags", self.lags)
        settle_options(self)

    def fit(self, data: Table, *, tol: float = 1e-4) -> DynamicComponentsResult:
        """Estimate from (T, n) data, until a round lowers the error by under the share `tol`."""
        check.between("tol", tol, 0, 1)
        title, counts = "Dynamic components by least squares", {"n_factors": self.n_factors}
        with quietly():  # trends and seasons are no faults here
            structure = balanced(data, title, counts, self.missing, self.standardize, self.fill)
        values, parts = structure.counted(), []
        check.count("lags", self.lags, 0, len(values) // 3)
        filled, fit = structure.filled(), np.zeros(values.shape)
        for _ in range(self.n_factors):
            parts.append(dynamic_component(values - fit, filled - fit, self.lags, tol))
            fit += parts[-1][2]
        paths, slopes, _, settled = zip(*parts, strict=True)
        loadings = np.array(slopes).transpose(2, 1, 0).reshape(values.shape[1], -1)
        state = ReconstructionState(
            structure.with_scree(values), np.column_stack(paths), loadings, fit
        )
        faults = ["The fit did not converge. Raise tol."] * (not all(settled))
        return reported(DynamicComponentsResult(state), faults)
