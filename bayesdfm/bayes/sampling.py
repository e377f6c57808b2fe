"""Run NUTS on a model, and judge the run."""

import dataclasses
import warnings
from functools import partial
from typing import Any

import numpy as np
import nutpie
import pymc as pm
import xarray as xr
from threadpoolctl import threadpool_limits

from bayesdfm.bayes.bridge import pack
from bayesdfm.bayes.density import Density, compile_density, without_c
from bayesdfm.bayes.mode import MOST_DENSE, Normal, find_mode
from bayesdfm.bayes.ops import PACKED, loglikelihood
from bayesdfm.bayes.options import Sampler
from bayesdfm.bayes.whitening import Position, Whitened, address_of
from bayesdfm.errors import SpecificationError
from bayesdfm.results.posterior import Diagnostics, sampling_faults

_STATISTICS = ["diverging", "energy", "logp", "depth", "n_steps", "step_size", "mean_tree_accept"]
_ARVIZ_NAMES = {"logp": "lp", "depth": "tree_depth", "mean_tree_accept": "acceptance_rate"}
_SPREAD = 1.5  # of the starting points, in posterior standard deviations
_COMPILED: dict[int, Any] = {}


def sample(model: Any, sampler: Sampler, seed: int) -> tuple[dict[str, xr.Dataset], Diagnostics]:
    """Return the posterior and the sampler's statistics, and their diagnostics.

    The curvature at the mode sets the metric only. Chains start around the model's own initial
    point, more widely spread than the posterior, so they are free to find another mode.
    """
    density = compile_density(model)
    with threadpool_limits(1):
        normal = find_mode(density, dense=len(density.start) <= MOST_DENSE)[0]
        compiled = dataclasses.replace(
            _standard_model(density, normal), initial_point_func=partial(_start, density, normal)
        )
        for depth in _depths(density, normal, sampler):
            samples = _groups(density, normal, _run(compiled, sampler, seed, depth))
            diagnostics = diagnose(samples)
            if sampler.draws < 500 or not sampling_faults(diagnostics):
                break
    return samples, diagnostics


def _groups(density: Density, normal: Normal, trace: Any) -> dict[str, xr.Dataset]:
    posterior = density.expand(normal.points(trace["posterior"]["z"].to_numpy()))
    statistics = trace["sample_stats"]  # a DataTree node in ArviZ 1, a Dataset before
    statistics = xr.Dataset({name: statistics[name] for name in _STATISTICS}).drop_attrs()
    return {"posterior": posterior, "sample_stats": statistics.rename(_ARVIZ_NAMES)}


def laplace(model: Any, draws: int, seed: int) -> tuple[dict[str, xr.Dataset], bool]:
    """Return one chain of draws from the normal approximation, and whether the mode was found."""
    density = compile_density(model, numba=False)
    if len(density.start) > 4 * MOST_DENSE:
        raise SpecificationError(
            f"fit_laplace suits up to {4 * MOST_DENSE} parameters, not {len(density.start)}."
        )
    with threadpool_limits(1):
        normal, is_peak = find_mode(density, dense=True)
    z = np.random.default_rng(seed).standard_normal((1, draws, len(density.start)))
    return {"posterior": density.expand(normal.points(z))}, is_peak


def _start(density: Density, normal: Normal, key: int) -> np.ndarray:
    """Draw a starting point, and move it toward the mode while its density is hopelessly low."""
    z = np.random.default_rng(key).normal(normal.coordinates(density.start), _SPREAD)
    lowest = density(normal.centre)[0] - 3 * len(z) - 100
    while not density(normal.points(z))[0] > lowest:
        z *= 0.7
    return z


def _depths(density: Density, normal: Normal, sampler: Sampler) -> list[int]:
    """Return the limits on NUTS's tree depth to try, until a run converges.

    Seven steps cross a standard normal of some hundred dimensions. NUTS would double them once
    more, only to find that it has turned round. So a posterior that is nearly normal gets seven.
    """
    size = len(normal.centre)
    if not 100 < size < 1000 or sampler.target_accept > 0.8:
        return [10]
    z = np.random.default_rng(0).standard_normal((100, size))
    misfit = z + [density(x)[1] * normal.scale for x in normal.points(z)] @ normal.root
    nearly = np.isfinite(misfit).all() and (np.linalg.svdvals(misfit)[:5] ** 2).sum() < 5 * len(z)
    return [3, 10] if nearly else [10]


def _standard_model(density: Density, normal: Normal) -> Any:
    """Compile a one-variable model for nutpie. It depends on the dimension alone, so it is kept."""
    size, centre = len(normal.centre), np.r_[normal.centre, density.constants]
    triangle = normal.root[np.triu_indices(len(normal.root))]
    whitened = Whitened(
        address_of(density.function), density.packed, centre, normal.scale, triangle
    )
    if size not in _COMPILED:
        blank = Whitened(0, np.zeros(0, dtype=np.int64), *np.zeros((3, 0)))
        with pm.Model(model=None) as model, without_c():
            position = Position(pm.Flat("z", shape=size))
            pm.Potential("density", loglikelihood("whitened", blank, position))
            _COMPILED[size] = nutpie.compile_pymc_model(model, jitter_rvs=set())
    return _COMPILED[size].with_data(**{PACKED: pack(whitened)})


def _run(compiled: Any, sampler: Sampler, seed: int, depth: int) -> Any:
    running = nutpie.sample(
        compiled,
        draws=sampler.draws,
        tune=sampler.tune,
        chains=sampler.chains,
        cores=sampler.workers(),
        seed=seed,
        maxdepth=depth,
        target_accept=sampler.target_accept,
        progress_bar=sampler.progress,
        save_warmup=False,
        blocking=False,  # the blocking call would turn Ctrl-C into a short, silent trace
    )
    try:
        return running.wait()
    except RuntimeError as error:
        raise SpecificationError(
            f"Sampling failed; check the priors. {error}".splitlines()[0]
        ) from error
    except BaseException:
        running.cancel()
        raise


def diagnose(samples: dict[str, xr.Dataset]) -> Diagnostics:
    """Return the worst R-hat and ESS over every parameter that is not a constant."""
    import arviz

    posterior = samples["posterior"]
    chains, draws = posterior.sizes["chain"], posterior.sizes["draw"]
    kept = [x for name, x in posterior.items() if not str(name).startswith("unrestricted_")]
    flat = np.concatenate([x.to_numpy().reshape(chains, draws, -1) for x in kept], axis=-1)
    varying = xr.Dataset(
        {"x": (("chain", "draw", "entry"), flat[..., np.ptp(flat, axis=(0, 1)) > 0])}
    )
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        rhat = float(arviz.rhat(varying)["x"].max(skipna=False)) if chains > 1 else np.nan
        bulk = arviz.ess(varying, method="bulk")["x"]
        tail = arviz.ess(varying, method="tail", prob=(0.05, 0.95))["x"]
    divergences = int(samples["sample_stats"]["diverging"].sum())
    return Diagnostics(rhat, float(min(bulk.min(), tail.min())), divergences, chains * draws)
