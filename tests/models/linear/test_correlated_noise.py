import numpy as np
import pandas as pd
import pytest

import bayesdfm as bd
from bayesdfm.core.results.base import state_of
from tests import dense
from tests.real_panels import economy
from tests.simulated import factor_panel, noisy, quarterly

LINKED = {"correlated_noise": True, "idiosyncratic": "auto"}
pytestmark = pytest.mark.filterwarnings("error::bayesdfm.FitWarning")


def pairs_of(fit):
    return {frozenset(x) for x in fit.noise_links[["series", "linked_to"]].to_numpy()}


def siblings(seed=0, periods=60, noise_ar=0.0):
    """Six series, of which x0 and x1 share most of their noise."""
    data, factors, loadings = factor_panel(seed, periods, 6, (0.7,), noise_ar)
    noise = data - factors @ loadings.T
    return data.assign(x1=data["x1"] - 0.6 * noise["x1"] + noise["x0"])


def filled(fit):
    return np.column_stack([fit.nowcast(name, robust=False).mean for name in fit.data])


def dense_cells(fit, data):
    """The mean and standard deviation of each cell of `data`, from the covariance of them all."""
    engine, (periods, n) = state_of(fit), data.shape
    x, p = engine.structure, engine.parameters
    terms = np.ones((periods, n))
    root, shock = float(p.coefficients.item()), float(p.shock.item())
    lags = np.abs(np.subtract.outer(range(periods), range(periods)))
    cells = np.kron(root**lags * shock / (1 - root**2), p.loadings @ p.loadings.T)
    cells += dense.noise_covariance(p.noise_ar, p.noise_variance, periods)
    cells += dense.linked_noise(terms, p.noise_ar, p.noise_variance, x.pairs, p.noise_links)
    z = ((data - x.mean) / x.scale).to_numpy().ravel()
    seen = ~np.isnan(z)
    gain = np.linalg.solve(cells[np.ix_(seen, seen)], cells[seen]).T
    sd = np.sqrt(np.diag(cells - gain @ cells[seen]).clip(0)).reshape(periods, n)
    return x.mean + x.scale * (gain @ z[seen]).reshape(periods, n), x.scale * sd


@pytest.mark.parametrize("noise", ["white", "ar1"])
def test_missing_cells_and_forecasts_are_those_of_the_dense_model(noise):
    data = siblings(noise_ar=0.5 * (noise == "ar1"))
    data.iloc[-2:, 1], data.iloc[-1, 3:] = np.nan, np.nan
    if noise == "white":
        data = data.mask(np.random.default_rng(0).random(data.shape) < 0.15)
    fit = bd.EM(idiosyncratic=noise, correlated_noise={"x0": "a", "x1": "a"}).fit(data)
    mean, sd = dense_cells(fit, data.reindex(pd.period_range("1980-01", periods=62, freq="M")))
    ahead = fit.forecast(2, robust=False)
    np.testing.assert_allclose(filled(fit), mean[:60], atol=1e-7)
    np.testing.assert_allclose(ahead.mean, mean[60:], atol=1e-7)
    width = ahead.interval(0.6826895)[1] - ahead.mean
    np.testing.assert_allclose(width, sd[60:], rtol=0.1)  # from 500 draws: three standard errors


def test_the_first_cell_after_a_gap_costs_little():
    data = siblings(periods=120, noise_ar=0.5)
    data = data.mask(np.random.default_rng(0).random(data.shape) < 0.1)
    fit = bd.EM(idiosyncratic="ar1", correlated_noise={"x0": "a", "x1": "a"}).fit(data)
    (mean, sd), gaps = dense_cells(fit, data), data.isna().to_numpy()
    errors = (filled(fit) - mean)[gaps] / sd[gaps]
    assert np.mean(errors**2) < 0.05  # what it adds to their variance


@pytest.mark.parametrize("model", [bd.EM, bd.TwoStep, bd.BayesianDFM])
@pytest.mark.parametrize("noise", ["white", "ar1"])
def test_a_sibling_is_news_and_news_adds_up(model, noise):
    new = siblings(periods=150, noise_ar=0.4)
    new.iloc[-1, 1], new.iloc[40:43, 0], new.iloc[-4, 0] = np.nan, np.nan, np.nan
    old = new.copy()
    old.iloc[-1], old.iloc[-2, [0, 3]] = np.nan, (np.nan, 1.0)
    weights = {}
    for linked in (False, True):
        own = model(idiosyncratic=noise, correlated_noise=linked)
        fit = own.fit_laplace(old, draws=20, seed=0) if model is bd.BayesianDFM else own.fit(old)
        news = fit.news(new, target="x1", period=new.index[-1])
        assert news.remainder == pytest.approx(0, abs=1e-8)
        weights[linked] = news.impacts.query("series == 'x0'")["weight"].iloc[-1]
    assert weights[True] > weights[False] + 0.5


def test_the_links_do_not_depend_on_the_columns():
    data = noisy(0, "clusters", n=20)[0]
    names = dict(zip(data, [f"y{k}" for k in range(20, 0, -1)], strict=True))
    shuffled = data.sample(frac=1, axis=1, random_state=1).rename(columns=names)
    one, other = (bd.EM(2, **LINKED).fit(x) for x in (data, shuffled))
    assert {frozenset(map(names.get, x)) for x in pairs_of(one)} == pairs_of(other)
    assert one.noise_links["correlation"].median() == pytest.approx(0.7, abs=0.07)
    assert one.plot("noise_links").axes


@pytest.mark.parametrize("n", [5, 8, 12])
def test_small_panels_with_independent_noise_get_no_links(n):
    panels = (factor_panel(seed, n=n, ar=(0.8,), noise_sd=1.0)[0] for seed in range(100, 110))
    assert sum(bool(pairs_of(bd.TwoStep(**LINKED).fit(x))) for x in panels) <= 1


def test_a_rival_whose_shocks_lose_their_rank_is_only_a_rival():
    assert not pairs_of(bd.EM(2, **LINKED).fit(factor_panel(20, noise_sd=1.0)[0]))


def test_only_the_series_that_need_it_get_autoregressive_noise():
    data = factor_panel(0, periods=400, n=10)[0]
    data[["x2", "x7"]] = factor_panel(0, periods=400, n=10, noise_ar=0.6)[0][["x2", "x7"]]
    chosen, given = (
        bd.EM(2, idiosyncratic=x).fit(data) for x in ("auto", {"x2": "ar1", "x7": "ar1"})
    )
    assert list(chosen.noise.query("ar1 != 0").index) == ["x2", "x7"]
    assert chosen.loglikelihood == pytest.approx(given.loglikelihood, abs=0.01)


def test_groups_are_linked_within_and_a_slower_series_is_named():
    data = siblings(periods=150)
    groups, gdp = {"x0": "a", "x1": "a", "x3": "b", "x4": "b"}, quarterly(data.pop("x5"))
    with pytest.warns(bd.FitWarning, match="no effect on series 'gdp'"):
        fit = bd.EM(correlated_noise=groups | {"gdp": "a"}).fit(data, quarterly=gdp)
    assert pairs_of(fit) == {frozenset(["x0", "x1"]), frozenset(["x3", "x4"])}
    with pytest.raises(bd.SpecificationError, match=r"correlated_noise.*'x9'"):
        bd.EM(correlated_noise={"x9": "a"}).fit(data)


@pytest.mark.slow
def test_a_posterior_with_links_is_more_right_and_one_without_warns():
    inside, errors = [], []
    for seed in range(100, 104):
        data, common = noisy(seed, "clusters")
        fit = bd.BayesianDFM(2, **LINKED).fit_laplace(data, draws=300, seed=seed)
        lower, upper = fit.interval("common_component")
        inside.append(((lower <= common) & (common <= upper)).mean(axis=None))
        fits = fit, bd.EM(2).fit(data)
        errors.append([((x.common_component - common) ** 2).mean(axis=None) for x in fits])
        with pytest.warns(bd.FitWarning, match="correlated_noise=True"):
            bd.BayesianDFM(2, peaks="ignore").fit_laplace(data, draws=20, seed=seed)
    assert 0.85 < np.mean(inside) < 0.94
    assert np.divide(*np.mean(errors, axis=0)) < 0.6


@pytest.mark.parametrize("model", [bd.PCA, bd.TwoStep, bd.EM])
@pytest.mark.parametrize("kind", ["independent", "clusters", "neighbours"])
def test_point_estimates_bands_hold(model, kind):
    inside = []
    for seed in range(100, 110):
        data, common = noisy(seed, kind)
        lower, upper = model(2).fit(data).interval("common_component")
        inside.append(((lower <= common) & (common <= upper)).mean(axis=None))
    assert 0.83 < np.mean(inside) < 0.95


@pytest.mark.parametrize("name", ["euro_area", "germany"])
def test_one_factor_is_no_copy_of_trade(name, reference_data):
    data, gdp = (x.loc["1991":] for x in economy(reference_data, name)[:2])
    with pytest.warns(Warning, match="just series|outlier"):
        bd.EM().fit(data, quarterly=gdp)
    factor = bd.EM(**LINKED).fit(data, quarterly=gdp).factors["F1"]
    assert (data.filter(like="ports").corrwith(factor).abs() < 0.95).all()


@pytest.mark.filterwarnings("default::bayesdfm.FitWarning")
@pytest.mark.parametrize("kind", ["independent", "clusters"])
def test_late_starts_leave_the_bands_and_the_links_sound(kind):
    inside, links = [], []
    for seed in range(100, 104):
        data, common = noisy(seed, kind)
        data.iloc[:120, 20:] = np.nan
        lower, upper = bd.EM(2).fit(data).interval("common_component")
        inside.append(((lower <= common) & (common <= upper)).mean(axis=None))
        links.append(len(bd.TwoStep(2, correlated_noise=True).fit(data).noise_links))
    assert 0.75 < np.mean(inside) < 0.95
    assert np.count_nonzero(links) <= 1 if kind == "independent" else min(links) > 10
