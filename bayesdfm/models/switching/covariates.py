"""Series that shift the odds of staying in each regime."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from bayesdfm.aliases import Paths, Table
from bayesdfm.core.prediction.scenarios import assumed
from bayesdfm.core.saving.fields import saved_as
from bayesdfm.data.checks.dynamics import dynamics
from bayesdfm.data.checks.units import warn_of_new_units
from bayesdfm.data.panel import panel_of
from bayesdfm.errors import DataError, DataWarning, SpecificationError, listed, warn
from bayesdfm.models.switching.leading import Leading, fit_leading, on_dates


@dataclass(frozen=True, eq=False)
class Covariates:
    """Series that shift the odds of staying in each regime. There may be none."""

    covariate_moments: np.ndarray  # (2, c) mean and sd
    names: list[str] = saved_as("covariates")
    rows: np.ndarray = saved_as("covariates")  # (T + 1, c) scaled; row t holds period t - 1
    leading: Leading | None = None

    def updated(self, covariates: Table | None, leading: Table | None, index: pd.Index) -> Self:
        """Return the values for a new vintage's dates, with the fitted scaling."""
        if self.leading is None and leading is not None:
            raise DataError("This fit has no leading indicators.")
        latest = self.leading and self.leading.updated(leading, index)
        return replace(self._updated(covariates, index), leading=latest)

    def ahead(self, covariates: Paths | None, leading: Paths | None, index: pd.Index) -> Self:
        """Add paths that are assumed after the data. Each is held at its last value."""
        out, (mean, sd) = self, self.covariate_moments
        if covariates is not None:
            known = self.held(len(index) + 1)[1:, : len(self.names)] * sd + mean
            path = _continued("covariates", known, self.names, covariates, index)
            out = replace(out, rows=_rows(pd.DataFrame(path).ffill(), self.covariate_moments))
        if leading is not None:
            if self.leading is None:
                raise SpecificationError("This fit has no leading indicators.")
            known, names = self.leading.indicator_values, self.leading.indicators
            path = _continued("leading", known, names, leading, index)
            out = replace(out, leading=replace(self.leading, indicator_values=path))
        return out

    def _updated(self, covariates: Table | None, index: pd.Index) -> Self:
        if covariates is None:
            if self.names and len(index) > len(self.rows):
                raise DataError(f"This fit needs covariates through {index[-2]}.")
            return self
        frame = on_dates("covariates", covariates, index)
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
        """Return the values behind each of so many moves, held at the last that are known.

        The scores of any leading indicators are the last columns.
        """
        rows = self.rows[np.minimum(np.arange(periods), len(self.rows) - 1)]
        return np.c_[rows, self.leading.scores(periods)] if self.leading else rows


def _continued(
    argument: str, known: np.ndarray, names: list[str], path: Paths, index: pd.Index
) -> np.ndarray:
    """Return (T or more, c) values, with a path that is given as in `forecast`."""
    if not names:
        raise SpecificationError(f"This fit has no {argument}.")
    if len(names) == 1 and not isinstance(path, Mapping | pd.DataFrame):
        path = {names[0]: path}
    try:
        return assumed(panel_of(pd.DataFrame(known, index, names)), path).values
    except (DataError, SpecificationError) as error:
        raise type(error)(str(error).replace("given", argument, 1)) from None


def fit_covariates(
    covariates: Table | None, index: pd.Index, leading: Table | None = None
) -> Covariates:
    """Check and scale tables on the panel's dates."""
    frame = (
        pd.DataFrame(index=index)
        if covariates is None
        else on_dates("covariates", covariates, index)
    )
    for name in frame.columns[frame.iloc[:-1].nunique() == 1]:
        raise DataError(f"Covariate '{name}' is constant. Drop it.")
    if len(frame.columns) and (trends := dynamics(frame.to_numpy(), index).trends()).any():
        warn(
            f"Covariate {listed(frame.columns[trends])} looks like a trending level, so it stands "
            "for time. Use its growth or its change.",
            DataWarning,
        )
    moments = np.array([frame.mean(), frame.std()], dtype=float)
    indicators = None if leading is None else fit_leading(leading, index)
    return Covariates(moments, list(frame.columns), _rows(frame, moments), indicators)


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
