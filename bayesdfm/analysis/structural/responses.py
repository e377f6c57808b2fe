"""Responses to structural shocks, and the decompositions that follow from them."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesdfm import check, plots
from bayesdfm.aliases import Axes, Names
from bayesdfm.analysis.structural.cumulation import Cumulation
from bayesdfm.analysis.structural.identification import responses_to
from bayesdfm.core.drawing import canvas_for
from bayesdfm.core.forms import Form, on_series
from bayesdfm.core.prediction.forecast import tails
from bayesdfm.core.protocols import SampledVAR
from bayesdfm.core.results.base import Result, state_of
from bayesdfm.data.frames import as_names
from bayesdfm.errors import SpecificationError, as_text
from bayesdfm.primitives.dynamics import var
from bayesdfm.primitives.dynamics.var import run_var

_REST = ["other", "idiosyncratic"]
Sizes = dict[int, tuple[int, float]]  # for some shocks, a series and its response on impact


class Identified(NamedTuple):
    """A form with k of its q shocks identified."""

    form: Form
    impact: np.ndarray  # (r, q)
    rotation: np.ndarray  # (q, k)
    strength: float = np.nan  # the F of any instruments

    def shocks(self) -> np.ndarray:
        """Return the identified shocks (T, k)."""
        return self.form.shocks(self.impact) @ self.rotation


class ImpulseResponses:
    """The effects of shocks of one standard deviation or of a set size, in the input's units.

    Estimates are posterior means, or under sign restrictions means over the rotations kept; with
    a set size, the responses are medians. A
    slower series responds period by period, before those are added up.
    """

    def __init__(
        self,
        fit: Result,
        names: list[str],
        horizon: int,
        cumulation: Cumulation,
        centre: list[Identified],
        drawn: list[Identified],
        draws: int,
        sizes: Sizes,
    ) -> None:
        self._draws, self._sizes = draws, sizes
        self._fit, self._names, self._horizon, self._cumulation = fit, names, horizon, cumulation
        self._centre, self._drawn, structure = centre, drawn, state_of(fit).structure
        self._panel, self._scale = structure.panel, structure.scale[:, None]

    @property
    def responses(self) -> xr.DataArray:
        """The responses (horizon, series, shock), from impact on."""
        if not self._sizes:
            return self._mean("responses")
        each = [self._values(x, "responses") for x in self._centre]
        return self._label(np.median(each, axis=0), "responses")

    @property
    def first_stage_f(self) -> float:
        """The instruments' F, robust to unequal variances: under ten is weak. NaN without any."""
        return float(np.median([x.strength for x in self._centre]))

    @property
    def variance_decomposition(self) -> xr.DataArray:
        """Shares (horizon, series, shock) of the variance of errors in forecasts horizon + 1 ahead.

        The ``other`` common shocks and the ``idiosyncratic`` noise bring the sum to one.
        """
        return self._mean("variance_decomposition")

    @property
    def shocks(self) -> pd.DataFrame:
        """The identified shocks (T, k), which are zero until the VAR has all its lags.

        A mean over draws or rotations varies less than any one of them.
        """
        values = sum(x.shocks() for x in self._centre) / len(self._centre)
        return pd.DataFrame(values, self._panel.index, self._names)

    @property
    def historical_decomposition(self) -> xr.DataArray:
        """Each shock's part (time, series, shock) in the data less their mean, never cumulated.

        ``other`` holds the other common shocks, the start, and the error of using only some of a
        posterior's draws; ``idiosyncratic`` is the rest. Drifting loadings are each date's own.
        """
        fit, parts = self._fit, self._history
        other = (fit.common_component - fit.data.mean()).to_numpy() - parts.sum(axis=2)
        values = np.dstack([parts, other, fit.idiosyncratic])
        time = self._panel.index.rename("time")
        return self._label(values, "historical_decomposition", time=time)

    def interval(
        self, name: str = "responses", prob: float = 0.9
    ) -> tuple[xr.DataArray, xr.DataArray]:
        """Return pointwise bands of ``"responses"`` or ``"variance_decomposition"``."""
        check.choice("name", name, ["responses", "variance_decomposition"])
        if not self._drawn:
            raise SpecificationError("Bands need draws above 0.")
        return self._bands(name, [prob])[prob]

    def plot(
        self, *, series: Names | None = None, shock: Names | None = None, ax: Axes = None
    ) -> "plots.Figure":
        """Draw responses, with any 68% and 90% bands.

        Parameters
        ----------
        series : name or list of names, optional
            By default those that name shocks, and then those that the shocks explain best.
        shock : name or list of names, optional
            By default all.
        ax : Axes, optional
            As in `Result.plot`.
        """
        columns, shocks = (self._panel.columns, self._names if shock is None else as_names(shock))
        for name in shocks:
            check.choice("shock", name, self._names)
        if series is None:
            shares = self.variance_decomposition[-1].sel(shock=shocks).sum("shock").to_numpy()
            order = np.argsort(-shares - columns.map(as_text).isin(self._names))
            series = columns[order[: 9 if len(shocks) == 1 else 5]]
        where = {
            "series": [self._panel.position(name, "series") for name in as_names(series)],
            "shock": [self._names.index(name) for name in shocks],
        }
        ends = self._bands("responses", [0.9, 0.68] if self._drawn else [])
        bands = {prob: [end.isel(where) for end in pair] for prob, pair in ends.items()}
        summed = self._cumulation.times[where["series"]] > 0
        return plots.responses.response_grid(
            canvas_for(ax), self.responses.isel(where), bands, summed
        )

    def __repr__(self) -> str:
        return (
            f"Responses of {len(self._scale)} series to {', '.join(self._names)}, over "
            f"{self._horizon} periods, with {len(self._drawn)} draws for bands"
        )

    @cached_property
    def _history(self) -> np.ndarray:
        total = np.zeros((*self._panel.values.shape, len(self._names)))
        state = state_of(self._fit)
        dated = state.loading_sets(self._draws) if isinstance(state, SampledVAR) else ()
        kept = {x.form.draw for x in self._centre}
        paths = (x for k, x in enumerate(dated) if k in kept)
        for x in self._centre:
            moves, parameters = x.shocks()[..., None] * (x.impact @ x.rotation).T, x.form.parameters
            loadings = next(paths, parameters.loadings)
            total += on_series(run_var(parameters.coefficients, moves), loadings)
        for i in self._panel.sums:
            total[:, i] = self._panel.added_up(i, total[:, i])
        return total * self._scale / len(self._centre)

    def _bands(
        self, name: str, probs: list[float]
    ) -> dict[float, tuple[xr.DataArray, xr.DataArray]]:
        draws = np.array([self._values(x, name) for x in self._drawn])
        ends = {prob: np.quantile(draws, tails(prob), axis=0) for prob in probs}
        return {p: (self._label(x[0], name), self._label(x[1], name)) for p, x in ends.items()}

    def _mean(self, name: str) -> xr.DataArray:
        total = np.asarray(sum(self._values(x, name) for x in self._centre))
        return self._label(total / len(self._centre), name)

    def _values(self, x: Identified, name: str) -> np.ndarray:
        parameters, span = x.form.parameters, (self._horizon, self._cumulation)
        own = responses_to(parameters, x.impact @ x.rotation, *span)
        if name == "responses":
            own = own * self._scale
            for k, (row, size) in self._sizes.items():
                own[..., k] *= size / own[0, row, k]
            return own
        every = responses_to(parameters, var.leading_root(parameters.shock, len(x.impact)), *span)
        impulse = np.outer(np.arange(self._horizon + 1) == 0, np.ones(len(parameters.noise_ar)))
        decay = var.run_ar(parameters.noise_ar, impulse)
        noise = parameters.noise_variance * self._cumulation.applied(decay) ** 2
        other = ((every**2).sum(axis=2) - (own**2).sum(axis=2)).clip(0)
        variances = np.dstack([own**2, other, noise]).cumsum(axis=0)
        return variances / variances.sum(axis=2, keepdims=True)

    def _label(self, values: np.ndarray, name: str, **first: pd.Index) -> xr.DataArray:
        shocks = [*self._names, *_REST][: values.shape[2]]
        rest = {"series": np.array(self._panel.columns, dtype=object), "shock": shocks}
        coords = {**(first or {"horizon": pd.Index(np.arange(len(values)))}), **rest}
        return xr.DataArray(values, coords, tuple(coords), name)
