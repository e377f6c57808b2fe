"""A posterior with its paths, densities and predictive draws, as ArviZ takes it."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from bayesdfm.core.draws import Approximation, Chains, Draws
from bayesdfm.core.results.intervals import CELLS_AT_ONCE
from bayesdfm.data.panel import Panel

_AT_ONCE = 500  # draws; a result computes paths for all of so many


def groups_of(
    draws: Draws, panel: Panel, fit_at: Callable[[Draws], Any], each: int | None
) -> dict[str, xr.Dataset]:
    """Return ArviZ's groups, for up to `each` draws of every chain."""
    posterior = _thinned(draws.posterior, each)
    few = _thinned(posterior, int(CELLS_AT_ONCE / panel.values.size / posterior.sizes["chain"]))

    def joined(chosen: xr.Dataset, compute: Callable[[Any], xr.Dataset]) -> xr.Dataset:
        chains, length = [], chosen.sizes["draw"]
        for c in range(chosen.sizes["chain"]):
            found = []
            for first in range(0, length, _AT_ONCE):
                some = chosen.isel(chain=[c], draw=slice(first, first + _AT_ONCE))
                seed = int(np.random.SeedSequence([draws.seed, c, first]).generate_state(1)[0])
                found.append(compute(fit_at(Draws(some, seed, Approximation(True)))))
            chains.append(xr.concat(found, "draw"))
        labels = {
            "chain": chosen["chain"],
            "draw": chosen["draw"],
            "time": panel.times().to_numpy(),
        }
        return xr.concat(chains, "chain").assign_coords(labels)

    def paths(fit: Any) -> xr.Dataset:
        found = fit.paths().assign(y=fit.log_densities()).rename(sample="draw")
        # "regime" is a dimension of the parameters.
        return found.rename(regime="regimes") if "regime" in found else found

    def panels(fit: Any) -> xr.Dataset:
        y = fit.posterior_predictive(_AT_ONCE)["posterior_predictive"]["y"]
        return y.isel(chain=0, drop=True).drop_vars("draw").to_dataset()

    found, predictive = joined(posterior, paths), joined(few, panels)
    if "series" in posterior.dims and not posterior["series"].equals(predictive["series"]):
        posterior = posterior.rename(series="index")  # a wide panel's are modelled by its indexes
    observed = xr.Dataset({"y": (("time", "series"), panel.values.copy())})
    groups = {
        "posterior": posterior.copy(deep=True).merge(found.drop_vars("y")),
        "log_likelihood": found[["y"]].dropna("time"),
        "posterior_predictive": predictive,
        "observed_data": observed.assign_coords({x: predictive[x] for x in ("time", "series")}),
    }
    if isinstance(draws.source, Chains):
        groups["sample_stats"] = _thinned(draws.source.sample_stats, each).copy(deep=True)
    return groups


def _thinned(draws: xr.Dataset, most: int | None) -> xr.Dataset:
    step = 1 if most is None else math.ceil(draws.sizes["draw"] / max(most, 1))
    return draws.isel(draw=slice(None, None, step))
