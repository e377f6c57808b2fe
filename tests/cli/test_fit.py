from pathlib import Path

import numpy as np
import pytest

import bayesdfm as bd
from tests.simulated import factor_panel

MODELS = sorted((Path(__file__).parents[2] / "models").glob("*.toml"))


@pytest.mark.slow
@pytest.mark.parametrize("path", MODELS, ids=lambda path: path.stem)
def test_every_model_file_runs(run, path, tmp_path):
    assert run("fit", path, "--out", tmp_path, "--quick")[0] == 0
    np.testing.assert_allclose(
        bd.read_panel(tmp_path / "factors.csv"), bd.load(tmp_path / "fit.nc").factors, atol=1e-6
    )


def test_a_model_file_gives_what_python_gives(run, tmp_path):
    data = factor_panel(0)[0]
    data.to_csv(tmp_path / "mine.csv")
    (tmp_path / "m.toml").write_text('model = "EM"\n[options]\nn_factors = 2\n[data]\nstart = 1985')
    status, printed, _ = run(
        "fit", tmp_path / "m.toml", "--data", tmp_path / "mine.csv", "--out", tmp_path
    )
    assert (status, "Converged" in printed) == (0, True)
    assert bd.load(tmp_path / "fit.nc").loglikelihood == pytest.approx(
        bd.EM(2).fit(data["1985":]).loglikelihood
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('modle = "EM"', "Did you mean 'model'"),
        ('model = "pca"', "Did you mean 'PCA'"),
        ('model = "EM"\n[options]\nnfactors = 2', "Did you mean 'n_factors'"),
        ('model = "EM"\n[fit]\nmaxiter = 2', "Did you mean 'max_iter'"),
        ('model = "EM"\n[data]\ndataset = "fredmd"', "Did you mean 'fred_md'"),
        ('model = "PCA"\n[quarterly]\ndataset = "us_gdp"', "takes no [quarterly]"),
        ('model = "EM"', "or pass --data"),
        ("model = EM", "not valid TOML"),
    ],
)
def test_faults_in_a_model_file_take_one_line(run, tmp_path, text, message):
    (tmp_path / "m.toml").write_text(text)
    status, _, errors = run("fit", tmp_path / "m.toml", "--out", tmp_path)
    assert (status, errors.count("\n")) == (1, 1)
    assert message in errors


def test_compare(run, tmp_path):
    data = factor_panel(0)[0]
    fits = bd.EM(2).fit(data), bd.PCA(2).fit(data)
    for fit, name in zip(fits, "ab", strict=True):
        fit.save(tmp_path / name)
    status, printed, _ = run("compare", tmp_path / "a", tmp_path / "b", "--out", tmp_path)
    assert (status, f"{bd.compare(*fits).trace_r2:.4f}" in printed) == (0, True)
    assert (tmp_path / "comparison.png").exists()


def test_groups_come_from_a_file(run, tmp_path):
    truth = bd.simulate.hierarchical(n_groups=2, group_size=4, seed=0)
    truth.data.to_csv(tmp_path / "data.csv")
    truth.truth["groups"].to_csv(tmp_path / "groups.csv")
    (tmp_path / "m.toml").write_text(
        'model = "HierarchicalDFM"\noptions.groups = "groups.csv"\nfit.method = "em"\n'
        'data.file = "data.csv"'
    )
    assert run("fit", tmp_path / "m.toml", "--out", tmp_path)[0] == 0
    assert list(bd.load(tmp_path / "fit.nc").factors) == ["global", "G1", "G2"]
