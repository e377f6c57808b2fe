"""The kernels' cache, as later processes find it."""

import importlib
import inspect
import os
import pkgutil
import subprocess
import sys
from pathlib import Path

import bayesdfm as bd
from bayesdfm.internals import folders, hints, jit

PROGRAM = """
import numpy as np
from numba.core import event
with event.install_recorder("numba:compile") as seen:
    from bayesdfm.primitives.dynamics.var import stationary_covariance
    print(round(stationary_covariance(np.full((1, 1), 0.5), np.full((1, 1), 3.0))[0, 0], 9))
compiled = {x.data["dispatcher"].__name__ for _, x in seen.buffer}
print(*sorted(compiled & {"stationary_covariance", "_multiply"}))
"""


def run(folder, program=PROGRAM):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder)}
    return subprocess.check_output(
        [sys.executable, "-c", program], env=environment, text=True
    ).split()


def test_a_damaged_file_is_compiled_again_and_no_other(tmp_path):
    assert run(tmp_path) == ["4.0", "_multiply", "stationary_covariance"]
    assert run(tmp_path) == ["4.0"]
    folder = tmp_path / "bayesdfm" / folders.SOURCE_HASH
    assert os.name == "nt" or folder.stat().st_mode & 0o077 == 0
    next(folder.glob("_multiply-*.bin")).write_bytes(b"")
    assert run(tmp_path) == ["4.0", "_multiply"]
    caller = next(folder.glob("stationary_covariance-*.bin"))
    caller.write_bytes(caller.read_bytes()[:-100] + bytes(100))
    assert run(tmp_path) == ["4.0", "stationary_covariance"]
    assert run(tmp_path) == ["4.0"]


def test_a_second_process_compiles_ahead_into_the_cache(tmp_path):
    ahead = """
from bayesdfm.internals import ahead
from bayesdfm.primitives.dynamics.var import stationary_covariance
ahead.cores = lambda: 2
ahead.compile_ahead(stationary_covariance)
ahead._RUNNING[0].wait()
"""
    assert run(tmp_path, ahead + PROGRAM) == ["4.0"]


def test_the_hash_covers_every_compiled_function_and_every_type_that_one_takes():
    for module in pkgutil.walk_packages(bd.__path__, "bayesdfm."):
        if "__main__" not in module.name and "legacy" not in module.name:
            importlib.import_module(module.name)

    def classes(kinds):
        for kind in (x for x in kinds if hasattr(x, "instance_class")):
            yield from [kind.instance_class, *classes(kind)]

    ours = [x for x in jit.KERNELS if x.__module__.startswith("bayesdfm")]
    used = [y for x in ours for y in (x.py_func, *classes(hints.declared(x)))]
    assert len(ours) > 50
    assert {Path(inspect.getfile(x)) for x in used} <= set(folders.SOURCES)
