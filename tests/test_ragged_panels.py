"""Every estimator, criterion and test gives on a ragged panel what it gives on the complete one.

Each case is a few numbers, taken on panels that differ only in their shocks. Their spread over the
complete panels is their Monte Carlo error. A series with 40% of its periods has an estimate that
is off the complete one by 1.22 of those errors, so the mean over the panels may be off by four
times that over the root of their number.
"""

from functools import cache, partial

import numpy as np
import pandas as pd
import pytest

import bayesdfm as bd
from tests.ragged import SHAPES, late_starts, thin_first_rows, thin_last_row
from tests.simulated import factor_panel, monthly, quarterly

PANELS, PERIODS, N = 8, 200, 40
BOUND = 4 * 1.22 / PANELS**0.5
LATE, EARLY = slice(N // 2, N), slice(0, N // 2)
LOADINGS = np.random.default_rng(0).normal(size=(N, 2)) * [1.0, 0.7]
LOADINGS[:3] = [[1.0, 0.0], [0.8, 0.6], [0.8, -0.6]]
BLOCKS = {"all": "all", "even": [f"x{i}" for i in range(0, N, 2)]}


@cache
def simulated(seed):
    """Return a panel, the row that follows it, and a quarterly series."""
    noise, factors, loadings = factor_panel(seed, PERIODS + 1, N + 1, (0.7, 0.5), noise_sd=1.0)
    noise = (noise - factors @ loadings.T).to_numpy()
    data = monthly(factors @ LOADINGS.T + noise[:, :N])
    gdp = quarterly(pd.Series(factors[:, 0] + noise[:, N], data.index))
    return data.iloc[:-1], data.iloc[-1], gdp.iloc[:-2]


def halves(table):
    values = np.asarray(table, dtype=float)
    return [np.nanmean(values[EARLY]), np.nanmean(values[LATE])]


def fitted(model, data, seed, method="fit", slower=False):
    """The shares of variance, the size of the loadings, and the squared scores of a forecast."""
    _, following, gdp = simulated(seed)
    fit = getattr(model, method)(data, **({"quarterly": gdp} if slower else {}))
    out = [*halves(fit.variance_explained), *halves((fit.loadings**2).sum(axis=1))]
    if slower:
        nowcast = fit.nowcast("gdp")
        return [*out, nowcast.mean.iloc[-1]]
    if hasattr(fit, "forecast"):
        forecast = fit.forecast(1)
        errors = (following - forecast.mean.iloc[0]) / np.subtract(*forecast.interval()).iloc[0]
        out.append((errors**2).mean())
    return out


def model(name, *args, method="fit", slower=False, **options):
    return partial(fitted, getattr(bd, name)(*args, **options), method=method, slower=slower)


def two_sided(data, _):
    """Its filter spends about seven of a series' degrees of freedom, so the shares are adjusted."""
    fit = bd.DynamicPCA(2, missing="fill").fit(data)
    spent = 2 * (1 - np.abs(np.arange(-fit.window, fit.window + 1)) / (fit.window + 1)) ** 2
    left = (1 - fit.variance_explained) / (1 - spent.sum() / data.count())
    return [*halves(left), *halves((fit.loadings**2).sum(axis=1))]


def targeted(data, seed):
    """A thin last row lengthens the horizon, and so changes the predictors and their factors."""
    return fitted(bd.DiffusionIndex("x0", horizon=1, targeting="hard"), data, seed)[-1:]


def spectra(data, _):
    found = bd.spectrum(data)
    densities = np.log(found.density).T
    slow, fast = densities.iloc[:, :8], densities.iloc[:, -32:]
    return [*halves(slow), *halves(fast), found.coherence("x0", "x21").iloc[:24].mean()]


def band_shares(data, _):
    return halves(bd.DynamicPCA(2, missing="fill").fit(data).variance_in_band(2, 6)["common"])


def static_shares(data, _):
    fit = bd.DistributedLagDFM(2, lags=2, selection="all", missing="fill").fit(data)
    return [*halves(fit.variance_decomposition["static"]), fit.weak_factor_test["p_value"].mean()]


def indicator(data, seed):
    fit = bd.GeneralizedPCA(2, missing="fill").fit(data)
    return [fit.growth_indicator(x).iloc[130:-1].std() for x in ("x21", simulated(seed)[2])]


def covariances(data, _):
    found = bd.poet(data).to_numpy()
    return [*halves(np.diag(found)), np.mean((found * (LOADINGS @ LOADINGS.T))[EARLY, LATE])]


def links(data, seed, lags):
    """The size of a planted link at a low penalty, and the number of links at the default."""
    shared = pd.Series(np.random.default_rng(seed).normal(size=len(data)), data.index)
    fit = bd.PCA(2).fit(data.assign(x30=data["x30"] + shared, x31=data["x31"] + shared.shift(lags)))
    low, default = (bd.idiosyncratic_network(fit, lags=lags, penalty=x) for x in (0.05, None))
    return [low.loc["x31", "x30"], max((default != 0).sum().sum() - 2, 0)]


def responses(data, _):
    fit = bd.PCA(2).fit(data)
    found = bd.impulse_responses(fit, lags=1, recursive=["x0", "x1"], horizon=2, draws=0)
    return (found.responses**2).mean(["series", "shock"]).to_numpy()


def joint_test(data, _, method):
    return [bd.break_test(data, method=method).p_value]


def series_tests(data, _, method):
    return halves(bd.series_break_tests(data, method=method)["p_value"])


def dated(data, seed):
    moved = data.copy()
    moved.iloc[140:] = data.iloc[140:].to_numpy()[:, ::-1]
    moved = moved.mask(data.isna())
    rows = [data.index.get_loc(x) for x in [bd.break_date(moved), *bd.break_dates(moved).dates]]
    return [rows[0], np.abs(np.subtract(rows[1:], 140)).min() < 4, len(bd.break_dates(data).dates)]


def split(data, _):
    table = bd.split_sample_forecasts(data, date=data.index[150])
    return halves(table["after", "rmse"])


def choices(function, names, data, _):
    found = function(data).choices
    return [found[x] for x in names]


JOINT = ["chen-dolado-gonzalo", "han-inoue", "bai-duan-han"]
FILL = {"missing": "fill"}
QUICK = {
    "PCA": model("PCA", 2),
    "PCA weighted": model("PCA", 2, weighted=True),
    "PCA ar1": model("PCA", 2, idiosyncratic="ar1"),
    "DynamicPCA": two_sided,
    "GeneralizedPCA": model("GeneralizedPCA", 2, **FILL),
    "TwoStep": model("TwoStep", 2),
    "FAVAR": model("FAVAR", "x0", n_factors=2),
    "spectrum": spectra,
    "poet": covariances,
}
SLOW = {
    "PCA blocks": model("PCA", {"all": 2, "even": 1}, blocks=BLOCKS),
    "LocalPCA": model("LocalPCA", 2),
    "OneSidedGDFM": model("OneSidedGDFM", 2, n_orderings=5, **FILL),
    "DistributedLagDFM": static_shares,
    "DynamicComponents": model("DynamicComponents", 2, **FILL),
    "variance_in_band": band_shares,
    "growth_indicator": indicator,
    "DiffusionIndex": model("DiffusionIndex", "x0", n_factors=2, horizon=1),
    "DiffusionIndex hard": targeted,
    "ThreePassFilter": model("ThreePassFilter", "x0", horizon=1),
    "FAVAR slow": model("FAVAR", "x0", n_factors=2, slow=[f"x{i}" for i in range(10, 30)]),
    "TwoStep shocks": model("TwoStep", 2, n_shocks=1),
    "EM": model("EM", 2),
    "BridgeEquation": model("BridgeEquation", 2, slower=True),
    "FactorMIDAS": model("FactorMIDAS", "gdp", horizon=0, slower=True),
    "CollapsedDFM": model("CollapsedDFM", "gdp", slower=True),
    "impulse_responses": responses,
    "network": partial(links, lags=0),
    "network of lags": partial(links, lags=1),
    "select_factors": partial(
        choices, partial(bd.select_factors, max_factors=6, n_orderings=5),
        ["IC1", "IC2", "ABC", "ER", "GR", "Onatski"],
    ),
    "select_lags": partial(choices, bd.select_lags, ["BIC"]),
    "select_shocks": partial(
        choices, partial(bd.select_shocks, n_orderings=3), ["BN1", "BN2", "AW", "HL"]
    ),
    **{x: partial(joint_test, method=x) for x in JOINT},
    **{x: partial(series_tests, method=x) for x in ["breitung-eickmeier", "yamamoto-tanaka"]},
    "constancy_test": lambda x, _: [bd.constancy_test(x, draws=3, n_jobs=1).p_value],
    "break dates": dated,
    "split_sample_forecasts": split,
}  # fmt: skip


@cache
def results(case, shape=None):
    panels = [(simulated(seed)[0], seed) for seed in range(PANELS)]
    return np.array([(QUICK | SLOW)[case](shape(x) if shape else x, k) for x, k in panels], float)


@pytest.mark.filterwarnings("ignore::bayesdfm.FitWarning")
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("case", [*QUICK, *(pytest.param(x, marks=pytest.mark.slow) for x in SLOW)])
def test_a_ragged_panel_gives_the_complete_ones_result(case, shape):
    complete, ragged = results(case), results(case, shape)
    # A count that never varies has no error to go by. It may be off by one in one panel.
    whole = (complete % 1 == 0).all(axis=0) & (ragged % 1 == 0).all(axis=0)
    bound = np.maximum(BOUND * complete.std(axis=0, ddof=1), whole * 1.01 / PANELS)
    np.testing.assert_array_less(np.abs((ragged - complete).mean(axis=0)), bound)


def width(forecast):
    return -np.subtract(*forecast.interval()).iloc[-1].mean()


@pytest.mark.parametrize(
    "model",
    [
        bd.GeneralizedPCA(2, **FILL),
        bd.OneSidedGDFM(2, n_orderings=3, **FILL),
        bd.DiffusionIndex("x0", horizon=1),
        bd.TwoStep(2),
    ],
)
def test_intervals_widen_after_a_thin_row(model):
    data = simulated(0)[0]
    whole, thin = (width(model.fit(x).forecast(1)) for x in (data, thin_last_row(data)))
    assert thin > 1.005 * whole


def test_so_do_those_of_midas():
    data, _, gdp = simulated(0)
    thin = data.copy()
    thin.iloc[-3:, 1:] = np.nan
    fits = (bd.FactorMIDAS("gdp", horizon=0).fit(x, quarterly=gdp) for x in (data, thin))
    whole, thin = (width(x.nowcast()) for x in fits)
    assert thin > 1.02 * whole


@pytest.mark.parametrize("options", [{}, {"weighted": True}, {"idiosyncratic": "ar1"}])
def test_bands_of_thin_rows_hold_the_complete_panels_factors(options):
    """320 rows of two persistent factors give the share an error of about 0.02."""
    inside = []
    for seed in range(PANELS):
        data, model = simulated(seed)[0], bd.PCA(2, **options)
        whole = model.fit(data)
        lower, upper = model.fit(thin_first_rows(data), start=whole).interval("factors")
        inside.append(((lower < whole.factors) & (whole.factors < upper)).iloc[: PERIODS // 5])
    assert 0.84 < np.mean(inside) < 0.97


def test_two_thin_rows_do_not_steer_fred_md():
    data = bd.remove_outliers(bd.datasets.fred_md())
    for r in (2, 4, 8):
        first, second = (bd.PCA(r).fit(x).loadings for x in (data, data.iloc[2:]))
        np.testing.assert_allclose(first, second, atol=0.03)


def test_the_classical_fill_is_its_own_fixed_point():
    data = late_starts(simulated(0)[0])
    fit = bd.PCA(2, fill="stock-watson").fit(data)
    scores = (data.fillna(fit.common_component) - data.mean()) / data.std()
    left, sizes, right = np.linalg.svd(scores, full_matrices=False)
    np.testing.assert_allclose(
        fit.factors @ fit.loadings.T, left[:, :2] * sizes[:2] @ right[:2], atol=1e-4
    )


def test_what_gaps_make_impossible_is_named():
    data = late_starts(simulated(0)[0])
    data.iloc[120:, EARLY] = np.nan
    with pytest.warns(bd.DataWarning, match="'x20', .* share no period with the others"):
        spectrum = bd.spectrum(data)
    with pytest.raises(bd.DataError, match="'x0', 'x21' share 0 periods"):
        spectrum.coherence("x0", "x21")
    short = simulated(0)[0].assign(x5=lambda x: x["x5"].iloc[-20:])
    with pytest.warns(bd.FitWarning, match="'x5' are too short for lags=3"):
        bd.DistributedLagDFM(2, lags=3, test="wald", **FILL).fit(short)
