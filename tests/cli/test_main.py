import subprocess
import sys

import pytest

FITS = """
import numba.core.compiler, numpy as np, bayesdfm as bd
from tests.simulated import factor_panel, quarterly

def refuse(typing, target, function, *more, **options):
    if function.__module__.startswith("arviz"):  # its version 0.23 compiles whenever imported
        return real(typing, target, function, *more, **options)
    raise SystemExit(f"{function.__qualname__} was compiled")

real, numba.core.compiler.compile_extra = numba.core.compiler.compile_extra, refuse
data = factor_panel(0, 60, 5, missing=0.05)[0]
more = {"quarterly": quarterly(factor_panel(0, 60, 6)[0]["x5"])}
bd.EM(idiosyncratic="ar1").fit(data, **more, polish=True).nowcast().interval()
for model in [bd.BayesianDFM(), bd.TimeVaryingDFM(), *map(bd.MarkovSwitchingDFM, (1, 2))]:
    model.fit(data, **more, draws=4, tune=10, chains=1, seed=0).forecast(1)
"""


def test_a_missing_argument_is_named_without_a_traceback():
    ran = subprocess.run([sys.executable, "-m", "bayesdfm", "fit"], capture_output=True, text=True)
    assert ran.returncode == 2
    assert "MODEL.toml" in ran.stderr
    assert "Traceback" not in ran.stderr


@pytest.mark.slow
@pytest.mark.long
def test_after_warming_no_model_compiles(monkeypatch, tmp_path, pytestconfig):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    said = subprocess.check_output([sys.executable, "-m", "bayesdfm", "warm"], text=True)
    assert said.startswith(f"Compiled code is in {tmp_path}")
    subprocess.run(
        [sys.executable, "-W", "ignore", "-c", FITS], cwd=pytestconfig.rootpath, check=True
    )
