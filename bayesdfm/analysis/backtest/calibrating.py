"""Rescale predictions' spreads by the errors in a backtest."""

import numpy as np
import pandas as pd

from bayesdfm.aliases import Name
from bayesdfm.analysis.backtest.scoring import crps
from bayesdfm.core.prediction.forecast import Forecast, normal_widths, stretched
from bayesdfm.core.prediction.record import numbered, stretch
from bayesdfm.errors import SpecificationError


def recalibrated(
    forecasts: pd.DataFrame, quantiles: np.ndarray, prob: float
) -> tuple[pd.DataFrame, np.ndarray]:
    """Return a backtest's table and its quantiles, whose rows are the table's first."""
    table, ours = forecasts.copy(), forecasts.iloc[: len(quantiles)]
    factors = np.ones(len(ours))
    for rows in ours.groupby("model").indices.values():
        own = ours.iloc[rows]
        errors, pairs = _errors(own, prob), zip(own["lead"], own["last_release"], strict=True)
        factors[rows] = [stretch(errors, *pair) for pair in pairs]
    mean, actual, sd = (ours[x].to_numpy() for x in ("mean", "actual", "sd"))
    quantiles, sd = mean[:, None] + (quantiles - mean[:, None]) * factors[:, None], sd * factors
    new = {x: mean + (ours[x].to_numpy() - mean) * factors for x in ("lower", "upper")}
    new |= {
        "sd": sd,
        "crps": np.array([crps(y, 0, 0, x) for y, x in zip(actual, quantiles, strict=True)]),
        "log_score": -0.5 * (((actual - mean) / sd) ** 2 + np.log(2 * np.pi * sd**2)),
        "pit": np.where(np.isnan(actual), np.nan, (quantiles < actual[:, None]).mean(axis=1)),
    }
    table.loc[ours.index, list(new)] = np.column_stack(list(new.values()))
    return table, quantiles


def rescaled(nowcast: Forecast, own: pd.DataFrame, target: Name, prob: float) -> Forecast:
    """Return a nowcast with the spread that one model's rows of a backtest call for."""
    if not isinstance(nowcast, Forecast) or getattr(nowcast.mean, "name", None) != target:
        raise SpecificationError(f"nowcast must be a fit's nowcast of '{target}'.")
    errors = _errors(own, prob)
    return stretched(nowcast, lambda lead, released: stretch(errors, lead, released))


def _errors(own: pd.DataFrame, prob: float) -> pd.DataFrame:
    """A standard deviation is read off the interval, since fat tails inflate the draws' own."""
    sd = (own["upper"] - own["lower"]) / normal_widths(np.ones(1), prob)[0]
    z = ((own["actual"] - own["mean"]) / sd).to_numpy()
    return pd.DataFrame(
        {"period": numbered(own["period"]), "lead": own["lead"].to_numpy(), "z": z}
    ).dropna()
