import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import h5py
import numpy as np
import pytest

import bayesdfm as bd
from tests.simulated import factor_panel

DATA = factor_panel(0)[0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bd.PCA().fit(np.broadcast_to(0.0, (100_000, 20_000))), "about 128.0 GB"),
        (lambda: bd.EM(10, loading_lags=150).fit(DATA), "1,510 entries .* 25.5 GB"),
        (lambda: bd.MarkovSwitchingDFM(loading_lags=5000).fit_ml(DATA), "A state of 5,002"),
        (lambda: bd.BayesianDFM().fit(DATA, draws=10**8), "400,000,000 draws .* 76.8 GB"),
        (lambda: bd.MarkovSwitchingDFM().fit(DATA, draws=10**8), "400,000,000 draws"),
        (lambda: bd.BayesianDFM().fit_laplace(DATA, draws=10**9), "Lower draws"),
        (lambda: bd.BayesianDFM().prior_predictive(DATA, draws=10**7), "Lower draws"),
    ],
)
def test_sizes_past_the_limits_are_refused_with_their_memory(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(600_000_000)
    with pytest.raises(bd.DataError, match=r"about 12\.0 GB"):
        bd.read_panel(tmp_path / "huge.csv")


def test_an_altered_or_inflated_fit_is_refused(tmp_path):
    bd.PCA().fit(DATA).save(path := tmp_path / "fit.nc")
    with h5py.File(path, "r+") as file:
        file["arrays/loadings"][0, 0] += 1e-9
    with pytest.raises(bd.DataError, match="not those that were saved"):
        bd.load(path)
    with h5py.File(path, "r+") as file:
        file.create_group("more").create_dataset("x", (10**6, 10**5), "f8", chunks=(10, 10))
    with pytest.raises(bd.DataError, match=r"800\.0 GB"):
        bd.load(path)


def test_an_interrupted_save_leaves_the_earlier_file(tmp_path, monkeypatch):
    bd.PCA(1).fit(DATA).save(path := tmp_path / "fit.nc")

    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(os, "fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        bd.PCA(2).fit(DATA).save(path, overwrite=True)
    assert (list(tmp_path.iterdir()), bd.load(path).factors.shape[1]) == ([path], 1)


def test_laplace_draws_of_volatility_are_not_absurd():
    with pytest.warns(bd.FitWarning):
        fit = bd.TimeVaryingDFM(stochastic_volatility=True).fit_laplace(
            DATA.iloc[:48, :6], draws=50, seed=0
        )
    assert fit.noise_volatility.max(axis=None) < 10


@pytest.mark.slow
def test_a_home_folder_that_cannot_be_written(tmp_path):
    """Nobody, not even root, can make a folder inside a file."""
    (home := tmp_path / "home").touch()
    kept = {k: x for k, x in os.environ.items() if "CACHE" not in k and "PYTENSOR" not in k}
    program = (
        "import bayesdfm as bd, numpy as np; bd.BayesianDFM; import arviz, pymc, nutpie;"
        "from bayesdfm.primitives.dynamics.var import stationary_covariance as f;"
        "print(f(np.eye(1) / 2, 3 * np.eye(1)).round(9))"
    )
    printed = subprocess.check_output(
        [sys.executable, "-c", program], env=kept | {"HOME": str(home)}, text=True
    )
    assert printed == "[[4.]]\n"


@pytest.mark.slow
def test_ctrl_c_stops_a_run_that_would_take_hours():
    program = """
import signal, nutpie, bayesdfm as bd
signal.signal(signal.SIGINT, signal.default_int_handler)
sample = nutpie.sample
nutpie.sample = lambda *x, **y: (sample(*x, **y), print("sampling", flush=True))[0]
bd.MarkovSwitchingDFM().fit(bd.datasets.us_coincident(), tune=10**7, progress=False, seed=1)
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        [sys.executable, "-c", program], cwd=Path(__file__).parents[1], **pipes
    ) as child:
        try:
            assert child.stdout.readline() == "sampling\n"
            time.sleep(1)
            child.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in child.communicate(timeout=30)[1]
        finally:
            child.kill()
