import numpy as np
import pandas as pd
import pytest
from scipy import signal

import bayesdfm as bd
from bayesdfm.core.results.base import state_of
from tests.simulated import monthly

PERIODS, GROUP = 200, np.repeat(range(3), 5)


def integrating(seed, structure):
    """Return a panel whose global share rises, its groups, and that share (T,) on average."""
    rng, rise = np.random.default_rng(seed), np.linspace(0.3, 1.3, PERIODS)[:, None]
    u = signal.lfilter([0.75**0.5], [1, -0.5], rng.normal(size=(PERIODS + 50, 4)), axis=0)[50:]
    sizes = rng.uniform(0.7, 1.3, (2, len(GROUP)))
    on_global, on_group = rise * sizes[0], 0.7 * sizes[1]
    if structure == "nested":
        on_group = 0.7 * on_global
    noise = 0.7 * rng.normal(size=(PERIODS, len(GROUP)))
    data = monthly(on_global * u[:, :1] + on_group * u[:, 1 + GROUP] + noise)
    share = on_global**2 / (on_global**2 + on_group**2 + 0.49)
    return data, pd.Series([f"G{x}" for x in GROUP], data.columns), share.mean(axis=1)


@pytest.mark.slow
@pytest.mark.long
def test_it_converges_and_follows_a_global_share_that_moves():
    data, groups, truth = integrating(0, "additive")
    model = bd.HierarchicalDFM(groups, structure="additive", drifting=True)
    fit = model.fit(data, seed=0, progress=False)
    assert fit.converged
    assert not fit.warnings
    name, overall = "group_variance_decomposition_paths", {"group": "all", "level": "global"}
    found = getattr(fit, name).sel(overall).to_numpy()
    assert np.abs(found - truth).mean() < 0.06
    assert found[-20:].mean() - found[:20].mean() > 0.7 * (truth[-20:].mean() - truth[:20].mean())
    lower, upper = (x.sel(overall) for x in fit.interval(name))
    assert ((lower < truth) & (truth < upper)).mean() > 0.7


@pytest.mark.filterwarnings("ignore::bayesdfm.FitWarning")
@pytest.mark.parametrize("structure", ["nested", "additive"])
def test_it_saves_forecasts_and_plots(structure, tmp_path):
    data, groups, _ = integrating(1, structure)
    model = bd.HierarchicalDFM(groups, structure=structure, drifting=list(data)[2:], n_basis=3)
    fit = model.fit_laplace(data.iloc[:60], draws=20, seed=0)
    fit.save(tmp_path / "fit.nc")
    again = bd.load(tmp_path / "fit.nc").update(data.iloc[:62])
    shares, paths = again.variance_decomposition_paths, again.loading_paths
    assert shares.dims == ("time", "series", "level")
    np.testing.assert_allclose(shares[:60], fit.variance_decomposition_paths)
    np.testing.assert_allclose(shares.sum("level"), 1)
    np.testing.assert_allclose(1 - shares.sel(level="idiosyncratic"), again.variance_share_paths)
    np.testing.assert_allclose(fit.loading_paths.mean("time"), fit.loadings, atol=1e-12)
    moving = paths.std("time").to_pandas() > 1e-12
    assert moving.equals((fit.loadings != 0).mul(data.columns.isin(list(data)[2:]), axis=0))
    if structure == "nested":  # the global shock reaches a series only through its group's factor
        (draws,) = state_of(fit).outputs()["variance_decomposition_paths"].draws()
        ratios = draws[..., ::3] / draws[..., 1::3]
        np.testing.assert_allclose(ratios, np.broadcast_to(ratios[:, :1], ratios.shape))
    assert np.less(*again.forecast(3).interval()).iloc[-1].all()
    assert len(again.loading_change("1980-06", "1984-01")) == paths[0].size
    for name in ("variance_decomposition_paths", "group_variance_decomposition_paths"):
        assert again.plot(name).axes


def test_without_drift_there_are_no_paths():
    data, groups, _ = integrating(1, "nested")
    fit = bd.HierarchicalDFM(groups).fit_laplace(data.iloc[:60], draws=5, seed=0)
    assert not hasattr(fit, "loading_paths")
    with pytest.raises(bd.SpecificationError, match="needs a hierarchy with drifting"):
        fit.plot("variance_decomposition_paths")
