"""What is used of nutpie beyond its documented interface."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import nutpie
import xarray as xr
from nutpie.compile_pymc import CompiledPyMCModel

from bayesdfm.errors import SpecificationError

_STATISTICS = ["diverging", "energy", "logp", "depth", "n_steps", "step_size", "mean_tree_accept"]
_ARVIZ_NAMES = {"logp": "lp", "depth": "tree_depth", "mean_tree_accept": "acceptance_rate"}


def compile_model(model: object) -> CompiledPyMCModel:
    """Compile a PyMC model whose only variable is a vector ``z``."""
    return nutpie.compile_pymc_model(model, jitter_rvs=set())


def sample(
    compiled: CompiledPyMCModel, start: Callable[[int], np.ndarray], **options: Any
) -> tuple[np.ndarray, xr.Dataset]:
    """Return the draws (chains, draws, d) of ``z``, and their statistics under ArviZ's names.

    `start` turns each chain's seed into its first point. `options` are those of ``nutpie.sample``.
    """
    compiled = replace(compiled, initial_point_func=start)
    # The blocking call would turn Ctrl-C into a short, silent trace.
    running = nutpie.sample(compiled, save_warmup=False, blocking=False, **options)
    try:
        trace = running.wait()
    except RuntimeError as error:
        raise SpecificationError(
            f"Sampling failed; check the priors. {error}".splitlines()[0]
        ) from error
    except BaseException:
        running.cancel()
        raise
    raw = trace["sample_stats"]  # a DataTree node in ArviZ 1, a Dataset before
    statistics = xr.Dataset({name: raw[name] for name in _STATISTICS}).rename(_ARVIZ_NAMES)
    return trace["posterior"]["z"].to_numpy(), statistics.drop_attrs()
