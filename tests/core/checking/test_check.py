from pathlib import Path

import numpy as np
import pytest

import bayesdfm as bd
from bayesdfm.core.checking.findings import REMEDIES
from tests import planted
from tests.simulated import business_cycle, noisy

SEEDS = range(100, 110)
CASES = [(x, y) for x in ("PCA", "EM") for y in planted.FAULTS if planted.applies(x, y)]
pytestmark = pytest.mark.filterwarnings("ignore::bayesdfm.FitWarning")


def test_every_kind_of_finding_is_planted():
    assert set(planted.FAULTS) == set(REMEDIES)


@pytest.mark.parametrize(("model", "fault"), CASES)
def test_a_planted_fault_is_found(model, fault):
    assert sum(fault in planted.found_in(model, fault, seed) for seed in SEEDS) >= 9


@pytest.mark.parametrize("model", ["PCA", "TwoStep", "EM"])
def test_clean_panels_pass(model):
    assert sum(bool(planted.found_in(model, None, seed)) for seed in range(100, 130)) <= 3


def test_a_weak_anchor_is_found_and_warned_of():
    r, data, more = planted.panel_with("weak anchor", 100)
    with pytest.warns(bd.FitWarning, match="Anchor 'x0'"):
        fit = planted.MODELS["Bayesian"](r, data, more)
    assert fit.check().findings.set_index("kind").loc["weak anchor", "series"] == ("x0",)


def test_a_copy_and_an_unexplained_target_are_warned_of():
    with pytest.warns(bd.FitWarning, match="just series 'x[01]'"):
        planted.MODELS["EM"](*planted.panel_with("factor is one series", 100))
    fit = planted.MODELS["EM"](*planted.panel_with("unexplained target", 104))  # 400 months
    with pytest.warns(bd.FitWarning, match="next to none of series 'gdp'"):
        fit.nowcast()


def test_the_remedy_answers_the_finding():
    data = noisy(100, "neighbours")[0]
    report = bd.EM(2).fit(data).check()
    assert "correlated_noise=True" in repr(report)
    assert "idiosyncratic='auto'" in repr(report)
    assert len(report.plot().axes) == 4
    assert bd.EM(2, correlated_noise=True, idiosyncratic="auto").fit(data).check().findings.empty


@pytest.mark.parametrize(
    "path",
    sorted((Path(__file__).parents[2] / "results").glob("format[136]/*.nc")),
    ids=lambda x: x.stem,
)
def test_saved_fits_can_be_checked(path):
    fit = bd.load(path)
    if hasattr(fit, "news") or isinstance(fit, bd.PCAResult):
        assert np.isfinite(fit.check().findings["size"].astype(float)).all()


@pytest.mark.parametrize("variant", ["business-cycle", "textbook"])
def test_a_switching_model_has_residuals_and_replicates(variant):
    data = business_cycle(0, periods=400)[0]
    model = bd.MarkovSwitchingDFM(variant=variant)
    fit = model.fit_ml(data, starts=1)
    if variant == "textbook":  # which adjusts no period here
        ahead = fit.update(data.iloc[:300].reindex(data.index)).nowcast("x0").mean
        expected = (data["x0"] - ahead).iloc[300]
        assert fit.residuals["x0"].iloc[300] == pytest.approx(expected, abs=0.02)
    errors = fit.residuals.iloc[20:]
    assert (errors.apply(lambda x: x.autocorr()).abs() < 0.15).all()
    assert (errors.std() < data.std()).all()
    assert (errors.mean().abs() < 0.2).all()
    panels = model.fit_laplace(data, draws=50, seed=0).posterior_predictive(50)
    (drawn,) = panels["posterior_predictive"].data_vars.values()
    spread = drawn.quantile([0.25, 0.75], "time").diff("quantile").median(["chain", "draw"])
    np.testing.assert_allclose(spread, data.quantile([0.25, 0.75]).diff().iloc[1:], rtol=0.2)


def test_held_out_scores_count_factors_under_clusters():
    data = noisy(100, "clusters", n=20)[0]
    found = bd.select_factors(data, max_factors=6, model=bd.EM(correlated_noise=True))
    assert found.choices["Predictive"] == 2 < found.choices["IC2"]
    assert found.plot().axes
    with pytest.raises(bd.SpecificationError, match="EM or a TwoStep"):
        bd.select_factors(data, model=bd.PCA())
