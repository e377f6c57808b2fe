import numpy as np
import pytest

import bayesdfm as bd
from tests.simulated import business_cycle

GROWTH, TRUTH = business_cycle(0, periods=200)


@pytest.fixture
def file(tmp_path):
    levels = np.exp(GROWTH.cumsum() / 100).assign(x3=GROWTH["x3"], other=1)
    levels.to_csv(tmp_path / "levels.csv")
    return tmp_path / "levels.csv"


def test_a_users_file_end_to_end(run, file, tmp_path):
    out = tmp_path / "out"
    command = "recession", file, "--out", out, "--series", "x0,x1,x2,x3", "--transform", "x3=level"
    status, printed, errors = run(*command, "--start", "1981", "--quick")
    assert status == 0
    assert "Recession probability in 1996-08" in printed
    assert "NOT converged: R-hat" in printed
    assert "Warning: The effective sample size" in errors
    fit, table = bd.load(out / "fit.nc"), bd.read_panel(out / "probabilities.csv")
    np.testing.assert_allclose(fit.data, GROWTH["1981":], atol=1e-9)
    np.testing.assert_allclose(table["filtered"], fit.recession_probability("filtered"), atol=1e-7)
    assert fit.score(TRUTH).brier < 0.03
    assert (out / "recession.png").read_bytes().startswith(b"\x89PNG")
    assert "--overwrite" in run(*command)[2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--series", "x0,X1"], "Did you mean 'x1'"),
        (["--series", "x0,other"], "Constant values in series 'other'"),
        (["--series", "x0,x3"], "logarithm is undefined"),
        (["--series", "x0", "--transform", "growht"], "Did you mean 'growth'"),
        (["--series", "x0", "--start", "1996"], "Too few rows"),
        (["--series", "x0", "--start", "soon"], "'soon' is not a date"),
    ],
)
def test_errors_take_one_line(run, file, tmp_path, options, message):
    status, _, errors = run("recession", file, "--out", tmp_path / "out", *options)
    assert (status, errors.count("\n")) == (1, 1)
    assert message in errors
    assert not (tmp_path / "out").exists()
