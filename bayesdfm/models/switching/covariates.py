"""Series that shift the odds of staying in each regime."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from bayesdfm.aliases import Table
from bayesdfm.core.saving.fields import saved_as
from bayesdfm.data.calendar.periods import same_calendar
from bayesdfm.data.checks.dynamics import dynamics
from bayesdfm.data.checks.units import warn_of_new_units
from bayesdfm.data.frames import as_frame
from bayesdfm.data.panel import panel_of
from bayesdfm.errors import DataError, DataWarning, listed, warn


@dataclass(frozen=True, eq=False)
class Covariates:
    """Series that shift the odds of staying in each regime. There may be none."""

    covariate_moments: np.ndarray  # (2, c) mean and sd
    names: list[str] = saved_as("covariates")
    rows: np.ndarray = saved_as("covariates")  # (T + 1, c) scaled; row t holds period t - 1

    def updated(self, covariates: Table | None, index: pd.Index) -> Self:
        """Return the values for a new vintage's dates, with the fitted scaling."""
        if covariates is None:
            if self.names and len(index) > len(self.rows):
                raise DataError(f"This fit needs covariates through {index[-2]}.")
            return self
        frame = _dated(covariates, index)
        if set(frame.columns) != set(self.names):
            raise DataError(f"covariates must be those of the fit: {listed(self.names) or 'none'}.")
        mean, sd = self.covariate_moments
        old, new = self.rows[1:] * sd + mean, frame[self.names]
        rows = _rows(new, self.covariate_moments)
        before = np.pad(old, ((0, max(len(new) - len(old), 0)), (0, 0)), constant_values=np.nan)
        before = np.where(np.isclose(before[: len(new)], new), new, before[: len(new)])
        warn_of_new_units(panel_of(new), before, old)
        return replace(self, rows=rows)

    def held(self, periods: int) -> np.ndarray:
        """Return the values behind each of so many moves, held at the last that are known."""
        return self.rows[np.minimum(np.arange(periods), len(self.rows) - 1)]


def fit_covariates(covariates: Table | None, index: pd.Index) -> Covariates:
    """Check and scale a table on the panel's dates."""
    frame = pd.DataFrame(index=index) if covariates is None else _dated(covariates, index)
    for name in frame.columns[frame.iloc[:-1].nunique() == 1]:
        raise DataError(f"Covariate '{name}' is constant. Drop it.")
    if len(frame.columns) and (trends := dynamics(frame.to_numpy(), index).trends()).any():
        warn(
            f"Covariate {listed(frame.columns[trends])} looks like a trending level, so it stands "
            "for time. Use its growth or its change.",
            DataWarning,
        )
    moments = np.array([frame.mean(), frame.std()], dtype=float)
    return Covariates(moments, list(frame.columns), _rows(frame, moments))


def _dated(covariates: Table, index: pd.Index) -> pd.DataFrame:
    frame = as_frame(covariates, index).rename(columns=str)
    if not same_calendar(frame.index, index):
        raise DataError(f"covariates must be dated like the data, which start at {index[0]}.")
    return frame.reindex(index)


def _rows(frame: pd.DataFrame, moments: np.ndarray) -> np.ndarray:
    """Return T + 1 standardised rows; row t holds the values of period t - 1."""
    for name, needed in frame.iloc[:-1].items():
        if needed.hasnans:
            raise DataError(
                f"Covariate '{name}' is missing at {needed.index[needed.isna()][0]}. Fill it, or "
                "shorten the data to the dates it covers."
            )
    scores = (frame.ffill().to_numpy(dtype=float) - moments[0]) / moments[1]
    return np.vstack([np.zeros(frame.shape[1]), scores])
