"""Shocks of a set size, instruments, zeros beside signs, and narrative restrictions."""

import numpy as np
import pytest
import statsmodels.api as sm
from statsmodels.tsa.api import VAR

import bayesdfm as bd
from tests.simulated import instrument_for, known_shocks

DATA, SHOCKS, TRUTH = known_shocks(0, periods=2000, n=100)
PLAIN = {"lags": 1, "horizon": 8, "draws": 0}
SIGNS = {"x0": 1, "x2": -1}


@pytest.fixture(scope="module")
def fit():
    return bd.PCA(3).fit(DATA)


def miss(found):
    return float(np.sqrt(((found.responses[..., 0] - TRUTH) ** 2).mean() / (TRUTH**2).mean()))


def test_an_instrument_finds_its_shock_and_has_the_first_stage_s_f(fit):
    z = instrument_for(SHOCKS, 0).iloc[500:]
    found = bd.impulse_responses(fit, instrument={"x0": z}, **PLAIN)
    assert miss(found) < 0.12
    innovation = VAR(fit.factors.to_numpy()).fit(1, trend="n").resid @ fit.loadings.loc["x0"]
    stage = sm.OLS(innovation[499:], sm.add_constant(z.to_numpy())).fit(cov_type="HC1")
    assert found.first_stage_f == pytest.approx(stage.fvalue, rel=1e-3)
    with pytest.warns(bd.FitWarning, match="instrument is weak"):
        bd.impulse_responses(fit, instrument={"x0": instrument_for(SHOCKS, 0, 200)}, **PLAIN)


def test_a_shock_has_its_set_size_in_every_draw(fit):
    options = PLAIN | {"recursive": ["x0", "x1"], "draws": 5}
    usual, sized = (bd.impulse_responses(fit, size=x, **options) for x in (None, {"x1": 0.25}))
    scale = [1, 0.25 / usual.responses[0, 1, 1].item()]
    np.testing.assert_allclose(sized.responses, usual.responses * scale)
    np.testing.assert_allclose([x[0, 1, 1] for x in sized.interval()], 0.25)
    np.testing.assert_allclose(sized.variance_decomposition, usual.variance_decomposition)


def test_a_zero_and_narratives_narrow_the_set_toward_the_truth(fit):
    small = SHOCKS["x0"].iloc[1:][lambda x: x.abs() > 0.5].iloc[:25]
    signs, zero, story = (
        bd.impulse_responses(fit, **PLAIN, **x)
        for x in [
            {"signs": SIGNS},
            {"signs": SIGNS | {"x1": 0}},
            {"signs": SIGNS, "narrative": dict(np.sign(small))},
        ]
    )
    assert abs(zero.responses[0, 1, 0]) < 1e-12
    assert (np.sign(story.shocks["shock"][small.index]) == np.sign(small)).all()
    assert max(miss(zero), miss(story)) < miss(signs)


def test_shocks_with_zeros_are_orthogonal_and_twins_are_named(fit):
    both = {"a": {"x0": 1}, "b": {"x0": 0, "x1": 0, "x2": 1}}
    found = bd.impulse_responses(fit, signs=both, **PLAIN)
    np.testing.assert_allclose(found.responses[0, :2, 1], 0, atol=1e-12)
    assert abs(found.shocks.corr().iloc[0, 1]) < 0.01
    with pytest.warns(bd.FitWarning, match="'a' and 'b' have the same restrictions"):
        bd.impulse_responses(fit, signs={"a": {"x0": 1}, "b": {"x0": -1}}, **PLAIN)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"signs": {"x0": 0}}, "only zeros"),
        ({"signs": {"x0": 0, "x1": 0, "x2": 0, "x3": 1}}, "too many zeros"),
        ({"recursive": ["x0"], "narrative": {"1990-01": 1}}, "narrative needs signs"),
        ({"signs": SIGNS, "narrative": {"1980-01": 1}}, "before the VAR"),
        ({"recursive": ["x0", "x1"], "size": {"x1": {"x0": 1}}}, "leaves unmoved"),
        ({"instrument": SHOCKS["x0"]}, "dict from one series"),
        ({"instrument": {"x0": SHOCKS["x0"].iloc[:9]}}, "needs 20"),
    ],
)
def test_bad_restrictions_are_refused(fit, options, words):
    with pytest.raises((bd.SpecificationError, bd.DataError), match=words):
        bd.impulse_responses(fit, **PLAIN, **options)
