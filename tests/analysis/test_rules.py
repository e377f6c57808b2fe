import numpy as np
import pandas as pd
import pytest

import bayesdfm as bd
from tests.simulated import business_cycle


def zigzag(corners, freq="Q"):
    """Straight lines through (period, level) corners."""
    at, levels = np.transpose(corners)
    values = np.interp(np.arange(at[-1] + 1), at, levels)
    return pd.Series(values, pd.period_range("2000", periods=len(values), freq=freq))


def positions(series, **options):
    table = bd.harding_pagan(series, **options)
    return [
        [None if pd.isna(x) else series.index.get_loc(x) for x in row] for row in table.to_numpy()
    ]


def test_us_gdp_turns_near_the_nbers_dates():
    found = bd.harding_pagan(bd.datasets.us_gdp(transform=False).loc["1959":"2021"])
    nber = bd.datasets.nber_recessions().query("peak.dt.year >= 1959 and peak.dt.year != 2001")
    for end in ("peak", "trough"):  # GDP did not fall in 2001
        gaps = pd.PeriodIndex(found[end]).asi8 - pd.PeriodIndex(nber[end]).asfreq("Q").asi8
        assert np.abs(gaps).max() <= 3
        assert np.median(np.abs(gaps)) <= 0.5


def test_short_phases_and_short_cycles_are_censored():
    dip = zigzag([(0, 100), (8, 108), (9, 105), (12, 114), (20, 122), (24, 118), (30, 124)])
    assert positions(dip) == [[20, 24]]
    assert positions(dip, min_phase=1) == [[8, 9], [20, 24]]
    twin = zigzag([(0, 100), (8, 110), (10, 106), (12, 109), (16, 101), (24, 112)])
    assert positions(twin) == [[8, 16]]
    assert positions(twin, min_cycle=4) == [[8, 10], [12, 16]]


def test_a_collapse_is_dated_however_short():
    levels = zigzag([(0, 100), (30, 110), (32, 90), (60, 115)], "M")
    assert (positions(levels), positions(levels, collapse=None)) == ([[30, 32]], [])


def test_unfinished_recessions_have_a_missing_end_and_serve_as_a_reference():
    levels = zigzag([(0, 110), (5, 105), (15, 120), (20, 115)])
    assert positions(levels) == [[None, 5], [15, None]]
    assert positions(zigzag([(0, 100), (20, 120)])) == positions(zigzag([(0, 1), (20, 1)])) == []


def test_bad_input_is_named():
    levels = zigzag([(0, 100), (20, 120)])
    with pytest.raises(bd.DataError, match="missing at 2001Q1"):
        bd.harding_pagan(levels.mask(levels == 104))
    with pytest.raises(bd.DataError, match="monthly or quarterly"):
        bd.harding_pagan(zigzag([(0, 100), (20, 120)], "Y"))
    with pytest.raises(bd.SpecificationError, match="window"):
        bd.harding_pagan(levels, window=0)
    with pytest.raises(bd.DataError, match="one series"):
        bd.sahm_rule(bd.datasets.us_coincident())


def test_sahms_indicator_by_hand():
    rate = pd.Series([4.0] * 15 + [4.3, 4.6, 4.6], pd.period_range("2000", periods=18, freq="M"))
    np.testing.assert_allclose(bd.sahm_rule(rate).iloc[13:], [np.nan, 0, 0.1, 0.3, 0.5])


def test_sahms_indicator_is_close_to_the_published_one(reference_data):
    published = bd.read_panel(reference_data / "real_time" / "sahm_realtime.csv").iloc[:, 0]
    ours = bd.sahm_rule(bd.datasets.fred_md(transform=False)["UNRATE"])
    assert (ours - published).abs().median() < 0.05  # that one is from unrevised data


def test_the_rules_are_baselines_that_know_only_their_origin():
    data, truth = business_cycle(2, periods=200)
    data["rate"] = 0.3 * truth - 0.04
    rules = {"Sahm": "rate", "Harding-Pagan": "x0"}
    result = bd.backtest(
        bd.MarkovSwitchingDFM().fit_ml, data, reference=truth, start="1988", refit_every=200,
        baselines=rules, starts=1, progress=False,
    )  # fmt: skip
    means = result.forecasts.pivot(index="origin", columns="model", values="mean")
    np.testing.assert_array_equal(
        means["Sahm"], bd.sahm_rule(data["rate"].cumsum())["1988":] >= 0.5
    )
    levels = np.exp(data["x0"].cumsum() / 100)
    open_ended = [bd.harding_pagan(levels[:x])["trough"].hasnans for x in means.index]
    np.testing.assert_array_equal(means["Harding-Pagan"], open_ended)
    assert means[list(rules)].any().all()
    assert set(result.calls()["model"]) == set(means)
    with pytest.raises(bd.SpecificationError, match="Did you mean 'Sahm'"):
        bd.backtest(bd.EM(), data, reference=truth, start="1988", baselines={"sahm": "rate"})


def test_a_crash_at_the_end_revives_no_old_turning_point():
    rise = [(0, 100), (20, 105), (30, 101), (120, 125), (122, 95)]
    assert positions(zigzag(rise, "M")) == [[20, 30]]
    blip = [(0, 100), (20, 108), (22, 105), (40, 107), (120, 125), (122, 95)]
    assert all(trough is not None for _, trough in positions(zigzag(blip, "M")))


def test_a_short_cycle_does_not_swallow_a_collapse():
    corners = [(0, 100), (20, 110), (40, 98), (70, 109), (72, 85), (80, 112), (86, 108), (99, 115)]
    assert positions(zigzag(corners, "M"))[:2] == [[20, 40], [70, 72]]


def test_a_gap_does_not_blind_sahms_rule():
    rate = bd.datasets.fred_md(transform=False)["UNRATE"]
    gapped = rate.mask(rate.index.isin(pd.period_range("2007-10", periods=2, freq="M")))
    assert (bd.sahm_rule(gapped)["2008-06":"2008-12"] >= 0.5).all()
