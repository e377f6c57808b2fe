from functools import partial

import numpy as np
import pandas as pd
import pytest

import bayesdfm as bd
from benchmarks.braumann import uncentred_r2


def test_workers_do_not_change_the_result_and_a_failure_loses_nothing():
    simulator = partial(bd.simulate.forni, "M3", n_series=10, n_periods=50)
    models = {"static": bd.PCA(4), "blocks": bd.OneSidedGDFM(2, n_orderings=2), "bad": bd.PCA(11)}
    with pytest.warns(bd.FitWarning, match="4 fits failed"):
        one, two = (
            bd.monte_carlo(simulator, models, replications=4, seed=1, n_jobs=k) for k in (1, 2)
        )
    pd.testing.assert_frame_equal(one, two, check_exact=True)
    assert one.loc["static", "trace_r2"].nunique() == 4
    assert one.loc["bad", "error"].str.contains("n_factors").all()


def test_braumanns_table_4():
    simulator, models = partial(bd.simulate.braumann, n_series=10), {1: bd.PCA(), 2: bd.TwoStep()}
    found = bd.monte_carlo(simulator, models, score=uncentred_r2, replications=60, seed=0)["r2"]
    assert (found[2] / found[1]).median() == pytest.approx(1.035, abs=0.015)


@pytest.mark.parametrize("model", ["A1", "A2", "A3", "B1", "B2", "C1", "C2"])
def test_braumanns_models_have_their_shocks_and_noise_share(model):
    truth = bd.simulate.braumann(model, n_series=5, n_periods=20000, noise_share=0.75, seed=0)
    share = (truth.data - truth.common_component).var() / truth.data.var()
    np.testing.assert_allclose(share, 0.75, atol=0.04)
    factors = truth.factors.to_numpy()
    shocks = factors[1:] - factors[:-1] @ np.linalg.lstsq(factors[:-1], factors[1:], rcond=None)[0]
    assert (np.linalg.eigvalsh(np.atleast_2d(np.cov(shocks.T))) > 0.01).sum() == truth.truth[
        "n_shocks"
    ]


@pytest.mark.parametrize(
    ("noise", "beside", "before"),
    [
        ("strict", 0, 0),
        ("cross", 1 / 1.5, 0),
        ("cross-time", 1 / 1.54, 0.2 / 1.54),
        ("general", 0.5, 0.5),
    ],
)
def test_braumanns_noise(noise, beside, before):
    truth = bd.simulate.braumann(n_series=5, n_periods=20000, noise=noise, seed=0)
    errors = truth.data - truth.common_component
    found = errors["x3"].corr(errors["x4"]), errors["x3"].autocorr()
    assert found == pytest.approx((beside, before), abs=0.03)


def test_the_switching_simulator():
    truth = bd.simulate.switching(n_periods=30000, seed=0)
    means = truth.factors["F1"].groupby(truth.truth["recession"]).mean()
    assert means[0] - means[1] == pytest.approx(2.5, abs=0.06)
    assert truth.truth["recession"].mean() == pytest.approx(1 / 7, abs=0.025)
