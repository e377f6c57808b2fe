"""What is used of nutpie beyond its documented interface: it is given functions, not a model."""

import dataclasses
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import nutpie
import pyarrow
from nutpie.compile_pymc import CompiledPyMCModel

from bayesdfm.errors import SpecificationError

_STATISTICS = ["diverging", "energy", "logp", "depth", "n_steps", "step_size", "mean_tree_accept"]
_ARVIZ_NAMES = {"logp": "lp", "depth": "tree_depth", "mean_tree_accept": "acceptance_rate"}


class Functions(NamedTuple):
    """The addresses of two C functions, and the data that they are passed."""

    density: int  # (size, z, gradient, value, data) -> status
    keep: int  # (size, size, z, draw, data) -> status
    data: np.ndarray


class Chain:
    """One chain, running on a thread of its own. `options` are those of ``nutpie.sample``."""

    def __init__(self, functions: Functions, start: np.ndarray, **options: Any) -> None:
        size = len(start)
        known = {
            "compiled_logp_func": SimpleNamespace(address=functions.density),
            "compiled_expand_func": SimpleNamespace(address=functions.keep),
            "initial_point_func": lambda seed: start.copy(),
            "user_data": functions.data,
            "n_expanded": size,
            "_n_dim": size,
            "shape_info": (["z"], [slice(0, size)], [(size,)]),
        }
        names = [x.name for x in dataclasses.fields(CompiledPyMCModel)]
        model = CompiledPyMCModel(**{name: known.get(name) for name in names})
        # The blocking call would turn Ctrl-C into a short, silent trace.
        self._running = nutpie.sample(
            model, chains=1, cores=1, progress_bar=False, return_raw_trace=True, blocking=False,
            **options,
        )  # fmt: skip

    def cancel(self) -> None:
        """Stop it."""
        self._running.cancel()

    def result(self, seconds: float) -> tuple[np.ndarray, dict[str, np.ndarray]] | None:
        """Wait so long for the draws (draws, d) after tuning, and their statistics for ArviZ."""
        try:
            (draws,), (raw,) = self._running.wait(timeout=seconds).get_arrow_trace()
        except TimeoutError:
            return None
        except RuntimeError as error:
            raise SpecificationError(
                f"Sampling failed; check the priors. {error}".splitlines()[0]
            ) from error
        tuned = raw.column("tuning").to_numpy().sum()
        statistics = {_ARVIZ_NAMES.get(x, x): raw.column(x).to_numpy()[tuned:] for x in _STATISTICS}
        z = pyarrow.array(draws.column("z")).flatten().to_numpy()
        return z.reshape(draws.num_rows, -1)[tuned:], statistics
