"""The wait for a first fit, and later ones, beside a released commit (by default 13af663).

Each case runs in a new process with empty caches. Times include importing the package.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.timing import print_table

ROOT = Path(__file__).parents[1]
PROGRAM = """
import json, sys, time
began = time.perf_counter()
import bayesdfm as bd

case, quiet = sys.argv[1], {"progress": False}
if case == "recession":
    model, data, quiet["seed"] = bd.MarkovSwitchingDFM(), bd.datasets.us_coincident(), 1
elif case == "linear":
    model, data, quiet["seed"] = bd.BayesianDFM(2), bd.datasets.fred_md().iloc[:, :108:9], 1
else:
    model, data = bd.EM(2), bd.datasets.fred_md().iloc[:, :20]
data = data if case == "recession" else data.loc["1985":"2019"]
model.fit(data, **quiet).factors
times = {"first fit": time.perf_counter() - began}
if case != "EM":
    began = time.perf_counter()
    model.fit(data.iloc[:, 1:], draws=10, tune=10, **quiet)
    times["ten draws, with one series fewer"] = time.perf_counter() - began
    warm = []
    for _ in range(3):
        began = time.perf_counter()
        model.fit(data, **quiet)
        warm.append(time.perf_counter() - began)
    times["warm fit"] = sorted(warm)[1]
print(json.dumps(times))
"""


def timed(source, case):
    with tempfile.TemporaryDirectory() as folder:
        caches = {"NUMBA_CACHE_DIR": folder, "PYTENSOR_FLAGS": f"base_compiledir={folder}/pytensor"}
        command = [sys.executable, "-W", "ignore", "-c", PROGRAM, case]
        return json.loads(subprocess.check_output(command, cwd=source, env=os.environ | caches))


if __name__ == "__main__":
    commit, rows = (sys.argv[1:] or ["13af663"])[0], []
    with tempfile.TemporaryDirectory() as released:
        archive = subprocess.check_output(["git", "archive", commit, "bayesdfm"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(released, filter="data")
        for source in (released, ROOT):  # pip leaves bytecode
            subprocess.run([sys.executable, "-m", "compileall", "-q", "bayesdfm"], cwd=source)
        for case in ("EM", "linear", "recession"):
            # The shortest case is the most at the mercy of other work, so it is repeated.
            runs = [
                [timed(x, case) for x in (released, ROOT)] for _ in range(3 if case == "EM" else 1)
            ]
            theirs, ours = (pd.DataFrame(side).median() for side in zip(*runs, strict=True))
            for name, seconds in ours.items():
                row = {"": f"{case}: {name}", commit: f"{theirs[name]:.1f} s"}
                rows.append(
                    row | {"Now": f"{seconds:.1f} s", "Ratio": f"{theirs[name] / seconds:.1f}"}
                )
    print_table(rows)
