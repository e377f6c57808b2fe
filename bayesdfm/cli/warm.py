"""`bayesdfm warm`."""

import importlib
import pkgutil
import time


def warm() -> None:
    """Compile everything now, so that no later fit waits for it."""
    from bayesdfm import primitives
    from bayesdfm.core.progress import reporting
    from bayesdfm.errors import SpecificationError
    from bayesdfm.internals import folders
    from bayesdfm.internals.ahead import compile_ahead
    from bayesdfm.internals.hints import declared
    from bayesdfm.internals.jit import KERNELS

    if not folders.is_writable():
        raise SpecificationError(
            f"'{folders.FOLDER}' cannot be written. Set NUMBA_CACHE_DIR to a folder of your own."
        )
    for module in pkgutil.walk_packages(primitives.__path__, "bayesdfm.primitives."):
        importlib.import_module(module.name)
    compile_ahead(*reversed(KERNELS))
    with reporting(True) as line:
        began = time.monotonic()
        for done, kernel in enumerate(KERNELS):
            line.bar("Compiling", done / len(KERNELS), time.monotonic() - began)
            kernel.compile(declared(kernel))
        line.say("Loading the libraries")  # which write their bytecode, and a list of fonts
        for name in ("bayesdfm.sampling.nuts", "matplotlib.pyplot"):
            importlib.import_module(name)
    print(f"Compiled code is in {folders.FOLDER}")
