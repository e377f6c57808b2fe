"""The default switching model on real data."""

import numpy as np
import pytest

import bayesdfm as bd
from bayesdfm.core.dating import reference_indicator, runs
from tests.real_panels import ECONOMIES, economy

pytestmark = pytest.mark.slow
NBER = bd.datasets.nber_recessions()


def check_dating(data, seed, brier, recessions):
    fit = bd.MarkovSwitchingDFM().fit(data, seed=seed, progress=False)
    probability = fit.recession_probability()["1967-06":"2026-01"]
    truth = reference_indicator(NBER, probability.index).to_numpy()
    assert fit.warnings == ()
    assert np.mean((probability - truth) ** 2) <= brier
    assert [probability.iloc[a:b].max() > 0.8 for a, b in runs(truth == 1)] == [True] * recessions
    assert all(truth[a:b].any() for a, b in runs(probability.to_numpy() > 0.5) if b - a >= 3)
    return fit.diagnostics


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_bundled_data(seed):
    diagnostics = check_dating(bd.datasets.us_coincident(), seed, 0.014, 8)
    assert diagnostics.max_rhat <= 1.01
    assert diagnostics.min_ess >= 400
    assert diagnostics.divergences == 0


# Elsewhere the bar is the Brier score of the published Chauvet-Piger probabilities.
def test_from_1985():
    check_dating(bd.datasets.us_coincident()["1985":], 1, 0.027, 4)


def test_an_earlier_vintage(reference_data):
    levels = bd.read_fred(reference_data / "fred" / "2023-10.csv", transform=False)
    check_dating(bd.transform(levels[bd.datasets.us_coincident().columns], "growth"), 1, 0.027, 8)


def test_kim_and_nelsons_data(reference_data):
    levels = bd.read_panel(reference_data / "kim_nelson" / "sw_ms_data.csv").iloc[:, :4]
    check_dating(bd.transform(levels, "growth"), 1, 0.027, 5)


@pytest.mark.parametrize("with_gdp", [False, True])
@pytest.mark.parametrize("name", ECONOMIES)
def test_other_economies(reference_data, name, with_gdp):
    monthly, gdp, dates = economy(reference_data, name)
    fit = bd.MarkovSwitchingDFM().fit_laplace(monthly, quarterly=gdp if with_gdp else None)
    assert fit.warnings == ()
    assert fit.score(dates).brier < 0.75 * reference_indicator(dates, fit.data.index).var(ddof=0)


@pytest.mark.filterwarnings("ignore::bayesdfm.FitWarning")
@pytest.mark.parametrize("years", ["auto", 10])
@pytest.mark.parametrize("name", ECONOMIES)
def test_maximum_likelihood_with_gdp_does_not_make_recession_the_rule(reference_data, name, years):
    monthly, gdp, _ = economy(reference_data, name)
    fit = bd.MarkovSwitchingDFM(local_mean_years=years).fit_ml(monthly, quarterly=gdp, starts=2)
    assert fit.recession_probability().mean() < 0.4
