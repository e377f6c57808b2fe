"""Extending a run, and giving up on one."""

from dataclasses import replace

import arviz
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from scipy import signal

import bayesdfm as bd
from bayesdfm.core.diagnosis import diagnose, separate_chains
from bayesdfm.core.progress import reporting
from bayesdfm.sampling import nuts
from bayesdfm.sampling.options import Sampler
from tests.simulated import factor_panel, monthly


def sampled(model, rivals=(), cores=None, target_accept=0.8, thin=None):
    with reporting(True) as line:
        sampler = Sampler(500, 200, 4, cores, target_accept, True, thin)
        return nuts.sample(model, sampler, 1, lambda x: x, rivals, 24, line)


@pytest.fixture
def runs(monkeypatch):
    """The starts and the draws of each run."""
    seen, real = [], nuts.run_chains

    def recorded(density, plan, starts, *rest):
        seen.append((starts, real(density, plan, starts, *rest)))
        return seen[-1][1]

    monkeypatch.setattr(nuts, "run_chains", recorded)
    return seen


def test_a_short_run_goes_on_from_its_last_draws_and_says_why(runs, capsys):
    with pm.Model() as model:  # a shallow valley, which chains cross now and then
        x = pm.Flat("x", initval=1.0)
        pm.Potential("density", -2.5 * (x**2 - 1) ** 2)
    draws = sampled(model)
    thin, first = draws.chains.sample_stats.attrs["thin"], runs[0][1][0].points
    assert (draws.faults(), draws.size) == ([], 2000)
    assert thin > 1
    np.testing.assert_array_equal(runs[1][0], first[:, -1])
    kept = first[:, thin - 1 :: thin, 0]
    np.testing.assert_array_equal(draws.posterior["x"][:, : kept.shape[1]], kept)
    assert (draws.posterior["x"] > 0).mean() == pytest.approx(0.5, abs=0.08)
    said = capsys.readouterr().err
    assert "below 400. Extending the run to" in said
    assert " s more." in said
    xr.testing.assert_equal(sampled(model, cores=1).posterior, draws.posterior)
    assert sampled(model, thin=1).faults()


def test_chains_in_different_modes_stop_at_once_and_report_them(runs):
    with pm.Model() as model:
        x = pm.Flat("x", shape=2, initval=[30.0, 0.0])
        pm.Potential(
            "density",
            -0.5 * (abs(x[0]) - 30) ** 2 - 0.5 * x[1] ** 2 + pt.switch(x[0] < 0, 3.0, 0.0),
        )
    draws = sampled(model, [{"x": np.array([-30.0, 0.0])}])
    assert len(runs) == 1
    assert [mode.chains for mode in draws.modes] == [[1, 3], [0, 2]]
    assert [mode.log_density for mode in draws.modes] == pytest.approx([2, -1], abs=0.2)
    (fault,) = draws.faults()
    assert "2 different modes, so more draws will not help" in fault
    assert f"{draws.modes[0].log_density:.1f} in chains [1, 3]" in fault


def as_posterior(x):
    return xr.Dataset({"x": (("chain", "draw", "entry"), x)})


def test_chains_that_only_wander_are_not_taken_for_modes():
    shocks = np.random.default_rng(0).normal(size=(50, 4, 1000, 30))
    for x in shocks:
        assert separate_chains(as_posterior(signal.lfilter([1], [1, -0.999], x, axis=1))) == [
            [0, 1, 2, 3]
        ]
    shifted = shocks[0] + np.array([0, 0, 1, 0])[:, None, None]  # by one sd in each of 30 entries
    assert separate_chains(as_posterior(shifted)) == [[0, 1, 3], [2]]


@pytest.mark.parametrize(("root", "draws"), [(-0.5, 1000), (0.3, 501), (0.95, 1000), (0.0, 8)])
def test_the_diagnostics_are_those_of_arviz(root, draws):
    x = signal.lfilter(
        [1], [1, -root], np.random.default_rng(0).standard_t(4, (4, draws, 5)), axis=1
    )
    x[:, 1::7] = x[:, :-1:7]  # a sampler may stay where it is
    statistics = xr.Dataset({"diverging": (("chain", "draw"), np.zeros((4, draws), bool))})
    for each in (as_posterior(x[..., [k]]) for k in range(5)):
        found = diagnose(each, statistics)
        sizes = arviz.ess(each, method="bulk"), arviz.ess(each, method="tail", prob=(0.05, 0.95))
        assert found.max_rhat == pytest.approx(arviz.rhat(each)["x"].item())
        assert found.min_ess == pytest.approx(min(size["x"].item() for size in sizes))


def test_a_peak_as_high_as_the_usual_one_gets_chains_and_is_reported():
    """Two groups of series, one the other in reverse, compete for one factor."""
    first = factor_panel(0, periods=120, n=10, ar=(0.0,))[0].to_numpy()
    data = monthly(np.hstack([first, 1.3 * first[::-1]]))  # the larger is the first component
    model = bd.BayesianDFM(1, standardize=False)
    with pytest.warns(bd.FitWarning, match="different modes|fit about as well"):
        model.fit(data, seed=1, progress=False)
    usual = replace(model, peaks="ignore").fit(data, seed=1, progress=False)
    assert (usual.converged, usual.warnings) == (True, ())
    assert usual.modes["chains"].tolist() == [[0, 1, 2, 3]]


def test_a_higher_peak_is_warned_of_and_can_be_sampled():
    """Five nearly equal series explain less variance than twenty loose ones, and fit better."""
    rng = np.random.default_rng(0)
    loose, tight = (
        rng.normal(size=(150, 1)) + sd * rng.normal(size=(150, n))
        for n, sd in [(20, 1.2), (5, 0.2)]
    )
    data = monthly(np.hstack([loose, tight]))
    with pytest.warns(bd.FitWarning, match=r"log-likelihood \d+ higher.*peaks='highest'"):
        usual = bd.BayesianDFM(1).fit_laplace(data, draws=50, seed=1)
    highest = bd.BayesianDFM(1, peaks="highest").fit_laplace(data, draws=50, seed=1)
    assert highest.warnings == ()
    assert (
        highest.variance_explained.iloc[20:].min()
        > 0.9
        > 0.1
        > usual.variance_explained.iloc[20:].max()
    )
    assert (
        highest.log_densities().sum("time").mean() > usual.log_densities().sum("time").mean() + 100
    )


def test_a_chain_that_cannot_start_gives_one_clear_error():
    with pm.Model() as model:  # nutpie refuses a point without a slope
        pm.Potential("density", 0 * pm.Flat("x"))
    with pytest.raises(bd.SpecificationError, match="Sampling failed; check the priors"):
        sampled(model)
