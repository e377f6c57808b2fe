"""The default switching model on real data."""

import numpy as np
import pytest

import bayesdfm as bd
from bayesdfm.core.dating import reference_indicator, runs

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
    diagnostics = check_dating(bd.datasets.us_coincident(), seed, 0.018, 8)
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
