"""The usual back end: quick to compile and to run, on Numba's private interfaces.

`portable` has the same names on public interfaces alone.
"""

from bayesdfm.internals.tuned.calls import address_of, call_density, call_entry, caller, on_demand
from bayesdfm.internals.tuned.compiling import compiled, is_cached
from bayesdfm.internals.tuned.products import add_row, apply, multiply
from bayesdfm.internals.tuned.trial import self_check
from bayesdfm.internals.tuned.views import floats_at, store, viewer

__all__ = [
    "add_row", "address_of", "apply", "call_density", "call_entry", "caller", "compiled",
    "floats_at", "is_cached", "multiply", "on_demand", "self_check", "store", "viewer",
]  # fmt: skip
