"""Forecasts by one-sided filters, with the spread of their errors within the sample."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bayesdfm import check, limits
from bayesdfm.core.prediction.forecast import Forecast, Spread
from bayesdfm.core.structure import Structure
from bayesdfm.data.calendar.periods import future_index
from bayesdfm.primitives.components.rows import well_seen


def filter_forecast(
    structure: Structure,
    completed: tuple[np.ndarray, np.ndarray],
    horizon: int,
    predict: Callable[[int], np.ndarray],
) -> Forecast[pd.DataFrame]:
    """Take a function that gives each period's predictions (T, n) for so many periods later.

    `completed` has the scaled data without gaps, and the share (T,) of the factors that is known.
    """
    check.count("horizon", horizon, 1, limits.MOST_AHEAD)
    panel, values = structure.panel, structure.values()
    limits.check_draws(4 * horizon, values.size, "Lower horizon.")
    filled, known = completed
    origins = well_seen(known)
    errors, last, doubt = np.full((len(values), horizon, values.shape[1]), np.nan), [], []
    for h in range(1, horizon + 1):
        made = predict(h)
        error = values[h:] - made[:-h] if 2 * h < len(values) else values
        errors[: len(error), h - 1] = np.where(origins[: len(error), None], error, np.nan)
        last.append(made[-1].copy())
        # A forecast loses the share of its variance by which the last period is thinner than usual.
        doubt.append(max(known[origins].mean() - known[-1], 0) * (made[origins] ** 2).mean(axis=0))
    count = (~np.isnan(errors)).sum(axis=0)
    usual = np.sqrt(np.where(count, np.nansum(errors**2, axis=0) / count.clip(1), 1))
    sd = np.sqrt(usual**2 + doubt)
    mean = structure.in_units(np.array(last))
    frame = pd.DataFrame(mean, future_index(panel.index, horizon), panel.columns)

    def joint() -> tuple[pd.DataFrame, np.ndarray]:
        """Replay the sample's errors, and their mirror images, around the forecast."""
        scores = np.nan_to_num(errors) / np.sqrt(count.clip(1) / len(errors))
        scores *= sd / usual.clip(1e-300)
        past = panel.frame(structure.in_units(filled))
        return pd.concat([past, frame]), mean + structure.scale * np.r_[scores, -scores]

    spread = Spread(sd=structure.scale * sd)
    return Forecast(frame, _spread=spread, _history=panel.frame(), _joint=joint)
