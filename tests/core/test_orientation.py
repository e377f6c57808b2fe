import itertools

import numpy as np
import pytest

import bayesdfm as bd
from tests.simulated import factor_panel, monthly

FRED = bd.remove_outliers(bd.datasets.fred_md().loc["1985":"2019"]).loc[:"2011"]


@pytest.mark.parametrize("rotation", [None, "varimax"])
@pytest.mark.parametrize("kind", [bd.PCA, bd.TwoStep, bd.EM])
def test_a_start_keeps_signs_and_order(kind, rotation):
    """The later sample has the factors in the other order of size, and mostly negative loadings."""
    rng = np.random.default_rng(0)
    loadings = (
        np.kron(np.eye(2), np.ones((8, 1))) * np.tile([1, 1, 1, 1, -1, -1, -1, -1], 2)[:, None]
    )
    sizes = np.where(np.arange(400)[:, None] < 150, [2, 1], [1, 3])
    noise = np.where(
        np.arange(400)[:, None] < 150,
        0.8 - 0.4 * np.sign(loadings.sum(1)),
        0.8 + 0.7 * np.sign(loadings.sum(1)),
    )
    data = monthly(
        (sizes * rng.normal(size=(400, 2))) @ loadings.T + noise * rng.normal(size=(400, 16))
    )
    model = kind(2, rotation=rotation, standardize=kind is bd.PCA)
    early = model.fit(data.iloc[:150])
    assert model.fit(data).factors.corrwith(early.factors).min() < 0.5
    assert model.fit(data.iloc[:, ::-1], start=early).factors.corrwith(early.factors).min() > 0.8


@pytest.mark.parametrize("kind", [bd.TwoStep, bd.EM])
def test_series_that_enter_a_backtest_late_do_not_flip_the_factor(kind):
    rng, fits = np.random.default_rng(0), {}
    data = monthly(
        rng.normal(size=(120, 1)) * np.repeat([1, -1], [4, 9]) + rng.normal(size=(120, 13)) / 2
    )
    data.iloc[:70, 4:] = np.nan

    def fit(data, start=None):
        fits[len(data)] = kind(1).fit(data, start=start)
        return fits[len(data)]

    assert kind(1).fit(data).loadings.iloc[0, 0] < 0
    bd.backtest(fit, data, target="x0", start=data.index[70], step=10, baselines=False)
    assert {len(x.loadings) for x in fits.values()} == {4, 13}
    assert all(x.loadings.iloc[0, 0] > 0 for x in fits.values())


def test_a_function_may_take_more_factors_once_more_series_have_entered():
    data = factor_panel(0, 120, 12)[0]
    data.iloc[:70, 6:] = np.nan

    def fit(data, start=None):
        return bd.EM(data.shape[1] // 6).fit(data, start=start)

    found = bd.backtest(fit, data, target="x0", start=data.index[70], step=10, baselines=False)
    assert found.failures.empty


def test_the_refits_of_a_backtest_keep_them():
    fits = {}

    def fit(data, start=None):
        fits[len(data)] = bd.TwoStep(4).fit(data, start=start)
        return fits[len(data)]

    bd.backtest(fit, FRED, target="RPI", start="2008-01", baselines=False)
    ordered = [fits[k].factors for k in sorted(fits)]
    assert len(ordered) == 48
    assert min(x.corrwith(y).min() for x, y in itertools.pairwise(ordered)) > 0.5


def test_varimax_is_the_same_model_and_agrees_with_statsmodels():
    from statsmodels.multivariate.factor_rotation import rotate_factors

    data = factor_panel(0, 300, 10)[0]
    plain, turned = bd.EM(2).fit(data), bd.EM(2, rotation="varimax").fit(data)
    np.testing.assert_allclose(turned.common_component, plain.common_component, atol=1e-8)
    theirs = rotate_factors(plain.loadings.to_numpy(), "varimax", tol=1e-9)[0]
    theirs = theirs[:, np.argsort(-(theirs**2).sum(axis=0))]
    np.testing.assert_allclose(np.abs(turned.loadings), np.abs(theirs), atol=1e-5)


@pytest.mark.slow
def test_intervals_of_varimax_loadings_have_their_spread():
    rng, model = np.random.default_rng(0), bd.EM(2, rotation="varimax", standardize=False)
    loadings, fits = np.kron(np.eye(2), np.ones((4, 1))) + 0.2, []
    for _ in range(120):
        data = monthly(rng.normal(size=(300, 2)) @ loadings.T + 0.7 * rng.normal(size=(300, 8)))
        fits.append(model.fit(data, polish=True, start=fits[0] if fits else None))
    errors = np.mean([x.standard_errors("loadings") for x in fits], axis=0)
    ratios = np.std([x.loadings for x in fits], axis=0) / errors
    assert abs(ratios.mean() - 1) < 0.1
    assert np.abs(ratios - 1).max() < 0.3


def test_misuse():
    data = factor_panel(0)[0]
    with pytest.raises(bd.SpecificationError, match="rotation cannot be combined with zeros"):
        bd.EM(2, rotation="varimax", zeros={"F2": ["x0"]}).fit(data)
    with pytest.raises(bd.SpecificationError, match="start must be an earlier fit with 2"):
        bd.PCA(2).fit(data, start=bd.PCA(1).fit(data))


def test_blocks_in_another_order():
    data = factor_panel(0)[0]
    blocks = {"a": list(data)[:6], "b": list(data)[6:]}
    earlier, turned = bd.TwoStep(blocks=blocks).fit(data), dict(reversed(blocks.items()))
    assert (
        bd.TwoStep(blocks=turned).fit(data, start=earlier).factors.corrwith(earlier.factors).min()
        > 0.99
    )
    with pytest.raises(bd.SpecificationError, match="in the same order"):
        bd.EM(blocks=turned).fit(data, start=earlier)
