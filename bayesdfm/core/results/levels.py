"""What a point estimate of series in levels has."""

from typing import Any

import numpy as np
import pandas as pd

from bayesdfm.core.results.base import Result
from bayesdfm.errors import counted, listed
from bayesdfm.primitives.dynamics.cointegration import detrended
from bayesdfm.primitives.regression.least_squares import variance_shares

NO_CHECK = "check is for stationary series. Run it on a fit of the changes."


class InLevels(Result):
    """The factors are cycles, from ``C1``, and then random walks, from ``T1``."""

    _state: Any  # has `n_trends`, `walking` and `wild`

    @property
    def n_trends(self) -> int:
        """The number of common stochastic trends."""
        return int(self._state.n_trends)

    @property
    def random_walks(self) -> pd.Series:
        """Whether each series' noise is a random walk."""
        marks = np.isin(range(len(self._panel.columns)), self._state.walking)
        return self._structure.by_series("random_walks", marks)

    @property
    def cycle(self) -> pd.DataFrame:
        """Each series' part (T, n) that is due to the cycles, in its units: for GDP, its gap.

        It has no mean and no slope over the sample.
        """
        state, k = self._state, self._structure.n_factors - self.n_trends
        cycles = detrended(state.factors[:, :k]) @ state.loadings[:, :k].T
        return self._panel.frame(self._structure.scale * cycles)

    @property
    def trend(self) -> pd.DataFrame:
        """Each series (T, n) less its cycle and any stationary noise, in its units."""
        return self._panel.frame(self._lasting()) - self.cycle

    def _lasting(self) -> np.ndarray:
        """Return the common component, with any noise that is a random walk."""
        noise = self.idiosyncratic.reset_index(drop=True).interpolate(limit_direction="both")
        return self._state.common + noise.to_numpy() * self.random_walks.to_numpy()

    def _shares(self) -> np.ndarray:
        """Those of the changes, since levels have no variance."""
        both = self._panel.values, self._state.common
        return variance_shares(np.diff(both[0], axis=0), np.diff(both[1], axis=0))

    def _by_series(self) -> list[str]:
        return ["cycle", "trend"]

    def _description(self) -> list[str]:
        wild = self._panel.index[[x for x in self._state.wild if x < len(self._panel.index)]]
        cycles, walks = self._structure.n_factors - self.n_trends, len(self._state.walking)
        return [
            f"{counted(self.n_trends, 'trend')} and {counted(cycles, 'cycle')}, explaining "
            f"{self.variance_explained.mean():.1%} of the changes on average",
            f"The noise of {walks} series is a random walk"
            + f"; {listed(wild)} left out of the estimates" * bool(len(wild)),
        ]
