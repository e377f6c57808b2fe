import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesdfm as bd
from bayesdfm.core import dating


def test_the_dating_rule():
    values = [0.9, 0.9, 0, 0, 1, 0, 0, 0.6, 0.7, 0, 0, 0.6, 0.9, 0.4, 0.9, 0, 0, 0.9, 0.9]
    dated = dating.turning_points(
        pd.Series(values, pd.period_range("2000-01", periods=19, freq="M"))
    )
    assert [str(x) for x in dated["peak"]] == ["NaT", "2000-11", "2001-05"]
    assert [str(x) for x in dated["trough"]] == ["2000-02", "2001-03", "NaT"]
    assert dated["length"].tolist() == [2, 4, 2]


def test_scores_match_their_definitions():
    rng = np.random.default_rng(0)
    truth = pd.Series(rng.integers(2, size=200))
    probability = (0.2 * truth + 0.8 * rng.random(200)).round(1)
    score = dating.score(probability, truth)
    wins = stats.mannwhitneyu(probability[truth == 1], probability[truth == 0]).statistic
    assert score.auroc == pytest.approx(wins / truth.sum() / (1 - truth).sum())
    assert score.brier == pytest.approx(np.mean((probability - truth) ** 2))


@pytest.mark.parametrize("frequency", ["M", "Q"])
def test_the_nber_dates_are_usrec(reference_data, frequency):
    usrec = bd.read_panel(reference_data / "recessions" / "USREC.csv")
    index = pd.period_range("1946", "2025", freq=frequency)
    bundled = dating.reference_indicator(bd.datasets.nber_recessions(), index)
    np.testing.assert_array_equal(bundled, dating.reference_indicator(usrec, index))
    assert bundled["2020":"2020"].sum() == {"M": 2, "Q": 1}[frequency]


def test_a_reference_must_be_binary_and_overlap():
    probability = pd.Series([0.1, 0.9], pd.period_range("2000-01", periods=2, freq="M"))
    with pytest.raises(bd.DataError, match="0 and 1"):
        dating.score(probability, probability)
    with pytest.raises(bd.DataError, match="no period in common"):
        dating.score(probability, probability.round(), start="2010")
