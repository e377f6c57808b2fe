"""Series in levels: common trends, cycles, and the diffuse likelihood."""

from dataclasses import replace

import numpy as np
import pytest
from statsmodels.tsa.statespace.initialization import Initialization
from statsmodels.tsa.statespace.mlemodel import MLEModel

import bayesdfm as bd
from tests.real_panels import us_levels
from tests.simulated import trending

DATA, CYCLE, WALKS = trending(0, n=12)


@pytest.fixture(scope="module")
def fit():
    data = DATA.assign(x4=DATA["x4"].iloc[60:])
    data.iloc[100:103, 2] = data.iloc[150, 0] = np.nan
    return bd.EM(3, n_trends=1, random_walks=WALKS).fit(data)


def exact_diffuse(state):
    """Every noise is a state; each series has a diffuse level, and the trend starts at zero."""
    x, n = state.parameters, len(state.loadings)
    walks = np.isin(range(n), state.walking)
    roots = np.r_[np.where(walks, 1, x.noise_ar[:, 0]), np.ones((~walks).sum())]
    model = MLEModel(state.structure.values(), k_states=3 + len(roots), k_posdef=3 + n)
    model["design"] = np.c_[x.loadings, np.eye(n), np.eye(n)[:, ~walks]]
    transition, shock = np.diag(np.r_[0, 0, 1, roots]), np.diag(np.r_[0, 0, 0, x.noise_variance])
    transition[:2, :2], shock[:3, :3] = x.coefficients[:2, :2], x.shock
    model["transition"], model["state_cov"] = transition, shock
    model["selection"] = np.eye(len(transition), 3 + n)
    model.ssm.initialization = start = Initialization(len(transition))
    start.set((0, 2), "stationary")
    start.set(2, "known", constant=[0.0])
    for k, root in enumerate(roots):
        start.set(3 + k, "diffuse" if root == 1 else "stationary")
    return model.ssm.loglike()


def test_the_likelihood_is_statsmodels_exact_diffuse_one(fit):
    state, x = fit._state, fit._state.parameters
    other = x._replace(loadings=1.2 * x.loadings, noise_variance=2 * x.noise_variance)
    gaps = [y.loglikelihood - exact_diffuse(y) for y in (state, replace(state, parameters=other))]
    assert gaps[0] == pytest.approx(gaps[1], abs=0.01)
    assert fit.loglikelihood == pytest.approx(fit.loglikelihood_path[-1])
    assert fit.converged


@pytest.mark.parametrize("model", [bd.PCA, bd.EM])
def test_a_large_panel_gives_the_truth(model):
    data, cycle, walks = trending(1, periods=800, n=90, trends=2)
    found = model(4, n_trends="auto").fit(data)
    assert found.n_trends == 2
    assert (found.random_walks == data.columns.isin(walks)).mean() > 0.9
    assert ((found.cycle - cycle).var() / cycle.var()).median() < 0.1


def test_the_parts_add_up_and_save(fit, tmp_path):
    own = fit.idiosyncratic * ~fit.random_walks
    np.testing.assert_allclose((fit.trend + fit.cycle + own - fit.data).fillna(0), 0, atol=1e-8)
    for each in (fit, bd.PCA(3, n_trends=1).fit(fit.data)):
        each.save(tmp_path / "fit.nc", overwrite=True)
        assert bd.load(tmp_path / "fit.nc").trend.equals(each.trend)
        each.report(tmp_path / "fit.xlsx", overwrite=True)
    lower, upper = fit.update(DATA.iloc[:180]).forecast(20).interval(0.99)
    assert ((lower < DATA.iloc[180:]) & (DATA.iloc[180:] < upper)).to_numpy().mean() > 0.95


@pytest.mark.parametrize("model", [bd.PCA(3, n_trends=1), bd.EM(3, lags=2, n_trends=1)])
def test_the_us_output_gap_has_the_known_signs(model):
    gap = model.fit(us_levels()).cycle["GDPC1"]
    yearly = gap.groupby(gap.index.year).mean()
    assert np.sign(yearly[[1982, 2009, 2020, 2000, 2007]]).tolist() == [-1, -1, -1, 1, 1]


@pytest.mark.slow
def test_the_posterior_agrees_with_em(fit, tmp_path):
    model = bd.BayesianDFM(3, n_trends=1, random_walks=WALKS)
    posterior = model.fit_laplace(fit.data, draws=200, seed=0)
    lower, upper = posterior.interval("cycle")
    assert ((lower < fit.cycle) & (fit.cycle < upper)).to_numpy().mean() > 0.9
    assert posterior.cycle.corrwith(CYCLE).median() > 0.8
    posterior.save(tmp_path / "fit.nc")
    assert bd.load(tmp_path / "fit.nc").trend.equals(posterior.trend)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: bd.EM(2, n_trends=3), "n_trends"),
        (lambda: bd.EM(2, n_trends=1, correlated_noise=True), "cannot go with correlated_noise"),
        (lambda: bd.BayesianDFM(1, n_trends=1).fit(DATA), "All 1 factors are trends"),
        (lambda: bd.EM(2, n_trends=1, random_walks=list(DATA)).fit(DATA), "leaves no series"),
        (lambda: bd.PCA(2, n_trends=1, random_walks=["y"]).fit(DATA), "random_walks names 'y'"),
    ],
)
def test_bad_models_are_refused(make, words):
    with pytest.raises(bd.SpecificationError, match=words):
        make()


def test_changes_in_place_of_levels_are_noticed():
    with pytest.warns(bd.DataWarning, match="changes, not levels"):
        bd.PCA(2, n_trends=1).fit(DATA.diff())
