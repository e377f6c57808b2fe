"""The results of principal components."""

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from bayesdfm import check, plots
from bayesdfm.aliases import Axes
from bayesdfm.core.checking.evidence import Modelled
from bayesdfm.core.checking.findings import WITHOUT_SCALES
from bayesdfm.core.checking.report import Checked
from bayesdfm.core.drawing import canvas_for
from bayesdfm.core.levels import Panic
from bayesdfm.core.prediction.filters import filter_forecast
from bayesdfm.core.prediction.forecast import Forecast, normal_interval
from bayesdfm.core.results.base import Result
from bayesdfm.core.results.levels import InLevels
from bayesdfm.data.checks.usable import check_enough_series
from bayesdfm.models.components.structure import LocalState, PCAState
from bayesdfm.primitives.components.rows import row_weights
from bayesdfm.primitives.regression.least_squares import regress


class PCAResult(Checked, kind="pca"):
    """Principal components.

    ``"factors"``, ``"loadings"`` and ``"common_component"`` have the standard errors of Bai (2003),
    for noise that is heteroskedastic, autocorrelated, and correlated among some series.
    The factors' widen by what a period's gaps leave unknown. A block's factor has none where its
    series are all missing; it is zero there.
    """

    _state: PCAState

    def standard_errors(self, name: str, *, robust: bool = True) -> pd.DataFrame:
        """Return those of an attribute. Unless `robust`, no two series' noise is correlated."""
        check.choice("name", name, self._banded())
        check.flag("robust", robust)
        if name == "factors":
            return self._structure.by_factor(self._state.factor_errors(robust))
        if name == "loadings":
            biases = self._state.loading_biases() if robust else 0.0
            return self._structure.by_loading(np.hypot(self._state.loading_errors(), biases))
        return self._panel.frame(self._structure.scale * self._state.common_errors(robust))

    def interval(
        self, name: str, prob: float = 0.9, *, robust: bool = True
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the lower and upper ends of a normal interval, from `standard_errors`."""
        errors = self.standard_errors(name, robust=robust)
        return normal_interval(getattr(self, name), errors, prob)

    def forecast(self, horizon: int) -> Forecast[pd.DataFrame]:
        """Forecast every series 1 to `horizon` periods ahead, by its projection on today's factors.

        Intervals are normal, with the spread of the same forecast's errors within the sample
        (Barigozzi, 2019, section 8).
        """
        state, values = self._state, self._structure.values()
        check.count("horizon", horizon, 1, len(values) // 2)

        def predict(h: int) -> np.ndarray:
            weights = row_weights(state.known)[:-h]
            return state.factors @ regress(values[h:], state.factors[:-h], weights=weights)[0].T

        filled = np.where(np.isnan(values), state.factors @ state.loadings.T, values)
        return filter_forecast(self._structure, (filled, state.known), horizon, predict)

    def prices_of_risk(self) -> pd.DataFrame:
        """Regress mean returns on a constant and the betas, as arbitrage pricing theory has it.

        Returns
        -------
        DataFrame
            The ``estimate`` for ``zero_beta`` and for a unit of each factor, in the input's units a
            period. The ``std_error`` is Fama and MacBeth's (1973), which takes the betas as known.
        """
        betas = self._state.loadings * self._structure.scale[:, None]
        x, returns = np.c_[np.ones(len(betas)), betas], self._panel.values
        check_enough_series(len(x.T) + 1, len(x))
        each = regress(returns[np.isfinite(returns).sum(axis=1) > len(x.T)].T, x)[0]
        table = {
            "estimate": each.mean(axis=0),
            "std_error": each.std(axis=0, ddof=1) / len(each) ** 0.5,
        }
        return pd.DataFrame(table, ["zero_beta", *self._structure.factor_names])

    def _banded(self) -> Collection[str]:
        return "factors", "loadings", "common_component", "idiosyncratic"

    def _modelled(self) -> Modelled:
        how, linked = self._state.least_squares, "EM with correlated_noise=True"
        own = dict.fromkeys(
            ["shared noise", "factor is one series", "factor is one cluster"], linked
        )
        return Modelled(
            persistence=how is not None and bool(how.filter_terms.size),
            blocks=how is not None and not how.pattern.all(),
            remedies=WITHOUT_SCALES | own | {"persistent noise": "idiosyncratic='ar1'"},
        )


class PANICResult(InLevels, kind="pca-levels"):
    """The running sums of the components of the changes (Bai and Ng, 2004). It has no bands.

    ``"cycle"`` and ``"trend"`` have figures.
    """

    _state: Panic


class LocalPCAResult(Result, kind="local-pca"):
    """Local principal components. The factors have unit variance around each date.

    Its `loadings` are their paths' means over time. ``"loading_paths"`` has a figure.
    """

    _state: LocalState

    @property
    def bandwidth(self) -> float:
        """The kernel's half width, as a share of the sample."""
        return float(self._state.bandwidth)

    @property
    def loading_paths(self) -> xr.DataArray:
        """The loadings of the standardised series, with dimensions (time, series, factor)."""
        return self._structure.by_path(self._state.loading_paths)

    def _by_series(self) -> list[str]:
        return ["loading_paths"]


@dataclass(frozen=True, eq=False, repr=False)
class Selection:
    """Criteria for the number of factors, shocks or lags.

    Attributes
    ----------
    table : DataFrame
        One row per candidate number, one column per criterion.
    choices : dict
        The number that each criterion picks. One that the panel is too small for is absent.
    spread : DataFrame
        For ``ABC`` or ``HL``, the share of the series' orders that gave each number.
    """

    table: pd.DataFrame
    choices: dict[str, int]
    _stability: pd.DataFrame | None = None
    spread: pd.DataFrame = field(default_factory=pd.DataFrame)

    def plot(self, name: str = "criteria", *, ax: Axes = None) -> "plots.Figure":
        """Draw the ``"criteria"`` with their choices, or the ``"stability"`` of Hallin-Liška's."""
        check.choice("name", name, ["criteria"] + ["stability"] * (self._stability is not None))
        if name == "stability" and self._stability is not None:
            return plots.spectra.stability(canvas_for(ax), self._stability, self.choices["HL"])
        return plots.factors.criteria(canvas_for(ax), self.table, self.choices)

    def __repr__(self) -> str:
        chosen = ", ".join(f"{name} {count}" for name, count in self.choices.items())
        for name, shares in self.spread.items():
            if shares.max() < 0.9:
                each = ", ".join(f"{k} in {x:.0%}" for k, x in shares[shares > 0].items())
                chosen += f"\n{name} depends on the order of the series: {each}"
        return f"Number of {self.table.index.name}: {chosen}\n{self.table.round(4)}"
