"""What the parts add to a PyMC model."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesdfm.aliases import Named, Tensor
from bayesdfm.models.parts.drift import TREND_YEARS
from bayesdfm.models.parts.structure import Parts
from bayesdfm.sampling.priors import stretched_weights
from bayesdfm.sampling.variables import Parameter


def part_parameters(parts: Parts) -> dict[str, Parameter]:
    """Return the parameters whose priors a user may replace."""
    out, scale = {}, partial(pm.HalfNormal, sigma=0.4)
    if "factors" in parts.volatility:
        out["shock_volatility_scale"] = Parameter(("factor",), scale, 0.2)
    if "noise" in parts.volatility:
        out["noise_volatility_scale"] = Parameter(("series",), scale, 0.2)
    if "factors" in parts.scales:
        out["shock_volatility_scale"] = Parameter(("factor",), _around(0.3), 0.3)
    if "noise" in parts.scales:
        out["common_volatility_scale"] = Parameter((), _around(0.15), 0.15)
        out["noise_volatility_scale"] = Parameter(("series",), _around(0.15), 0.15)
    if parts.trend:
        out["trend_sd"] = Parameter(("trend_series",), _around(0.25), 0.25)
    if parts.drift:
        out["trend_years"] = Parameter((), _around(TREND_YEARS), TREND_YEARS)
    return out


def one_or_each(scales: np.ndarray) -> np.ndarray | float:
    """Priors are set for a series as it is observed, so they shrink with the rows that it sums."""
    return 1.0 if (scales == 1).all() else scales


def _around(median: float) -> Callable[..., Tensor]:
    return partial(pm.LogNormal, mu=np.log(median), sigma=0.5)


def add_paths(parts: Parts, named: Named, residuals: Callable[[], np.ndarray]) -> dict[str, Tensor]:
    """Make the weights of the parts' walks. `residuals` gives the (T, n) noise at the start."""
    out = {}
    if "factors" in parts.volatility:
        out["shock_volatility_z"] = pm.Normal("shock_volatility_z", dims=("wave", "factor"))
    if "noise" in parts.volatility:
        errors = residuals()
        squares = np.nan_to_num(errors / (np.nanstd(errors, axis=0) + 1e-8)) ** 2
        seen = ~np.isnan(errors)
        shares = parts.walks.data_share(squares.clip(max=9) - seen, 2.0 * seen)
        scale = named["noise_volatility_scale"] / 0.2
        out |= add_weights("noise_volatility_z", ("wave", "series"), scale, shares)
    return out


def add_weights(
    name: str, dims: tuple[str, ...], scale: Tensor, shares: np.ndarray
) -> dict[str, Tensor]:
    """Make standard normal weights, partly centred (Papaspiliopoulos, Roberts and Sköld, 2007).

    A weight that the data determine samples best as it is, and one that they do not as a multiple
    of its scale. This is a choice of coordinates, and leaves the posterior as it is.
    """
    # Spelt out, because PyTensor 2 turns an implicit broadcast here into a false assertion.
    places = np.arange(shares.size) % shares[0].size
    repeated = pt.log(scale).ravel()[places].reshape(shares.shape)
    return {name: stretched_weights(name, dims, shares * repeated)}
