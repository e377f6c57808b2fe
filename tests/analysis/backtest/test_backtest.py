from functools import partial

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from statsmodels.tsa.ar_model import AutoReg, ar_select_order

import bayesdfm as bd
from bayesdfm.analysis.backtest.scoring import crps, diebold_mariano
from tests.simulated import business_cycle, factor_panel, quarterly

DATA, RECESSIONS = business_cycle(1, periods=132, loadings=np.linspace(0.5, 1, 8))
DATA.iloc[50, 3] = 40
GDP = quarterly(DATA["x7"])
GROUPS = {name: "ab"[k % 2] for k, name in enumerate(DATA)}
SWITCHING, SHORT = bd.MarkovSwitchingDFM(), {"draws": 20, "tune": 30, "chains": 1}
MODELS = {
    "FactorMIDAS": bd.FactorMIDAS("gdp"),
    "PCA": bd.PCA(),
    "TwoStep": bd.TwoStep(),
    "EM": bd.EM(idiosyncratic="ar1"),
    "GeneralizedPCA": bd.GeneralizedPCA(missing="fill"),
    "OneSidedGDFM": bd.OneSidedGDFM(missing="fill", n_orderings=2),
    "DiffusionIndex": bd.DiffusionIndex("x0", horizon=3),
    "DiffusionIndex hard": bd.DiffusionIndex("x0", horizon=3, targeting="hard"),
    "DiffusionIndex soft": bd.DiffusionIndex("x0", horizon=3, targeting="soft", n_predictors=5),
    "ThreePassFilter": bd.ThreePassFilter("x0", horizon=3),
    "CollapsedDFM": bd.CollapsedDFM("x0"),
    "FAVAR": bd.FAVAR("x2", n_factors=1),
    "BridgeEquation": bd.BridgeEquation(),
    "Pool": bd.Pool([bd.TwoStep(), bd.BridgeEquation()]),
    "BayesianDFM": partial(bd.BayesianDFM(outlier_threshold=3).fit_laplace, draws=20),
    "TimeVaryingDFM": partial(bd.TimeVaryingDFM(n_basis=2).fit_laplace, draws=20),
    "HierarchicalDFM": partial(bd.HierarchicalDFM(GROUPS).fit_laplace, draws=20),
    "MarkovSwitchingDFM": partial(SWITCHING.fit_ml, starts=1),
    "MarkovSwitchingDFM two steps": partial(SWITCHING.fit_two_step, starts=1),
    "MarkovSwitchingDFM sampled": pytest.param(
        partial(SWITCHING.fit, **SHORT), marks=pytest.mark.slow
    ),
    "BayesianDFM sampled": pytest.param(
        partial(bd.BayesianDFM().fit, **SHORT), marks=pytest.mark.slow
    ),
}
pytestmark = pytest.mark.filterwarnings("ignore:.*did not converge")


def test_the_list_has_every_model_that_forecasts():
    models = {name for name in bd.__all__ if hasattr(getattr(bd, name), "fit")}
    without = {"LocalPCA", "DynamicPCA", "DistributedLagDFM", "DynamicComponents"}
    assert models - without == {name.split()[0] for name in MODELS}, "add it to MODELS or without"


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_later_data_cannot_change_a_forecast(model):
    def run(data, gdp):
        mixed = isinstance(model, bd.BridgeEquation | bd.FactorMIDAS | bd.Pool)
        slow = {"quarterly": gdp} if mixed else {}
        result = bd.backtest(
            model, data, target="gdp" if slow else "x0", start="1989-05", end="1989-07",
            horizons=[1], publication_lags={"x1": 2}, remove_outliers=True, refit_every=2, **slow,
        )  # fmt: skip
        assert result.failures.empty
        return result.forecasts.set_index(["origin", "model"])[["mean", "lower", "upper"]]

    changed, gdp = DATA.copy(), GDP.copy()
    changed.loc["1989-07":] *= 1000
    changed.loc["1989-05":"1989-06", "x1"] *= 1000  # not yet published
    gdp.loc["1989Q2":] *= 1000
    before, after = run(DATA, GDP), run(changed, gdp)
    early = before.index.get_level_values(0) < "1989-07"
    pd.testing.assert_frame_equal(before[early], after[early], check_exact=True)
    assert not before[~early].equals(after[~early])


def test_an_origin_is_the_fit_to_its_own_window():
    result = bd.backtest(
        bd.TwoStep(),
        DATA.iloc[:, :7],
        quarterly=GDP,
        start="1989-04",
        end="1989-06",
        window=60,
        publication_lags=1,
    )
    fit = bd.TwoStep().fit(
        DATA.loc["1984-07":"1989-05"].iloc[:, :7], quarterly=GDP.loc["1984Q3":"1989Q1"]
    )
    row = result.forecasts.set_index(["model", "month"]).loc["TwoStep", 3]
    assert (str(row["period"]), row["actual"]) == ("1989Q2", GDP.loc["1989Q2", "gdp"])
    assert row["mean"] == pytest.approx(fit.nowcast().mean["1989Q2"])
    assert row["upper"] == pytest.approx(fit.nowcast().interval()[1]["1989Q2"])
    assert row["log_score"] == pytest.approx(
        stats.norm.logpdf(row["actual"], row["mean"], row["sd"])
    )


def test_the_baselines_match_statsmodels():
    data = factor_panel(0)[0]
    result = bd.backtest(
        bd.TwoStep(), data, target="x0", start="1995-01", end="1995-01", horizons=3
    )
    found, y = result.forecasts.set_index("model"), data.loc[:"1995-01", "x0"].to_numpy()
    ar = AutoReg(y, ar_select_order(y, 12).ar_lags, hold_back=12).fit()
    assert found["mean"]["AR"] == pytest.approx(ar.forecast(3)[-1])
    assert found["sd"]["AR"] == pytest.approx(
        ar.get_prediction(len(y), len(y) + 2).se_mean[-1], rel=0.02
    )
    assert found["mean"]["random walk"] == y[-1]


@pytest.mark.slow
@pytest.mark.long
def test_the_true_model_wins_and_covers():
    tables = []
    for seed in range(1, 6):
        data = factor_panel(seed, periods=500, ar=(0.8,), noise_sd=1.5)[0]
        result = bd.backtest(
            bd.EM(), data, target=data.std().idxmax(), start="1992", refit_every=120
        )
        tables.append(result.scores(baseline="random walk").loc[1])
    scores = sum(tables) / len(tables)
    assert (
        scores["rmse"].idxmin() == scores["crps"].idxmin() == scores["log_score"].idxmax() == "EM"
    )
    assert 0.85 < scores["coverage"]["EM"] < 0.95
    assert scores["dm_p_value"]["EM"] < 0.01
    assert result.scores(start="2000", end="2000")["periods"].eq(12).all()
    assert "AR" in repr(result)
    assert result.plot().axes


def test_the_scores():
    exact = integrate.quad(
        lambda x: (stats.norm.cdf(x, 1, 2) - (x > 2.5)) ** 2, -20, 20, points=[2.5]
    )[0]
    rng = np.random.default_rng(0)
    assert crps(2.5, 1, 2, None) == pytest.approx(exact)
    assert crps(2.5, 0, 0, rng.normal(1, 2, 100_000)) == pytest.approx(exact, rel=0.01)
    gaps = rng.normal(0.2, 1, 50)
    assert diebold_mariano(gaps, 0) == pytest.approx(tuple(stats.ttest_1samp(gaps, 0)))


def test_recession_probabilities_are_scored_and_dated():
    data, truth = business_cycle(2, periods=300)
    result = bd.backtest(
        SWITCHING.fit_ml, data, reference=truth, start="1995", refit_every=200, horizons=[0, 3]
    )
    fit = SWITCHING.fit_ml(data.loc[:"1995-01"])
    filtered = fit.update(data).recession_probability("filtered").loc["1995":]
    now = result.forecasts.query("horizon == 0")
    np.testing.assert_allclose(now["mean"], filtered, atol=1e-3)
    brier = result.scores()["brier"]
    assert brier.iloc[0] == pytest.approx(((now["mean"] - now["actual"]) ** 2).mean())
    assert brier.iloc[0] < brier.iloc[1]
    calls = result.calls().dropna()
    assert len(calls)
    for row in calls.itertuples():
        assert (truth[row.peak], truth[row.peak + 1]) == (0, 1)
        assert row.called == (filtered.loc[row.peak + 1 :] >= 0.5).idxmax() == row.peak + row.delay


def test_real_vintages_are_read_from_a_folder(tmp_path):
    for k, month in enumerate(["1990-01", "1990-02", "1990-03", "1990-04"]):
        (DATA.loc[:month].iloc[:-1] + k).to_csv(tmp_path / f"vintage_{month}-15.csv")
    found = bd.backtest(bd.TwoStep(), tmp_path, target="x0", horizons=0, baselines=False).forecasts
    fit = bd.TwoStep().fit(DATA.loc[:"1990-01"] + 1)
    assert found["mean"][1] == pytest.approx(fit.forecast(1).mean["x0"].item())
    assert found["actual"][1] == pytest.approx(DATA.loc["1990-02", "x0"] + 3)
    assert found["actual"].isna().tolist() == [False, False, False, True]


CALLS = []


def fragile(data):
    CALLS.append(str(data.index[-1]))
    if CALLS[-1] == "1990-02":
        raise np.linalg.LinAlgError("singular")
    if len(CALLS) == 4:
        raise KeyboardInterrupt
    return bd.TwoStep().fit(data)


def test_failures_are_reported_and_an_interrupted_run_resumes(tmp_path):
    run = partial(
        bd.backtest, fragile, target="x0", start="1990-01", end="1990-05", checkpoint=tmp_path
    )
    with pytest.raises(KeyboardInterrupt):
        run(DATA)
    with pytest.warns(bd.FitWarning, match="'fragile' at 1990-02: LinAlgError: singular"):
        result = run(DATA.copy())
    assert CALLS[4:] == ["1990-02", "1990-04", "1990-05"]
    assert result.scores()["periods"].eq(4).all()
    with pytest.warns(bd.FitWarning):
        changed = run(2 * DATA)
    np.testing.assert_allclose(changed.forecasts["mean"], 2 * result.forecasts["mean"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target": "x00"}, "Did you mean 'x0'"),
        ({"start": None}, "start must give"),
        ({"start": "2030"}, "No origin lies"),
        ({"horizons": 0}, "already released"),
        ({"publication_lags": {"x1": -1}}, "lag of 'x1'"),
        ({"draws": 3}, "No model's fit takes 'draws'"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(bd.SpecificationError, match=message):
        bd.backtest(bd.TwoStep(), DATA, **{"target": "x0", "start": "1990-10"} | options)


@pytest.mark.slow
def test_a_dask_cluster_gives_the_serial_numbers():
    from distributed import Client, LocalCluster

    models = {"EM": bd.EM(), "index": bd.DiffusionIndex("x0", horizon=1)}

    def run(n_jobs):
        tested = bd.backtest(models, DATA, target="x0", start="1989", refit_every=3, n_jobs=n_jobs)
        design = partial(bd.simulate.forni, "M1", n_series=10, n_periods=50)
        return tested.forecasts, bd.monte_carlo(
            design, {"EM": bd.EM(2)}, replications=4, seed=1, n_jobs=n_jobs
        )

    local = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster) as client,
    ):
        with joblib.parallel_config(backend="dask"):
            found = run(-1)
        counts = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert len(counts) == 2
    assert all(counts.values())
    for remote, serial in zip(found, run(1), strict=True):
        pd.testing.assert_frame_equal(remote, serial, check_exact=True)


def test_a_function_that_changes_the_data_is_never_updated_with_raw_ones():
    def differenced(data):
        return bd.TwoStep().fit(data.diff().assign(x0=data["x0"]).iloc[1:])

    run = partial(
        bd.backtest, differenced, DATA.cumsum().assign(x0=DATA["x0"]), target="x0", start="1990-08"
    )
    pd.testing.assert_frame_equal(run(refit_every=3).forecasts, run().forecasts)


def test_a_quarter_is_unknown_until_a_whole_month_has_passed():
    vintages = dict.fromkeys(["1990-04-01", "1990-04-29", "1990-04-30"], DATA.iloc[:123, :7])
    found = bd.backtest(
        bd.TwoStep(), vintages, quarterly=GDP, horizons=[-1, 0], baselines=False
    ).forecasts
    assert found.query("horizon == -1")["origin"].astype(str).tolist() == list(vintages)[:2]
    assert found["actual"].notna().all()


def test_the_test_of_equal_accuracy_allows_for_publication_lags():
    def late(data):
        return bd.TwoStep(lags=0).fit(data)

    result = bd.backtest(late, DATA, target="x0", start="1987", publication_lags=2, refit_every=99)
    errors = result.forecasts.dropna().pivot(index="origin", columns="model", values="mean")
    errors = errors.sub(DATA["x0"].shift(-1).loc[errors.index], axis=0) ** 2
    expected = diebold_mariano((errors["late"] - errors["AR"]).to_numpy(), 2)[0]
    assert result.scores()["dm_statistic"][1, "late"] == pytest.approx(expected)
    noise = np.random.default_rng(0).normal(size=(1000, 2, 242))
    losses = (noise[..., 2:] + noise[..., 1:-1] + noise[..., :-2]) ** 2
    assert 0.03 < np.mean([diebold_mariano(a - b, 2)[1] < 0.05 for a, b in losses]) < 0.07


def test_calls_count_from_the_true_peak():
    result = bd.backtest(
        SWITCHING.fit_two_step, bd.datasets.us_coincident(),
        reference=bd.datasets.nber_recessions(),
        start="2008-09", end="2009-01", step=2, refit_every=3,
    )  # fmt: skip
    (call,) = result.calls().itertuples()
    assert (str(call.peak), call.delay) == ("2007-12", (call.called - call.peak).n)
