"""The results of the estimators that start from the spectrum."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import signal

from bayesdfm.data import mixed
from bayesdfm.data.calendar.periods import periods_per_year
from bayesdfm.data.panel import as_frame
from bayesdfm.errors import DataError, SpecificationError, check_between, check_count
from bayesdfm.limits import MOST_AHEAD, check_draws
from bayesdfm.primitives.spectral import spectra
from bayesdfm.primitives.spectral.generalized import generalized_weights
from bayesdfm.results.balanced import BalancedResult, BalancedSetup, OneSided
from bayesdfm.results.forecast import Forecast


def eigenpairs(
    setup: BalancedSetup, rule: spectra.Band, count: int | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the leading dynamic eigenvalues and eigenvectors of the data that were fitted."""
    values = setup.record.arrays["fitted"]
    weights = spectra.lag_weights(setup["kernel"], setup["window"], len(values))
    return spectra.leading_eigenpairs(values, weights, rule.frequencies, count or setup["n_shocks"])


class SpectralResult(BalancedResult):
    """A result built on dynamic principal components. ``"dynamic_eigenvalues"`` has a figure."""

    _figures = (*BalancedResult._figures, "dynamic_eigenvalues")

    @property
    def window(self) -> int:
        """The lag window that was used."""
        return int(self._setup["window"])

    @property
    def dynamic_eigenvalues(self) -> pd.DataFrame:
        """The largest eigenvalues of the spectrum, one row per frequency in radians per period."""
        rule = spectra.fourier_grid(max(self.window, 24))
        roots = eigenpairs(
            self._setup, rule, min(self._setup["n_shocks"] + 4, len(self._panel.columns))
        )[0]
        return pd.DataFrame(
            roots, pd.Index(rule.frequencies, name="frequency"), range(1, len(roots.T) + 1)
        )

    def variance_in_band(self, shortest: float = 2, longest: float = np.inf) -> pd.DataFrame:
        """Split the variance in cycles of `shortest` to `longest` periods.

        Returns
        -------
        DataFrame
            For each series, the ``band``'s share of its variance, and the ``common`` share of that.
        """
        if not 2 <= shortest < longest:
            raise SpecificationError(
                f"A band needs 2 <= shortest < longest, not {shortest} and {longest}."
            )
        rule, values = (
            spectra.band(2 * np.pi / longest, 2 * np.pi / shortest, self.window),
            self._record.arrays["fitted"],
        )
        roots, vectors = eigenpairs(self._setup, rule)
        weights = spectra.lag_weights(self._setup["kernel"], self.window, len(values))
        total = rule.widths @ spectra.own_spectra(values, weights, rule.frequencies)
        common = rule.widths @ (np.abs(vectors) ** 2 * roots[:, None]).sum(axis=2)
        return pd.DataFrame(
            {"band": total / (values**2).mean(axis=0), "common": common / total},
            self._panel.columns,
        )

    def _figure(self, name: str) -> Any:
        from bayesdfm.plots.spectra import eigenvalue_curves

        if name != "dynamic_eigenvalues":
            return super()._figure(name)
        return eigenvalue_curves(self.dynamic_eigenvalues, self._setup["n_shocks"])

    def _status(self) -> list[str]:
        count = self._setup["n_shocks"]
        return [*super()._status(), f"{count} shock{'s' * (count > 1)}, window {self.window}"]


class DynamicPCAResult(SpectralResult):
    """Dynamic principal components, which identify the common component only.

    `factors` and `loadings` are the first ``n_shocks`` static principal components of that common
    component. They summarise it, and reproduce it only if it has no leads and lags.
    """

    _kind = "dynamic-pca"

    @property
    def at_edge(self) -> pd.Series:
        """True in the first and last `window` periods, where the filter is cut short."""
        rows = np.arange(len(self._panel.index))
        return self._label("at_edge", np.minimum(rows, rows[::-1]) < self.window)

    @property
    def coincident_index(self) -> pd.Series:
        """The running sum of a weighted average of the common components.

        Without ``index_weights``, each series weighs in by the inverse of its standard deviation,
        with the sign of its first loading.
        """
        growth = self._estimate("common_component") @ self._record.arrays["index_weights"]
        return self._label("coincident_index", np.cumsum(growth))

    def _factors(self) -> np.ndarray:
        return self._record.arrays["factors"]

    def _common(self) -> np.ndarray:
        return self._record.arrays["common"]

    def _status(self) -> list[str]:
        edge = f"The first and last {self.window} periods are less reliable: see at_edge"
        return super()._status() + [edge] * (self.window > 0)


class GeneralizedPCAResult(SpectralResult, OneSided):
    """Generalised principal components: uncorrelated, with unit variance."""

    _kind = "generalized-pca"

    def forecast(self, horizon: int) -> Forecast:
        """Forecast every series by its common component, 1 to `horizon` periods after the data.

        Beyond `window` periods the forecast is the mean. Intervals are normal, with the spread of
        the same forecast's errors within the sample.
        """
        check_count("horizon", horizon, 1, MOST_AHEAD)
        check_draws(4 * horizon, self._panel.values.size, "Lower horizon.")
        rule, weights = spectra.fourier_grid(self.window), self._record.arrays["weights"]
        pairs, factors = eigenpairs(self._setup, rule), self._factors()
        return self._forecast(
            [
                factors @ spectra.common_covariance(*pairs, rule, h, weights).T * (h <= self.window)
                for h in range(1, horizon + 1)
            ]
        )

    def growth_indicator(self, target: Any, *, shortest: float | None = None) -> pd.Series:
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
        """
        shortest = periods_per_year(self._panel.index) if shortest is None else shortest
        check_between("shortest", shortest, 2)
        fitted, cutoff = self._record.arrays["fitted"], 2 * np.pi / shortest
        rule = spectra.band(0, cutoff, self.window)
        weights = generalized_weights(
            fitted, *eigenpairs(self._setup, rule), rule, self._setup["n_factors"]
        )
        y, months = self._target(target)
        past, now = (signal.lfilter(months, 1, x @ weights, axis=0) for x in (fitted, self._values))
        seen = np.flatnonzero(~np.isnan(y[: len(past)]))
        if len(seen) < 4 * past.shape[1] + 4:
            raise DataError(
                f"target has {len(seen)} values in the fitted periods, which is too few."
            )
        lags = np.arange(-round(4 * shortest), round(4 * shortest) + 1)
        low_pass = np.sinc(2 * lags / shortest) * np.hanning(len(lags) + 2)[1:-1]
        smooth = signal.convolve(past, low_pass[:, None] / low_pass.sum(), mode="same")
        cross = smooth[seen].T @ (y[seen] - y[seen].mean()) / len(seen)
        slope = np.linalg.solve(np.atleast_2d(np.cov(past.T, ddof=0)), cross)
        return self._label("growth_indicator", y[seen].mean() + (now - past.mean(axis=0)) @ slope)

    def _target(self, target: Any) -> tuple[np.ndarray, tuple[float, ...]]:
        """Return the target in each period, and its weights on the months."""
        index, arrays = self._panel.index, self._record.arrays
        if not isinstance(target, pd.Series | pd.DataFrame):
            i = self._panel.position(target, "target")
            return arrays["mean"][i] + arrays["scale"][i] * arrays["fitted"][:, i], (1.0,)
        frame, months = as_frame(target), (1.0,)
        if getattr(index, "freqstr", "") == "M" and (
            frame.index.dtype != index.dtype or (frame.dropna().index.month % 3 == 0).all()
        ):
            frame, months = mixed.in_last_months(frame), mixed.WEIGHTS["growth"]  # type: ignore[assignment]
        if frame.shape[1] != 1 or frame.index.dtype != index.dtype:
            raise DataError("target must be one series, dated like the data or by quarter.")
        return frame.reindex(index).to_numpy()[:, 0], months


class OneSidedResult(SpectralResult, OneSided):
    """The one-sided estimate. `factors` are the shocks, and `loadings` their effects on impact.

    The shocks are identified up to a rotation, and the first one has the largest impact. Earlier
    data count as zero, so the first few periods are less reliable. ``"responses"`` has a figure.
    """

    _kind = "one-sided-gdfm"
    _figures = (*SpectralResult._figures, "responses")

    @property
    def responses(self) -> xr.DataArray:
        """Impulse responses (horizon, series, shock) to unit shocks, in the input's units."""
        values = self._record.arrays["responses"] * self._record.arrays["scale"][:, None]
        coords = {
            "horizon": np.arange(len(values)),
            "series": np.array(self._panel.columns, dtype=object),
            "shock": self._factor_names,
        }
        return xr.DataArray(values, coords, tuple(coords), "responses")

    def forecast(self, horizon: int) -> Forecast:
        """Forecast every series by its common component, 1 to `horizon` periods after the data.

        Intervals are normal, with the spread of the same forecast's errors within the sample.
        """
        check_count("horizon", horizon, 1, MOST_AHEAD)
        check_draws(4 * horizon, self._panel.values.size, "Lower horizon.")
        return self._forecast([self._common(h) for h in range(1, horizon + 1)])

    def _factors(self) -> np.ndarray:
        return _filtered(self._values, self._record.arrays["filters"])

    def _common(self, horizon: int = 0) -> np.ndarray:
        return _filtered(self._factors(), self._record.arrays["responses"][horizon:].mT)

    def _figure(self, name: str) -> Any:
        from bayesdfm.plots.levels import paths_by_series

        if name != "responses":
            return super()._figure(name)
        responses = self._record.arrays["responses"][:25]
        ranked = np.argsort(-(responses**2).sum(axis=0), axis=0)  # for each shock
        chosen = pd.unique(ranked.ravel())[:12]
        title = "Responses, in standard deviations, by periods after the shock"
        return paths_by_series(
            responses[None, :, chosen],
            pd.RangeIndex(25),
            self._panel.columns[chosen],
            self._factor_names,
            title,
        )


def _filtered(x: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """Return the sum over k of ``x[t - k] @ taps[k]``."""
    out = np.zeros((len(x), taps.shape[2]))
    for k, tap in enumerate(taps[: len(x)]):
        out[k:] += x[: len(x) - k] @ tap
    return out
