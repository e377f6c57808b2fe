from pathlib import Path

import arviz as az
import numpy as np
import pytest
import xarray as xr

import bayesdfm as bd
from bayesdfm.core.diagnosis import worst_parameters
from tests.simulated import factor_panel

SAVED = Path(__file__).parents[2] / "results"


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")  # of so few draws
@pytest.mark.parametrize(
    "name",
    [
        "format1/hierarchical-posterior",
        "format1/switching-posterior",
        "format2/linear-posterior",
        "format6/switching-screened",
    ],
)
def test_arviz_takes_all_of_it(name, tmp_path):
    fit = bd.load(SAVED / f"{name}.nc")
    tree = fit.to_arviz()
    draws, own = tree["posterior"], fit.idata["posterior"]
    assert draws["factors"].dims == ("chain", "draw", "time", "factor")
    assert ("regimes" in draws) == ("switching" in name)
    np.testing.assert_array_equal(draws["noise_sd"], own["noise_sd"])
    densities = tree["log_likelihood"]["y"].stack(sample=["chain", "draw"]).T
    np.testing.assert_allclose(densities, fit.log_densities().dropna("time"))
    assert (
        np.corrcoef(draws["factors"].mean(["chain", "draw"])[:, 0], fit.factors.iloc[:, 0])[0, 1]
        > 0.9
    )
    assert tree["posterior_predictive"]["y"].dims == ("chain", "draw", "time", "series")
    assert az.hdi(tree, var_names=["factors"])["factors"].shape[:2] == fit.factors.shape
    assert len(az.summary(tree, var_names=["noise_sd"])) == own["noise_sd"].shape[-1]
    tree.to_netcdf(str(tmp_path / "draws.nc"))
    with xr.open_datatree(tmp_path / "draws.nc") as back:
        np.testing.assert_array_equal(back["posterior"]["factors"], draws["factors"])
    assert fit.to_arviz(draws=3)["posterior"].sizes["draw"] <= 3


def test_the_parameter_that_did_not_mix_is_named():
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((4, 500, 3))
    noise[0, :, 1] += 2
    noise[..., 0] = 1
    draws = {
        "noise_sd": (("chain", "draw", "series"), noise),
        "mean": (("chain", "draw"), noise[..., 2]),
    }
    text = worst_parameters(xr.Dataset(draws, {"series": list("abc")}))
    assert text.startswith(" Worst are noise_sd[b] (R-hat 1.")
    assert "nearly repeat others" in text


def test_a_short_run_names_parameters():
    with pytest.warns(bd.FitWarning, match=r"Worst are \w+\[\w+.*If a longer run"):
        bd.BayesianDFM().fit(
            factor_panel(0, periods=60, n=4)[0], draws=20, tune=20, seed=0, progress=False
        )


def test_a_posterior_takes_the_rotation_of_em():
    data = factor_panel(0, periods=300, n=12)[0]
    fit = bd.BayesianDFM(2, rotation="varimax", peaks="ignore").fit_laplace(data, draws=200, seed=0)
    turned, plain = (bd.EM(2, rotation=x).fit(data).loadings for x in ("varimax", None))
    assert (
        (fit.loadings - turned).abs().max(axis=None) < 0.05 < (plain - turned).abs().max(axis=None)
    )
    with pytest.raises(bd.SpecificationError, match="anchors or rotation"):
        bd.BayesianDFM(anchors=["x0"], rotation="varimax")
