"""Every pair of options fits and has the dense Gaussian's likelihood, or is refused by name."""

import itertools

import numpy as np
import pandas as pd
import pytest

import bayesdfm as bd
from bayesdfm.core.results.base import state_of
from tests import dense
from tests.graphs import system_of, walk
from tests.simulated import factor_panel, quarterly

PERIODS = 36
WHOLE = factor_panel(1, periods=PERIODS, n=7)[0]
DATA = WHOLE.iloc[:, :6].mask(np.eye(PERIODS, 6, -30, dtype=bool))
DATA.iloc[10] += 5
GROUPS = dict(zip([*DATA, "gdp"], "aaabbba", strict=True))
# Options with the same argument are alternatives, and make no pair.
OPTIONS = {
    "two factors": {"n_factors": 2},
    "no lags": {"lags": 0},
    "two lags": {"lags": 2},
    "AR(2) noise": {"idiosyncratic": "ar2"},
    "links": {"correlated_noise": {"x0": 1, "x1": 1, "x4": 1}},
    "lagged loadings": {"loading_lags": {"x1": 1}},
    "blocks": {"blocks": {"all": "all", "some": ["x0", "x1", "x2"]}},
    "zeros": {"zeros": ["x4"]},
    "anchors": {"anchors": True},
    "sparse": {"sparse": True},
    "nested": {"structure": "nested"},
    "additive": {"structure": "additive"},
    "drift": {"drifting": ["x0", "x3", "x4"]},
    "cosines": {"stochastic_volatility": True, "volatility": "cosines"},
    "jumps": {"stochastic_volatility": True},
    "fat tails": {"fat_tails": True},
    "trend": {"trend": ["x0", "x5"]},
    "means": {"means": "estimated"},
    "outliers": {"outlier_threshold": 2.5},
    "raw": {"standardize": False},
    "regressors": {"exog": factor_panel(2, periods=PERIODS + 1, n=1)[0]},
    "quarters": {"quarterly": quarterly(WHOLE["x6"])},
}
PAIRS = [x for x in itertools.combinations(OPTIONS, 2) if not {*OPTIONS[x[0]]} & {*OPTIONS[x[1]]}]
REFUSED = {("cosines", "fat tails"): "fat_tails.*cosines"}
REFUSED |= {("links", "fat tails"): "fat_tails", ("links", "jumps"): "jumps"}
REFUSED |= {
    (name, structure): name  # a hierarchy's groups and unit shocks do the work of these
    for name in ("blocks", "zeros", "anchors", "sparse")
    for structure in ("nested", "additive")
}

# A quarter of the pairs has every option in it. `make test-long` tries the rest.
CASES = [
    pytest.param(x, id=" with ".join(x), marks=[pytest.mark.long] * bool(k % 4))
    for k, x in enumerate(PAIRS)
]


def fitted(pair):
    options = OPTIONS[pair[0]] | OPTIONS[pair[1]]
    more = {name: options.pop(name) for name in ("exog", "quarterly") if name in options}
    r = options.get("n_factors", 1) * (1 + ("blocks" in options))
    if "anchors" in options:
        options["anchors"] = ["x3", "x5", "x0", "x1"][:: 2 if r == 2 else 1][:r]
    if "zeros" in options:
        first = ("all_1" if r > 2 else "all") if "blocks" in options else "F1"
        options["zeros"] = {first: options["zeros"]}
    if "structure" in options:
        groups = {k: x for k, x in GROUPS.items() if k != "gdp" or "quarterly" in more}
        counts = {"group": options.pop("n_factors", 1)}
        model = bd.HierarchicalDFM(groups, n_factors=counts, **options)
    else:
        model = (bd.TimeVaryingDFM if "drifting" in options else bd.BayesianDFM)(**options)
    return model.fit_laplace(DATA, **more, draws=2, seed=0)


def table(draw, name, rows, columns):
    """Spread a variable whose labels are "row, column"."""
    out = pd.DataFrame(0.0, rows, columns)
    for x in draw.get(name, []):
        out.loc[*x.coords[draw[name].dims[0]].item().split(", ")] = x.item()
    return out.to_numpy()


def by_hand(draw, structure):
    """The system that the manual describes, from one draw."""
    series, names = list(structure.panel.columns), structure.factor_names
    n, r, x = len(series), len(names), {name: y.to_numpy() for name, y in draw.items()}
    loadings = table(draw, "loadings", series, names) if "loading" in draw.dims else x["loadings"]
    paths = np.tile(loadings, (PERIODS, 1, 1))
    if "drift_z" in x:
        own = draw["relative_drift"].to_series().reindex(series).fillna(0).to_numpy()
        if "drifting_loading" in draw.dims:
            z = [
                table(draw.isel(wave=k), "drift_z", series, names) for k in range(len(x["drift_z"]))
            ]
        else:
            z = draw["drift_z"].reindex(drifting_series=series, fill_value=0).to_numpy()
        paths += (
            walk(np.array(z), PERIODS)
            * np.outer(own, x["drift_scale"])
            * (loadings != 0 if "loading" in draw.dims else structure.free_loadings)
        )
    if "shared_drift_z" in x:
        rows, shared = [GROUPS[name] for name in series], draw["shared_drift_z"]
        z = [table(draw.isel(wave=k), shared.name, ["a", "b"], names) for k in range(len(shared))]
        z = np.array(z)[:, ["ab".index(group) for group in rows]]
        paths += walk(z, PERIODS) * x["shared_drift_scale"] * loadings * (own > 0)[:, None]
    lagged = table(draw, "lagged_loadings", series, [f"{name}_lag1" for name in names])
    nesting = np.linalg.inv(np.eye(r) - table(draw, "factor_loadings", names, names))
    trend = np.zeros(n)
    if "trend_sd" in x:
        trend = draw["trend_sd"].to_series().reindex(series).fillna(0).to_numpy()
    terms = paths @ nesting, trend[:, None], lagged @ nesting, np.zeros((n, 1))
    loadings = np.dstack([np.broadcast_to(y, (PERIODS, *y.shape[-2:])) for y in terms])

    def from_partials(partials):
        first, second = np.pad(partials, ((0, 0), (0, 2 - partials.shape[1]))).T
        return np.c_[first * (1 - second), second]

    by_lag, root = np.zeros((2, r + 1, r + 1)), np.eye(r + 1)
    by_lag[0, r, r] = np.exp(-1 / 240)
    root[r, r] = np.sqrt(1 - by_lag[0, r, r] ** 2)
    if "factor_pacf" in x:
        by_lag[:, range(r), range(r)] = from_partials(x["factor_pacf"]).T
    if "var_coefficients" in x:
        by_lag[: structure.lags, :r, :r] = np.hsplit(x["var_coefficients"], structure.lags)
    if "shock_covariance" in x:
        root[:r, :r] = np.linalg.cholesky(x["shock_covariance"])
    partials = x.get("noise_pacf", np.zeros((n, 2))) * [[1, name != "gdp"] for name in series]
    offsets = x.get("mean_shift", np.zeros(n))[None]
    if exog := structure.exog:
        change = x["exog_effects"] - exog.exog_effects / structure.scale[:, None]
        offsets = offsets + exog.path(structure.panel, PERIODS, change)
    system = system_of(
        loadings, offsets=offsets, noise_ar=from_partials(partials),
        noise_variance=x["noise_sd"] ** 2, coefficients=np.hstack(by_lag), shock_root=root,
    )  # fmt: skip
    if "noise_slopes" in x:
        slopes = table(draw, "noise_slopes", series, series)
        sd = np.sqrt(
            x["noise_sd"] ** 2
            + 0.005 * slopes.any(axis=1) * np.nanmean(structure.values() ** 2, axis=0)
        )
        system = system.changed(
            noise_variance=sd**2, noise_links=(slopes * sd / sd[:, None])[*structure.pairs.T]
        )
    if "shock_volatility_z" not in x:
        return system
    noise, shock = (
        walk(x[f"{name}_volatility_z"] * x[f"{name}_volatility_scale"], PERIODS)
        for name in ("noise", "shock")
    )
    return system.changed(noise_volatility=noise, shock_volatility=np.c_[shock, np.zeros(PERIODS)])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesdfm.FitWarning", "ignore::bayesdfm.DataWarning")
@pytest.mark.parametrize("pair", CASES)
def test_a_pair_of_options(pair, tmp_path):
    if pair in REFUSED:
        with pytest.raises((bd.SpecificationError, TypeError), match=REFUSED[pair]):
            fitted(pair)
        return
    fitted(pair).save(tmp_path / "fit.nc")
    fit = bd.load(tmp_path / "fit.nc")
    assert np.isfinite(fit.forecast(1).mean.iloc[-1, :6]).all()
    if not {"jumps", "fat tails"} & set(pair):
        structure, draw = state_of(fit).structure, fit.idata["posterior"].isel(chain=0, draw=0)
        system = by_hand(getattr(draw, "dataset", draw), structure)
        expected = dense.varying(structure.values(), system, structure.panel.sums, structure.pairs)[
            0
        ]
        assert state_of(fit).log_densities()[0].sum() == pytest.approx(expected, abs=1e-6)
