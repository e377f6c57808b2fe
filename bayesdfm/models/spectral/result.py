"""The results of the estimators of the generalised dynamic factor model."""

from collections.abc import Collection
from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayesdfm import check, plots
from bayesdfm.aliases import Name, Table
from bayesdfm.core.coincident import scaled_index
from bayesdfm.core.prediction.filters import filter_forecast
from bayesdfm.core.prediction.forecast import Forecast, normal_interval
from bayesdfm.core.prediction.updating import merged
from bayesdfm.core.results.base import Result
from bayesdfm.core.results.figures import Figures
from bayesdfm.core.results.tables import Part, titled
from bayesdfm.data.calendar.periods import periods_per_year
from bayesdfm.errors import FitWarning, SpecificationError, counted, warn
from bayesdfm.models.spectral.prediction import long_cycles
from bayesdfm.models.spectral.structure import (
    GeneralizedState,
    LagState,
    OneSidedState,
    ReconstructionState,
    SpectralStructure,
    TwoSidedState,
)
from bayesdfm.primitives.spectral import spectra
from bayesdfm.streams import fixed_generator


class SpectralResult(Result):
    """A result built on dynamic principal components. ``"dynamic_eigenvalues"`` has a figure."""

    _structure: SpectralStructure

    @property
    def window(self) -> int:
        """The lag window that was used."""
        return int(self._structure.window)

    @property
    def dynamic_eigenvalues(self) -> pd.DataFrame:
        """The largest eigenvalues of the spectrum, one row per frequency in radians per period."""
        rule = spectra.fourier_grid(max(self.window, 24))
        count = min(self._structure.n_shocks + 4, len(self._panel.columns))
        roots = self._structure.eigenpairs(rule, count)[0]
        index = pd.Index(rule.frequencies, name="frequency")
        return pd.DataFrame(roots, index, range(1, len(roots.T) + 1))

    def variance_in_band(
        self, shortest: float = 2, longest: float = np.inf, *, window: int | None = None
    ) -> pd.DataFrame:
        """Split the variance in cycles of `shortest` to `longest` periods.

        A lag window blurs the cycles that are longer than itself. So by default the band's share
        is the periodogram's, and the common share has a window as long as the band's cycles, up to
        the square root of T. A `window` sets both.

        Returns
        -------
        DataFrame
            For each series, the ``band``'s share of its variance, and the ``common`` share of that.
        """
        if not 2 <= shortest < longest:
            raise SpecificationError(
                f"A band needs 2 <= shortest < longest, not {shortest} and {longest}."
            )
        structure, values = self._structure, self._structure.sample
        low, high, periods = 2 * np.pi / longest, 2 * np.pi / shortest, len(values)
        edge = shortest if np.isinf(longest) else longest
        if window is None and (high - low) * periods < 6 * np.pi:
            warn(
                f"{periods} periods hold too few cycles of {shortest} to {longest} periods to tell "
                "their share. Widen the band.",
                FitWarning,
            )
        own = max(self.window, round(min(edge, periods**0.5)) * (edge > 2))
        structure = replace(structure, window=own if window is None else window)
        check.count("window", structure.window, 0, periods // 2)
        rule = spectra.band(low, high, structure.window)
        roots, vectors = structure.eigenpairs(rule)
        total = rule.widths @ spectra.own_spectra(values, structure.lag_weights(), rule.frequencies)
        common = rule.widths @ (np.abs(vectors) ** 2 * roots[:, None]).sum(axis=2)
        inside = spectra.band_variances(values, low, high) if window is None else total
        shares = {"band": inside / (values**2).mean(axis=0), "common": common / total}
        return pd.DataFrame(shares, self._panel.columns)

    def eigenvalues_by_size(self) -> pd.DataFrame:
        """Return the dynamic eigenvalues of more and more series, as means over the frequencies.

        Those of common shocks grow with the number of series, and the others level off (Forni et
        al., 2000). There is a row for each number, averaged over five random orders of the series.
        """
        structure, rng = self._structure, fixed_generator()
        values, rule, count = structure.sample, structure.grid(), structure.n_shocks + 4
        n, count = values.shape[1], min(count, values.shape[1])
        sizes = np.unique(np.linspace(count, n, 12).round().astype(int))
        table, rest = np.zeros((len(sizes), count)), (structure.lag_weights(), rule.frequencies)
        for order in (rng.permutation(n) for _ in range(5)):
            for row, size in zip(table, sizes, strict=True):
                roots = spectra.leading_eigenpairs(values[:, order[:size]], *rest, count)[0]
                row += rule.widths @ roots / 5
        return pd.DataFrame(table, pd.Index(sizes, name="series"), range(1, count + 1))

    def _figures(self, groups: pd.Series | None) -> Figures:
        def curves(canvas: "plots.Canvas") -> "plots.Figure":
            count = self._structure.n_shocks
            return plots.spectra.eigenvalue_curves(canvas, self.dynamic_eigenvalues, count)

        def growth(canvas: "plots.Canvas") -> "plots.Figure":
            return plots.spectra.eigenvalue_growth(canvas, self.eigenvalues_by_size())

        own = {"dynamic_eigenvalues": curves, "eigenvalues_by_size": growth}
        return super()._figures(groups) | own

    def _outcome(self) -> list[str]:
        return [f"{counted(self._structure.n_shocks, 'shock')}, window {self.window}"]


class DynamicPCAResult(SpectralResult, kind="dynamic-pca"):
    """Dynamic principal components, which identify the common component only.

    `factors` and `loadings` are the first ``n_shocks`` static principal components of that common
    component. They summarise it, and reproduce it only if it has no leads and lags.
    """

    _state: TwoSidedState

    @property
    def at_edge(self) -> pd.Series:
        """True in the first and last `window` periods, where the filter is cut short."""
        rows = np.arange(len(self._panel.index))
        return self._structure.by_period("at_edge", np.minimum(rows, rows[::-1]) < self.window)

    @property
    def coincident_index(self) -> pd.Series:
        """The running sum of a weighted average of the common components.

        Without ``index_weights``, each series weighs in by the inverse of its standard deviation,
        with the sign of its first loading.
        """
        growth = self._state.common @ self._state.index_weights
        return self._structure.by_period("coincident_index", np.cumsum(growth))

    def scaled_index(self, like: Name | Table) -> pd.Series:
        """Return `coincident_index` with the mean and variance of growth of a series, such as GDP.

        `like` names a fitted series, or is a Series of growth rates, which may be slower than the
        data. The index is then in that series' cumulated units: for percent, 100 times a log level.
        """
        return scaled_index(self.coincident_index, self._panel, like)

    def _outcome(self) -> list[str]:
        edge = f"The first and last {self.window} periods are less reliable: see at_edge"
        return super()._outcome() + [edge] * (self.window > 0)


class GeneralizedPCAResult(SpectralResult, kind="generalized-pca"):
    """Generalised principal components: uncorrelated, with unit variance."""

    _state: GeneralizedState

    def forecast(self, horizon: int) -> Forecast[pd.DataFrame]:
        """Forecast every series by its common component, 1 to `horizon` periods after the data.

        Beyond `window` periods the forecast is the mean. Intervals are normal, with the spread of
        the same forecast's errors within the sample, and wider after a thin last period.
        """
        state, rule = self._state, self._structure.grid()
        pairs = self._structure.eigenpairs(rule)

        def predict(h: int) -> np.ndarray:
            covariance = spectra.common_covariance(*pairs, rule, h, state.weights)
            return state.factors @ covariance.T * (h <= self.window)

        return filter_forecast(self._structure, self._structure.completed(), horizon, predict)

    def growth_indicator(
        self, target: Name | Table, *, shortest: float | None = None, covariance: str = "diagonal"
    ) -> pd.Series:
        """Estimate a series' medium- to long-run part, as Eurocoin does (Altissimo et al., 2010).

        The target's cycles of `shortest` periods or more are projected on the combinations of
        current data that are richest in such common cycles. No later data are used.

        Parameters
        ----------
        target : series name, Series or one-column DataFrame
            It may be quarterly growth, such as GDP's, if the data are monthly. The indicator then
            estimates, in each month, growth over the three months that end there.
        shortest : float, optional
            By default one year.
        covariance : {"diagonal", "whole"}
            What the common cycles' variance is set against: each series' other variance, or the
            data's whole covariance, as in Altissimo et al. (2001). That needs many more periods
            than series.
        """
        shortest = periods_per_year(self._panel.index) if shortest is None else shortest
        check.between("shortest", shortest, 2)
        check.choice("covariance", covariance, ["diagonal", "whole"])
        growth = long_cycles(self._structure, target, shortest, covariance == "whole")
        return self._structure.by_period("growth_indicator", growth)

    def update(self, data: Table, *, quarterly: Table | None = None) -> Self:
        """Return this fit with new or revised data, by the rules of `EMResult.update`."""
        return self._with(self._state.on(merged(self._panel, data, quarterly)))


class OneSidedResult(SpectralResult, kind="one-sided-gdfm"):
    """The one-sided estimate. `factors` are the shocks, and `loadings` their effects on impact.

    The shocks are identified up to a rotation, and the first one has the largest impact. Earlier
    data count as zero, so the first few periods are less reliable. ``"responses"`` has a figure.
    """

    _state: OneSidedState

    @property
    def responses(self) -> xr.DataArray:
        """Impulse responses (horizon, series, shock) to unit shocks, in the input's units."""
        values = self._state.responses * self._structure.scale[:, None]
        coords = {
            "horizon": np.arange(len(values)),
            "series": np.array(self._panel.columns, dtype=object),
            "shock": self._structure.factor_names,
        }
        return xr.DataArray(values, coords, tuple(coords), "responses")

    def forecast(self, horizon: int) -> Forecast[pd.DataFrame]:
        """Forecast every series by its common component, 1 to `horizon` periods after the data.

        Intervals are normal, with the spread of the same forecast's errors within the sample.
        """
        return filter_forecast(
            self._structure, self._structure.completed(), horizon, self._state.predicted
        )

    def update(self, data: Table, *, quarterly: Table | None = None) -> Self:
        """Return this fit with new or revised data, by the rules of `EMResult.update`."""
        return self._with(self._state.on(merged(self._panel, data, quarterly)))

    def _figures(self, groups: pd.Series | None) -> Figures:
        return super()._figures(groups) | {"responses": self._response_figure}

    def _response_figure(self, canvas: "plots.Canvas") -> "plots.Figure":
        responses, shocks = self._state.responses[:25], self._structure.factor_names
        ranked = np.argsort(-(responses**2).sum(axis=0), axis=0)  # for each shock
        chosen = pd.unique(ranked.ravel())[:12]
        labels = "Responses, by periods after the shock", "Standard deviations of the series"
        paths, names = responses[None, :, chosen], self._panel.columns[chosen]
        return plots.levels.paths_by_series(
            canvas, paths, pd.RangeIndex(25), names, shocks, *labels
        )


class DistributedLagResult(Result, kind="distributed-lag"):
    """Regressions on principal components and their lags, which count as zero before the data.

    ``"loadings"`` have Newey-West standard errors, NaN for lags that were dropped. After the lasso
    these are optimistic: they ignore that the data chose the lags.
    ``"variance_decomposition"`` has a figure.
    """

    _state: LagState

    @property
    def static_component(self) -> pd.DataFrame:
        """The mean plus the regression on the current factors, in the input's units."""
        return self._panel.frame(self._structure.in_units(self._state.regressions()[0]))

    @property
    def weak_component(self) -> pd.DataFrame:
        """The rest of the common component, which is uncorrelated with the current factors."""
        return self.common_component - self.static_component

    @property
    def variance_decomposition(self) -> pd.DataFrame:
        """Each series' ``static``, ``weak`` and ``idiosyncratic`` shares; rows add up to one."""
        (static, common), values = self._state.regressions(), self._state.structure.counted()
        parts = {"static": static, "weak": common - static, "idiosyncratic": values - common}
        seen = ~np.isnan(values)
        seen[: self._state.lags, seen[self._state.lags :].any(axis=0)] = False
        squares = {name: (x**2).sum(axis=0, where=seen) for name, x in parts.items()}
        table = pd.DataFrame(squares, self._panel.columns)
        return table.div(table.sum(axis=1), axis=0)

    @property
    def weak_factor_test(self) -> pd.DataFrame:
        """The ``statistic`` that ``n_lags`` of a series' lags are zero, and its ``p_value``."""
        if (tests := self._state.lag_tests) is not None:
            found = pd.DataFrame(tests, self._panel.columns, ["statistic", "n_lags", "p_value"])
            return found.astype({"n_lags": int})
        wald = self._state.wald
        count = np.isfinite(self._state.standard_errors).sum(axis=1) - self._structure.n_factors
        count = count.clip(0)
        p_value = np.where(count > 0, special.chdtrc(count.clip(1), wald), 1.0)
        table = {"statistic": wald, "n_lags": count, "p_value": p_value}
        return pd.DataFrame(table, self._panel.columns)

    def standard_errors(self, name: str) -> pd.DataFrame:
        """Return the standard errors of the ``"loadings"``."""
        check.choice("name", name, ["loadings"])
        return self._structure.by_loading(self._state.standard_errors)

    def interval(self, name: str, prob: float = 0.9) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the lower and upper ends of a normal interval, from `standard_errors`."""
        errors = self.standard_errors(name)
        return normal_interval(getattr(self, name), errors, prob)

    def update(self, data: Table, *, quarterly: Table | None = None) -> Self:
        """Return this fit with new or revised data, by the rules of `EMResult.update`."""
        return self._with(self._state.on(merged(self._panel, data, quarterly)))

    def _figures(self, groups: pd.Series | None) -> Figures:
        bars = {
            "variance_decomposition": lambda x: plots.levels.share_bars(
                x, self.variance_decomposition, groups
            )
        }
        return super()._figures(groups) | bars

    def _banded(self) -> Collection[str]:
        return ["loadings"]

    def _report(self) -> list[Part]:
        table = self.variance_decomposition.join(self.weak_factor_test).nlargest(15, "weak")
        return [titled("weak_shares", "The largest weak shares", table)]


class DynamicComponentsResult(Result, kind="dynamic-components"):
    """Components of unit variance. Each uses later data too, so they cannot forecast."""

    _state: ReconstructionState

    @property
    def mean_squared_error(self) -> float:
        """That of the `common_component` over all observed cells, in the input's units."""
        return float(np.nanmean(self.idiosyncratic.to_numpy() ** 2))
