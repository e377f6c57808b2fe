"""Run NUTS on a model, and judge the run. Differences between library versions end here."""

import dataclasses
import warnings
from typing import Any

import numpy as np
import nutpie
import pytensor
import xarray as xr
from threadpoolctl import threadpool_limits

from bayesdfm.bayes.options import Sampler
from bayesdfm.errors import SpecificationError
from bayesdfm.results.posterior import Diagnostics

_STATISTICS = ["diverging", "energy", "logp", "depth", "n_steps", "step_size", "mean_tree_accept"]


def sample(model: Any, sampler: Sampler, seed: int, spread: float) -> dict[str, xr.Dataset]:
    """Return the posterior and the sampler's statistics.

    Chains start around the model's initial point, with standard deviation `spread` in the
    unconstrained space.
    """
    # The start and the shapes are evaluated once; compiling code for that would take longer.
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        compiled = nutpie.compile_pymc_model(model, jitter_rvs=set())
        centre = compiled.initial_point_func(0)
    compiled = dataclasses.replace(
        compiled,
        initial_point_func=lambda key: np.random.default_rng(key).normal(centre, spread),
    )
    with threadpool_limits(1):
        running = nutpie.sample(
            compiled,
            draws=sampler.draws,
            tune=sampler.tune,
            chains=sampler.chains,
            cores=sampler.workers(),
            seed=seed,
            target_accept=sampler.target_accept,
            progress_bar=sampler.progress,
            save_warmup=False,
            blocking=False,  # the blocking call would turn Ctrl-C into a short, silent trace
        )
        try:
            trace = running.wait()
        except RuntimeError as error:
            raise SpecificationError(
                f"Sampling failed; check the priors. {error}".splitlines()[0]
            ) from error
        except BaseException:
            running.cancel()
            raise
    names = [variable.name for variable in model.free_RVs + model.deterministics]
    posterior, statistics = (_dataset(trace[group]) for group in ("posterior", "sample_stats"))
    return {"posterior": posterior[names], "sample_stats": statistics[_STATISTICS]}


def diagnose(samples: dict[str, xr.Dataset]) -> Diagnostics:
    """Return the worst R-hat and ESS over every parameter that is not a constant."""
    import arviz

    posterior = samples["posterior"]
    chains, draws = posterior.sizes["chain"], posterior.sizes["draw"]
    flat = np.concatenate(
        [x.to_numpy().reshape(chains, draws, -1) for x in posterior.values()], axis=-1
    )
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


def _dataset(group: Any) -> xr.Dataset:
    """Take a group of ArviZ 1's DataTree or of ArviZ 0's InferenceData, without attributes."""
    return (group.to_dataset() if isinstance(group, xr.DataTree) else group).drop_attrs()
