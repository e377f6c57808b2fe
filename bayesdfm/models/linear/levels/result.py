"""The result of EM on series in levels."""

from collections.abc import Collection
from typing import NoReturn

import numpy as np
import pandas as pd

from bayesdfm import check
from bayesdfm.aliases import Paths, Table
from bayesdfm.core.protocols import Engine
from bayesdfm.core.results.intervals import Intervals, cell_draws
from bayesdfm.core.results.levels import NO_CHECK, InLevels
from bayesdfm.core.results.optimum import Optimum
from bayesdfm.errors import Absent
from bayesdfm.models.linear.levels.engine import LevelsEngine
from bayesdfm.models.linear.result import LinearResult


class LevelsResult(InLevels, LinearResult, Optimum, kind="em-levels"):
    """Common trends and cycles, by EM.

    ``"cycle"`` and ``"trend"`` have figures, and intervals that allow for estimated parameters.
    Other intervals, and those of forecasts, take the parameters as known.
    """

    _state: LevelsEngine

    @property
    def loglikelihood(self) -> float:
        """The diffuse log-likelihood, of the series in standard deviations of their changes."""
        return self._state.loglikelihood

    def standard_errors(self, name: str, *, robust: bool = True) -> pd.DataFrame:
        """Return the standard errors of an attribute that has an `interval`."""
        check.choice("name", name, self._banded())
        label, draws = self._intervals()[name]
        return pd.DataFrame(label(np.concatenate([x.std(axis=0) for x in draws()], axis=-1)))

    def _modelled(self) -> NoReturn:
        raise Absent(NO_CHECK)

    def _predictor(self, given: Paths | None, exog: Table | None, robust: bool) -> Engine:
        return super()._predictor(given, exog, robust=False)

    def _by_formula(self) -> Collection[str]:
        return ()

    def _intervals(self) -> Intervals:
        state, frame = self._state, self._panel.frame

        def common() -> np.ndarray:
            return self._structure.in_units(state.factor_draws @ state.loadings.T)

        return {
            "factors": (self._structure.by_factor, lambda: [state.factor_draws]),
            "common_component": (frame, lambda: [common()]),
            "idiosyncratic": (frame, lambda: [self._panel.values - common()]),
            "imputed": (frame, lambda: cell_draws(state)),
            "cycle": (frame, lambda: [state.cycle_draws]),
            "trend": (frame, lambda: [self._lasting() - state.cycle_draws]),
        }
