"""Draws from the normal approximation at a posterior's mode."""

import numpy as np
import pymc as pm
import xarray as xr
from threadpoolctl import threadpool_limits

from bayesdfm import limits
from bayesdfm.errors import SpecificationError
from bayesdfm.sampling.density import compile_density
from bayesdfm.sampling.mode import MOST_DENSE, find_mode, plausible


def laplace(model: pm.Model, draws: int, seed: int, screen: bool) -> tuple[xr.Dataset, bool]:
    """Return one chain of draws from the normal approximation, and whether the mode was found.

    To `screen` them is to move the hopeless ones toward the mode: a funnel makes some absurd.
    """
    density = compile_density(model, numba=False)
    if len(density.start) > 4 * MOST_DENSE:
        raise SpecificationError(
            f"fit_laplace suits up to {4 * MOST_DENSE} parameters, not {len(density.start)}."
        )
    limits.check_draws(draws, len(density.start), "Lower draws.")
    with threadpool_limits(1):
        normal, is_peak = find_mode(density)
    z = np.random.default_rng(seed).standard_normal((1, draws, len(density.start)))
    if screen:
        z[0] = plausible(density, normal, z[0])
    return density.expand(normal.points(z)), is_peak
