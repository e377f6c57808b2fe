import numpy as np
import pandas as pd
import pytest

import bayesdfm as bd
from bayesdfm.core.results.base import state_of
from bayesdfm.data.checks.usable import as_panel
from tests import dense
from tests.graphs import at_random_point, standardised, system_of, walk
from tests.simulated import factor_panel

DATA = factor_panel(0, periods=20, n=13, missing=0.1)[0]
LEVELS = pd.DataFrame(
    {"region": [*"AAAAAABBBBBB", "none"], "country": [*"aaabbbcccddd", "none"]}, DATA.columns
)


@pytest.mark.parametrize("structure", ["nested", "additive"])
def test_the_graph_is_the_dense_gaussian(structure):
    counts = {"global": 2} if structure == "nested" else {"region": 2}
    model = bd.HierarchicalDFM(
        LEVELS, structure=structure, n_factors=counts, lags=2, idiosyncratic="ar1",
        stochastic_volatility="factors", volatility="cosines", pooling=structure == "nested",
    ).build(DATA)  # fmt: skip
    named, value = at_random_point(model)
    names = list(model.coords["factor"])
    direct, links = pd.DataFrame(0.0, DATA.columns, names), pd.DataFrame(0.0, names, names)
    for table, name, dim in [(direct, "loadings", "loading"), (links, "factor_loadings", "link")]:
        for label, x in zip(model.coords.get(dim, []), named.get(name, []), strict=True):
            table.loc[*label.split(", ")] = x
    if structure == "nested":
        assert list(direct.columns[direct.loc["x4"] != 0]) == ["b"]
        assert list(links.columns[links.loc["b"] != 0]) == ["A"]
    else:
        assert (direct.loc[:"x5", "A_2"] == 0).sum() == 1
        assert list(direct.columns[direct.loc["x12"] != 0]) == ["global"]
    first, second = named["factor_pacf"].T
    parameters = system_of(
        (direct.to_numpy() @ np.linalg.inv(np.eye(len(names)) - links))[None],
        noise_ar=named["noise_ar"][:, None],
        noise_variance=named["noise_sd"] ** 2,
        coefficients=np.hstack([np.diag(first * (1 - second)), np.diag(second)]),
        shock_root=np.eye(len(names)),
        shock_volatility=walk(named["shock_volatility_z"] * named["shock_volatility_scale"], 20),
    )
    assert value == pytest.approx(dense.varying(standardised(DATA), parameters)[0], abs=1e-7)


def check_recovery(fit, model, truth):
    shares = fit.variance_decomposition
    np.testing.assert_allclose(shares.sum(axis=1), 1)
    assert (shares - truth.truth["variance_decomposition"]).abs().mean(axis=None) < 0.05
    assert (fit.factors.corrwith(truth.factors.set_axis(fit.factors.columns, axis=1)) > 0.8).all()
    lower, upper = fit.interval("group_variance_decomposition")
    assert ((lower < fit.group_variance_decomposition) & (lower < upper)).all(axis=None)
    np.testing.assert_allclose(
        fit.group_variance_decomposition.loc["G2"], shares.iloc[10:20].mean()
    )
    assert bd.compare(fit, model.fit_em(truth.data)).trace_r2 > 0.98
    rebuilt = fit.factors @ fit.loadings.T * truth.data.std() + truth.data.mean()
    np.testing.assert_allclose(rebuilt, fit.common_component, atol=0.1)


@pytest.mark.parametrize("structure", ["nested", "additive"])
def test_shares_are_recovered_at_the_mode(structure):
    truth = bd.simulate.hierarchical(structure, n_periods=400, seed=1)
    model = bd.HierarchicalDFM(truth.truth["groups"], structure=structure)
    fit = model.fit_laplace(truth.data, draws=200, seed=0)
    check_recovery(fit, model, truth)
    assert hasattr(fit, "factor_loadings") == (structure == "nested")
    assert len(fit.plot().axes) == 5
    assert fit.plot("variance_decomposition").axes


@pytest.mark.slow
def test_shares_are_recovered_by_sampling():
    truth = bd.simulate.hierarchical(n_periods=400, seed=2)
    model = bd.HierarchicalDFM(truth.truth["groups"])
    fit = model.fit(truth.data, draws=500, seed=0, progress=False)
    assert fit.converged
    check_recovery(fit, model, truth)


def test_mirrored_draws_get_one_sign():
    truth = bd.simulate.hierarchical(n_groups=3, group_size=4, seed=0)
    model = bd.HierarchicalDFM(truth.truth["groups"])
    fit = model.fit_laplace(truth.data, draws=10, seed=0)
    draws = state_of(fit).draws.posterior
    mirrored = draws.copy(deep=True)
    for name, entries in [("loadings", slice(4)), ("loading_mean", 0), ("factor_loadings", 0)]:
        mirrored[name].values[:, :4, entries] *= -1  # the first group's factor
    mirrored["factor_loadings"].values[:, 2:6] *= -1  # the global factor
    assert model._prepare(as_panel(truth.data), None).relabel(mirrored).equals(draws)


REGIONS = LEVELS["region"]


@pytest.mark.parametrize(
    ("groups", "options", "message"),
    [
        (REGIONS.drop("x3"), {}, "Series 'x3' is not in groups"),
        (REGIONS.rename({"x3": "x33"}), {}, "groups names 'x33', which the data lack"),
        (REGIONS.replace("none", "C"), {}, "Group 'C' is too small"),
        (REGIONS, {"n_factors": {"region": 6}}, "Group 'A' is too small"),
        (REGIONS, {"n_factors": {"regions": 2}}, "Did you mean 'region'"),
        (REGIONS.replace(["B", "none"], "A"), {}, "Group 'A' has the same series as 'global'"),
        (LEVELS.replace("c", "b"), {}, "Group 'b' lies in both 'A', 'B'"),
        (["A"] * 13, {}, "groups must be a Series"),
    ],
)
def test_faults_in_the_groups_are_named(groups, options, message):
    with pytest.raises(ValueError, match=message):
        bd.HierarchicalDFM(groups, **options).build(DATA)


def test_a_blank_group_is_named():
    with pytest.warns(bd.DataWarning, match="Series 'x12' has no group"):
        bd.HierarchicalDFM(REGIONS.replace("none", None)).build(DATA)
