"""What is used of PyTensor beyond its documented interface."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pytensor.compile.mode import Mode
from pytensor.graph.op import Op
from pytensor.graph.rewriting.db import RewriteDatabaseQuery
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

# A graph that runs in Python, with repeated parts merged and nothing else rewritten.
PYTHON = Mode(linker="vm", optimizer=RewriteDatabaseQuery(include=["merge"]))
HAS_PULLBACK = hasattr(Op, "pullback")  # PyTensor 2 calls it L_op


def compile_with_numba(
    kind: type[Op], implement: Callable[[Any], tuple[Callable[..., object], str]]
) -> None:
    """Register a function from an Op to its code for Numba, and the key to cache that under."""

    @register_funcify_and_cache_key(kind)
    def funcify(op: Op, **_: object) -> tuple[object, str]:
        function, key = implement(op)
        return numba_njit(function), key


def machine_code(function: Any) -> Callable[..., tuple[np.ndarray]]:
    """Return the Numba function inside a PyTensor function. It checks none of its inputs."""
    return function.vm.jit_fn
