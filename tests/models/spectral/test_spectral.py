from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import linalg

import bayesdfm as bd
from bayesdfm.core.results.base import state_of
from bayesdfm.primitives.dynamics.var import lag_matrix
from bayesdfm.primitives.spectral import spectra
from tests import dense
from tests.simulated import factor_panel, moving_average, quarterly, trace_r2, weakly_lagged

TRUTH = bd.simulate.forni("M4", n_series=70, seed=0)
DATA = TRUTH.data
ONE_SIDED = [
    partial(bd.GeneralizedPCA, 2, n_factors=4),
    partial(bd.OneSidedGDFM, 2),
    partial(bd.DistributedLagDFM, 2, lags=2),
]


def test_dynamic_pca_is_the_plain_estimator():
    fit = bd.DynamicPCA(2, standardize=False).fit(DATA)
    np.testing.assert_allclose(
        fit.common_component, dense.dynamic_pca(DATA.to_numpy(), 2, 4), atol=1e-7
    )
    assert list(np.flatnonzero(fit.at_edge)) == [0, 1, 2, 3, 196, 197, 198, 199]
    assert fit.plot("dynamic_eigenvalues").axes


@pytest.mark.parametrize("kernel", ["bartlett", "parzen", "periodogram"])
def test_a_zero_window_gives_pca(kernel):
    dynamic, static = bd.DynamicPCA(2, window=0, kernel=kernel).fit(DATA), bd.PCA(2).fit(DATA)
    for name in ("factors", "loadings", "common_component"):
        pd.testing.assert_frame_equal(getattr(dynamic, name), getattr(static, name), atol=1e-7)


def test_a_spike_in_the_last_row_does_not_wrap_round():
    data = bd.simulate.forni("M3", n_periods=120, seed=0).data
    spiked = data.copy()
    spiked.iloc[:10], spiked.iloc[-1] = 0, 50
    common = bd.DynamicPCA(2, standardize=False).fit(spiked).common_component
    np.testing.assert_allclose(common.iloc[:7], 0, atol=1e-10)


def test_bands_and_the_index():
    fit = bd.DynamicPCA(2, index_weights={"x1": 3, "x2": 1}).fit(DATA)
    shares = fit.variance_in_band(8)["band"] + fit.variance_in_band(2, 8)["band"]
    np.testing.assert_allclose(shares, 1)
    in_band = partial(fit.variance_in_band, window=fit.window)  # common shares add up at one window
    low, high, whole = in_band(8), in_band(2, 8), in_band()
    np.testing.assert_allclose(low["band"] + high["band"], 1)
    np.testing.assert_allclose(low.prod(axis=1) + high.prod(axis=1), whole["common"], atol=1e-4)
    expected = (fit.common_component[["x1", "x2"]] @ [0.75, 0.25]).cumsum()
    np.testing.assert_allclose(fit.coincident_index, expected)


@pytest.mark.parametrize(
    ("model", "published", "sd"), [("M1", 0.059, 0.008), ("M3", 0.067, 0.007), ("M4", 0.073, 0.008)]
)
def test_table_5_1_of_forni_et_al(model, published, sd):
    models = {"": bd.DynamicPCA(2, standardize=False)}
    found = bd.monte_carlo(partial(bd.simulate.forni, model), models, replications=30, seed=0)
    assert found["relative_mse"].mean() == pytest.approx(published, abs=3 * sd / 30**0.5 + 0.0005)


def test_generalized_components_solve_the_dense_eigenproblem():
    values = DATA.to_numpy()[:, :20]
    fit = bd.GeneralizedPCA(2, n_factors=3, window=5, standardize=False).fit(values)
    roots, vectors = np.linalg.eigh(
        dense.spectrum(values, 1 - np.arange(6) / 6, 2 * np.pi * np.arange(11) / 11)
    )
    common = vectors[..., -2:] * roots[:, None, -2:] @ vectors[..., -2:].conj().mT
    covariances, total = 2 * np.pi * np.fft.ifft(common, axis=0).real, values.T @ values / 200
    z = linalg.eigh(covariances[0], np.diag(np.diag(total - covariances[0])))[1][:, -3:]
    projection = z @ np.linalg.solve(z.T @ total @ z, z.T)
    np.testing.assert_allclose(
        fit.common_component, values @ projection @ covariances[0], atol=1e-8
    )
    np.testing.assert_allclose(
        fit.forecast(2).mean, covariances[1:3] @ projection @ values[-1], atol=1e-8
    )


def test_the_growth_indicator_is_nearer_the_smooth_part_than_the_series_is():
    data, factors, _ = factor_panel(0, periods=600, n=60, ar=(0.95, -0.3), noise_sd=1.0)
    noise = np.random.default_rng(0).normal(size=600)
    growth = pd.Series(factors.sum(axis=1) + noise + 2, data.index)
    fit = bd.GeneralizedPCA(2).fit(data)
    smooth = growth.rolling(13, center=True, win_type="triang").mean()
    assert (fit.growth_indicator(growth) - smooth).std() < 0.35 * (growth - smooth).std()
    indicator = fit.growth_indicator(quarterly(growth))
    assert (indicator - 3 * smooth).abs().mean() < 0.45 * 3 * smooth.std()


def test_one_sided_shocks_and_responses_approach_the_truth():
    truth = bd.simulate.forni("M4", n_series=120, n_periods=800, seed=1)
    fit = bd.OneSidedGDFM(2).fit(truth.data)
    assert trace_r2(truth.factors, fit.factors) > 0.93
    shocks = truth.factors.to_numpy()
    lagged = np.hstack([shocks[20:], lag_matrix(shocks, 20)])
    responses = np.linalg.lstsq(lagged, truth.common_component.iloc[20:], rcond=None)[0]
    turn = linalg.orthogonal_procrustes(fit.factors, shocks)[0]
    errors = fit.responses.to_numpy()[:21] @ turn - responses.reshape(21, 2, -1).mT
    assert (errors**2).sum() < 0.08 * (responses**2).sum()
    reordered = bd.OneSidedGDFM(2).fit(truth.data.iloc[:, ::-1])
    np.testing.assert_allclose(reordered.factors, fit.factors, atol=1e-6)
    ahead = fit.update(truth.data.iloc[:700]).forecast(1).mean.iloc[0]
    known = lagged[680, 2:] @ responses[2:]
    assert np.corrcoef(ahead, known)[0, 1] > 0.8


@pytest.mark.parametrize("model", ONE_SIDED)
def test_one_sided_estimates_ignore_later_data(model, tmp_path):
    data = DATA.iloc[:, :20].copy()
    data.iloc[3:8, 2] = np.nan
    fit = model(missing="fill").fit(data.iloc[:150])
    fit.save(tmp_path / "fit.nc")
    data.iloc[150:] *= 1000
    later = bd.load(tmp_path / "fit.nc").update(data)
    for name in ("factors", "common_component"):
        pd.testing.assert_frame_equal(getattr(later, name).iloc[:150], getattr(fit, name))


@pytest.mark.parametrize("model", [bd.DynamicPCA, *ONE_SIDED])
def test_gaps_are_named_filled_or_trimmed(model):
    data = DATA.iloc[:, :20].copy()
    data.iloc[3:8, 2] = data.iloc[-1, 5] = np.nan
    with pytest.raises(
        bd.DataError, match=r"'x3' lacks 5 from 1980-04 to 1980-08, 'x6' lacks 1996-08.*'fill'"
    ):
        model().fit(data)
    filled = model(missing="fill").fit(data)
    assert filled.idiosyncratic.isna().equals(data.isna())
    assert bd.compare(filled, model().fit(DATA.iloc[:, :20])).trace_r2 > 0.98
    trimmed = model(missing="trim").fit(data)
    assert trimmed.data.equals(data.iloc[8:-1])
    if hasattr(trimmed, "update"):
        assert trimmed.update(data).factors.equals(trimmed.factors)


def weak_panel():
    data, factors, _ = factor_panel(0, periods=400, n=60, ar=(0.5,))
    data["x0"] = factors[:, 0] + np.roll(factors[:, 0], 3) + 0.5 * data["x0"].to_numpy()[::-1]
    return data


def test_distributed_lags_are_least_squares_with_newey_west_errors():
    data = weak_panel()
    fit = bd.DistributedLagDFM(lags=4, selection="all", standardize=False).fit(data)
    factors = fit.factors.to_numpy()
    peer = sm.OLS(data["x0"].to_numpy()[4:], np.hstack([factors[4:], lag_matrix(factors, 4)]))
    peer = peer.fit(cov_type="HAC", cov_kwds={"maxlags": 5, "use_correction": True})
    np.testing.assert_allclose(fit.loadings.loc["x0"], peer.params)
    np.testing.assert_allclose(fit.standard_errors("loadings").loc["x0"], peer.bse)
    assert fit.weak_factor_test.loc["x0", "statistic"] == pytest.approx(
        peer.wald_test(np.eye(5)[1:], scalar=True).statistic
    )
    assert (fit.weak_factor_test["p_value"].iloc[1:] < 0.05).mean() < 0.2
    np.testing.assert_allclose(fit.weak_component.iloc[4:].T @ factors[4:], 0, atol=1e-8)


def test_the_lasso_finds_the_weak_factor():
    fit = bd.DistributedLagDFM(lags=6).fit(weak_panel())
    assert fit.loadings.loc["x0"].iloc[1:].abs().idxmax() == "F1_lag3"
    weak = fit.variance_decomposition["weak"]
    assert weak["x0"] > 0.25 > 5 * weak.iloc[1:].max()
    assert (fit.loadings.iloc[1:, 1:] == 0).mean(axis=None) > 0.6
    assert fit.plot("variance_decomposition").axes


@pytest.mark.slow
def test_unemployment_has_weak_factors(reference_data):
    path = next((reference_data / "fred").glob("*2023-10*"))
    data = bd.remove_outliers(bd.read_fred(path)).loc["1960-02":]
    fit = bd.DistributedLagDFM(8, lags=24, missing="fill").fit(data)
    assert fit.weak_factor_test.loc["UNRATE", "p_value"] < 0.05
    assert fit.variance_decomposition["weak"].max() == pytest.approx(0.4, abs=0.1)


@pytest.mark.parametrize("model", ["M1", "M2", "M3", "M4"])
def test_hallin_liska_and_the_share_rule_find_two_shocks(model):
    found = bd.select_shocks(bd.simulate.forni(model, seed=0).data)
    assert (found.choices["HL"], found.choices["share"]) == (2, 2)
    assert len(found.plot("stability").axes) == 2


@pytest.mark.parametrize("selection", ["lasso", "all"])
def test_the_weak_factor_test_keeps_its_size(selection):
    model = bd.DistributedLagDFM(2, lags=6, selection=selection, test="bootstrap")
    panels = (weakly_lagged(k, 0.5, factor_ar=0.7, noise_ar=0.3) for k in range(4))
    rejected = np.array([model.fit(x).weak_factor_test["p_value"] < 0.05 for x in panels])
    assert 0.02 < rejected[:, 3:].mean() < 0.09
    assert rejected[:, :3].mean() > 0.8


def test_the_whole_covariance_solves_eurocoins_eigenproblem():
    data = factor_panel(0, n=10)[0]
    structure = state_of(bd.GeneralizedPCA(2).fit(data)).structure
    values, rule = structure.fitted, spectra.band(0, np.pi / 6, structure.window)
    pairs = structure.eigenpairs(rule)
    cycles = spectra.common_covariance(*pairs, rule, 0)
    theirs = linalg.eigh(cycles, values.T @ values / len(values))[1][:, :-3:-1]
    ours = spectra.generalized_weights(values, *pairs, rule, 2, whole=True)
    np.testing.assert_allclose(np.abs(ours), np.abs(theirs), atol=1e-8)


def test_identified_responses_approach_the_truth():
    errors = []
    for periods, n in [(200, 30), (2000, 120)]:
        data, truth = moving_average(0, periods, n)
        fit = bd.OneSidedGDFM(2, lags=2, n_orderings=5).fit(data)
        found = bd.impulse_responses(fit, recursive=["x0", "x1"], horizon=8, draws=10 * (n == 30))
        errors.append(float(((found.responses - truth) ** 2).sum() / (truth**2).sum()))
        assert n > 30 or (np.less_equal(*found.interval()).all() and found.plot().axes)
    assert errors[1] < min(0.03, errors[0] / 2)
    assert abs(found.responses.sel(series="x0", shock="x1", horizon=0)) < 1e-10
    np.testing.assert_allclose(
        found.historical_decomposition.sum("shock"), data - data.mean(), atol=1e-9
    )


@pytest.mark.slow
@pytest.mark.parametrize("roots", [None, (0.85, 0.5)])
@pytest.mark.long
def test_one_sided_bands_cover_at_short_and_long_horizons(roots):
    inside = []
    for seed in range(100, 140):
        data, truth = moving_average(seed, 200, 40, roots=roots)
        fit = bd.OneSidedGDFM(2).fit(data)
        found = bd.impulse_responses(fit, recursive=["x0", "x1"], horizon=8, draws=100, n_jobs=1)
        lower, upper = found.interval()
        inside.append(((lower <= truth) & (truth <= upper)).mean(["series", "shock"]))
    # Three standard errors: a panel's share has a standard deviation of about 0.095.
    np.testing.assert_allclose(np.mean(inside, axis=0), 0.9, atol=0.045)


def test_pena_and_yohais_component_of_production(reference_data):
    data = bd.read_panel(reference_data / "production/ipi91.csv")
    fit = bd.DynamicComponents(lags=9, standardize=False).fit(data)
    assert fit.mean_squared_error == pytest.approx(7.778, abs=5e-4)
    assert 1 - fit.mean_squared_error / data.var().mean() == pytest.approx(0.948, abs=0.001)


def test_dynamic_components_reconstruct_a_filtered_factor():
    rng = np.random.default_rng(0)
    lagged = lag_matrix(rng.normal(size=(203, 1)), 3)
    data = pd.DataFrame(lagged @ rng.normal(size=(3, 20)) + 0.01 * rng.normal(size=(200, 20)))
    fit = bd.DynamicComponents(lags=2).fit(data)
    assert fit.mean_squared_error < 1.1e-4
    assert abs(np.corrcoef(fit.factors["F1"], lagged[:, 0])[0, 1]) > 0.999
    static = bd.DynamicComponents(2, lags=0).fit(data).common_component
    np.testing.assert_allclose(static, bd.PCA(2).fit(data).common_component, atol=1e-6)
