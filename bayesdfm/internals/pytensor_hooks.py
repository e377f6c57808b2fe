"""What is used of PyTensor and PyMC beyond their documented interfaces."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import _logprob
from pytensor.compile.mode import Mode, optdb
from pytensor.graph.op import Op
from pytensor.graph.rewriting.basic import GraphRewriter
from pytensor.graph.rewriting.db import RewriteDatabaseQuery
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

# A graph that runs in Python, with repeated parts merged and nothing else rewritten.
PYTHON = Mode(linker="vm", optimizer=RewriteDatabaseQuery(include=["merge"]))
HAS_PULLBACK = hasattr(Op, "pullback")  # PyTensor 2 calls it L_op
# Functions of an Op and its inputs, with which a distribution registers its own.
log_density, support_point = _logprob, _support_point


def compile_with_numba(
    kind: type[Op], implement: Callable[[Any], tuple[Callable[..., object], str]]
) -> None:
    """Register a function from an Op to its code for Numba, and the key to cache that under."""

    @register_funcify_and_cache_key(kind)
    def funcify(op: Op, **_: object) -> tuple[object, str]:
        function, key = implement(op)
        return numba_njit(function), key


def compile_with_jax(kind: type[Op], implement: Callable[[Any], Callable[..., object]]) -> None:
    """Register a function from an Op to its code for JAX, which is not imported until used."""

    class Registration(GraphRewriter):
        def apply(self, graph: object) -> None:
            from pytensor.link.jax.dispatch import jax_funcify

            jax_funcify.register(kind, lambda op, **_: implement(op))

    optdb.register(f"bayesdfm_{kind.__name__}_in_jax", Registration(), "jax", position=100)


def machine_code(function: Any) -> Callable[..., tuple[np.ndarray]]:
    """Return the Numba function inside a PyTensor function. It checks none of its inputs."""
    return function.vm.jit_fn
