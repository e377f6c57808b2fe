"""Run NUTS on a model, and judge the run."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pymc as pm
import xarray as xr
from threadpoolctl import threadpool_limits

from bayesdfm import limits
from bayesdfm.core.draws import Chains, Diagnostics, Draws, sampling_faults
from bayesdfm.errors import SpecificationError
from bayesdfm.internals import nutpie_hooks
from bayesdfm.internals.calls import address_of, pack
from bayesdfm.primitives.whitening import Position, Whitened, whitened_density
from bayesdfm.sampling.density import Density, compile_density, without_c
from bayesdfm.sampling.mode import (
    MOST_DENSE,
    Normal,
    find_mode,
    misfit,
    rough_normal,
    typical_normal,
)
from bayesdfm.sampling.ops import PACKED, loglikelihood
from bayesdfm.sampling.options import Sampler

_SPREAD = 1.5  # of the starting points, in posterior standard deviations
_SMALL = 40  # parameters; so few mix well in any reasonable coordinates
_DEPTH = 10
_MOST_THIN, _THIN_BUDGET = 24, 400_000  # the second is for thinning times the data's size in words
_COMPILED: dict[int, nutpie_hooks.CompiledPyMCModel] = {}


class _Run(NamedTuple):
    points: np.ndarray  # (chains, draws, d) unconstrained
    statistics: xr.Dataset


def sample(
    model: pm.Model, sampler: Sampler, seed: int, relabel: Callable[[xr.Dataset], xr.Dataset]
) -> Draws:
    """Return draws of the posterior, with the sampler's statistics and diagnostics.

    Chains start around the model's own initial point, more widely spread than the posterior, so
    they are free to find another mode. Unless `sampler.thin` is set, a run of 2,000 draws or more
    that has not converged is replaced by a longer one, thinned to the same size.
    `relabel` is applied to the draws before they are judged.
    """
    density = compile_density(model)
    sampler.check_size(len(density.start))
    with threadpool_limits(1):
        normal, depth = _metric(density, sampler, seed)
        thin, longest = sampler.thin or 1, min(_MOST_THIN, _THIN_BUDGET // len(density.packed))
        while True:
            run = _run(density, normal, sampler, seed, depth, thin)
            posterior = relabel(density.expand(run.points))
            diagnostics = diagnose(posterior, run.statistics)
            judged = sampler.chains > 1 and diagnostics.draws >= 2000 and not sampler.thin
            if not (judged and sampling_faults(diagnostics)):
                break
            if depth == _DEPTH:
                if thin >= longest:
                    break
                wanted = max(3, 1000 / diagnostics.min_ess) if diagnostics.min_ess > 0 else 3
                normal, thin = typical_normal(density, run.points), min(longest, int(thin * wanted))
                if diagnostics.divergences >= 0.002 * diagnostics.draws:
                    sampler = replace(sampler, target_accept=0.6 + 0.4 * sampler.target_accept)
            depth = _DEPTH
    return Draws(posterior, seed, Chains(run.statistics.assign_attrs(thin=thin), diagnostics))


def _metric(density: Density, sampler: Sampler, seed: int) -> tuple[Normal, int]:
    """Return coordinates to sample in, and a limit on the depth of NUTS's trees.

    The curvature at the mode serves if it describes the posterior. Otherwise, as where a scale
    parameter makes a funnel, the curvature is averaged over the draws of a short first run.
    """
    size = len(density.start)
    if size > MOST_DENSE:
        return rough_normal(density), _DEPTH
    normal, is_peak = find_mode(density)
    if size <= _SMALL:
        return normal, _DEPTH
    errors = misfit(density, normal) if is_peak else np.full(1, np.inf)
    if errors.sum() < 0.1 * size:
        # Seven steps cross a standard normal of some hundred dimensions. NUTS would double them
        # once more, only to find that it has turned round.
        quick = size < 1000 and errors[:5].sum() < 10 and sampler.target_accept <= 0.8
        return normal, 3 if quick else _DEPTH
    short = replace(sampler, draws=60, tune=min(sampler.tune, 100), progress=False)
    points = _run(density, rough_normal(density), short, seed, 5, 1).points
    return typical_normal(density, points), _DEPTH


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
        z[0] = [_plausible(density, normal, each) for each in z[0]]
    return density.expand(normal.points(z)), is_peak


def _start(density: Density, normal: Normal, key: int) -> np.ndarray:
    """Draw a starting point."""
    z = np.random.default_rng(key).normal(normal.coordinates(density.start), _SPREAD)
    return _plausible(density, normal, z)


def _plausible(density: Density, normal: Normal, z: np.ndarray) -> np.ndarray:
    """Move a point toward the mode while its density is hopelessly low."""
    lowest = density(normal.centre)[0] - 3 * len(z) - 100
    while not density(normal.points(z))[0] > lowest:
        z *= 0.7
    return z


def _standard_model(density: Density, normal: Normal) -> nutpie_hooks.CompiledPyMCModel:
    """Compile a one-variable model for nutpie. It depends on the dimension alone, so it is kept."""
    size, centre = len(normal.centre), np.r_[normal.centre, density.constants]
    triangle = normal.root[np.triu_indices(len(normal.root))]
    address = address_of(density.function)
    whitened = Whitened(address, density.packed, centre, normal.scale, triangle)
    if size not in _COMPILED:
        blank = Whitened(0, np.zeros(0, dtype=np.int64), *np.zeros((3, 0)))
        with pm.Model(model=None) as model, without_c():
            position = Position(pm.Flat("z", shape=size))
            pm.Potential("density", loglikelihood(whitened_density, blank, position))
            _COMPILED[size] = nutpie_hooks.compile_model(model)
    return _COMPILED[size].with_data(**{PACKED: pack(whitened)})


def _run(
    density: Density, normal: Normal, sampler: Sampler, seed: int, depth: int, thin: int
) -> _Run:
    z, statistics = nutpie_hooks.sample(
        _standard_model(density, normal),
        partial(_start, density, normal),
        draws=sampler.draws * thin,
        tune=sampler.tune * min(thin, 3),
        chains=sampler.chains,
        cores=sampler.workers(),
        seed=seed,
        maxdepth=depth,
        target_accept=sampler.target_accept,
        progress_bar=sampler.progress,
    )
    statistics = statistics.isel(draw=slice(None, None, thin)).copy(deep=True)
    return _Run(normal.points(z[:, ::thin]), statistics.assign_coords(draw=range(sampler.draws)))


def diagnose(posterior: xr.Dataset, statistics: xr.Dataset) -> Diagnostics:
    """Return the worst R-hat and ESS over every parameter that is not a constant."""
    import arviz

    chains, draws = posterior.sizes["chain"], posterior.sizes["draw"]
    flat = np.dstack([x.to_numpy().reshape(chains, draws, -1) for x in posterior.values()])
    moves = np.ptp(flat, axis=(0, 1)) > 0
    varying = xr.Dataset({"x": (("chain", "draw", "entry"), flat[..., moves])})
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        rhat = float(arviz.rhat(varying)["x"].max(skipna=False)) if chains > 1 else np.nan
        bulk = arviz.ess(varying, method="bulk")["x"]
        tail = arviz.ess(varying, method="tail", prob=(0.05, 0.95))["x"]
    divergences = int(statistics["diverging"].sum())
    return Diagnostics(rhat, float(min(bulk.min(), tail.min())), divergences, chains * draws)
