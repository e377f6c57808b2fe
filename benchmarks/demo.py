"""Wall time of `bayesdfm recession`, with empty compile caches and then with full ones."""

import os
import subprocess
import sys
import tempfile
import time

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        caches = {"NUMBA_CACHE_DIR": folder, "PYTENSOR_FLAGS": f"base_compiledir={folder}/pytensor"}
        command = [
            sys.executable,
            "-m",
            "bayesdfm",
            "recession",
            "--out",
            f"{folder}/out",
            "--overwrite",
        ]
        for cache in ("cold", "warm"):
            start = time.perf_counter()
            subprocess.run(command, env=os.environ | caches, check=True, stdout=subprocess.DEVNULL)
            print(f"{cache} cache: {time.perf_counter() - start:.0f} s", flush=True)
