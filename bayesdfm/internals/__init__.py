"""Everything that uses a private interface of Numba, PyTensor or nutpie.

- `jit.py`, `hints.py`: The decorators, and the choice of a back end. A kernel's annotations, such
  as `Floats2`, give its one signature.
- `tuned/pipeline.py`: Each function is optimised once, and called by symbol. Numba would copy it
  into every caller.
- `tuned/cache.py`: A checksummed file for each function, in a folder named after all the sources in
  `primitives/` and `internals/`. Any edit there recompiles every kernel. A lock lets processes
  share the work.
- `tuned/calls.py`, `packing.py`: Calls by address, with data packed in one array; `on_demand` for
  code that most models never reach.
- `tuned/trial.py`, `portable.py`: A check of the private interfaces; and the back end that takes
  over if it fails, with the same names on public ones.
- `ahead.py`: A fit names the kernels that it will need later, and a second process compiles them
  meanwhile.
"""
