"""A part with a state of its own, in one file: the example of docs/architecture.md."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest
from scipy import linalg, signal, stats

import bayesdfm as bd
from bayesdfm.core.parameters import Parameter, around, prior
from bayesdfm.core.results.figures import paths_figure
from bayesdfm.models.linear.parts.base import Output, Part, Stage
from bayesdfm.models.linear.parts.states import with_states
from tests.simulated import factor_panel


@dataclass(frozen=True, eq=False)
class Cycle(Part):
    """Harvey's (1989) stochastic cycle, of unit variance, in one series."""

    key = "cycle"
    stage = Stage.STATES
    states = 2

    cycle_series: int
    cycle_periods: float

    def parameters(self, structure, start):
        return {
            "cycle_sd": Parameter((), around(0.5), 0.5),
            "cycle_damping": Parameter((), prior("Beta", alpha=10.0, beta=1.5), 0.9),
        }

    def apply(self, structure, system, at):
        angle, damping = 2 * np.pi / self.cycle_periods, at.named["cycle_damping"]
        turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        own = np.outer(np.eye(len(structure.mean))[self.cycle_series], [1, 0])
        return with_states(
            self, structure, system, at, loadings=at.named["cycle_sd"] * own,
            transition=damping * turn, shock_root=(1 - damping**2) ** 0.5 * np.eye(2),
        )  # fmt: skip

    def outputs(self, engine):
        label = partial(engine.structure.by_period, "cycle")
        return {"cycle": Output(label, lambda: [engine.state_draws(self)[..., 0]])}

    def figures(self, fit):
        return {"cycle": partial(paths_figure, fit, "cycle", True)}


@dataclass(frozen=True)
class CycleDFM(bd.BayesianDFM):
    def _parts(self, panel):
        return [*super()._parts(panel), Cycle(cycle_series=0, cycle_periods=12.0)]


def with_a_cycle(periods):
    data, rng = factor_panel(0, periods, n=5, ar=(0.6,), noise_sd=0.5)[0], np.random.default_rng(0)
    shocks = rng.normal(size=periods) + 1j * rng.normal(size=periods)
    cycle = signal.lfilter([0.4], [1, -0.95 * np.exp(2j * np.pi / 12)], shocks).real
    return data.assign(x0=data["x0"] + cycle), cycle


@pytest.mark.parametrize("trend", [False, ["x1"]])
def test_its_likelihood_is_the_dense_gaussian_s(trend):
    data, lags = with_a_cycle(40)[0], np.arange(40)
    fit = CycleDFM(standardize=False, trend=trend).fit_laplace(data, draws=2, seed=0)
    x = {name: y.to_numpy()[0, 0] for name, y in fit.idata["posterior"].items()}
    root, first, second = x["var_coefficients"].item(), *np.eye(5)[:2]
    parts = [
        (x["shock_sd"] ** 2 / (1 - root**2) * root**lags, np.outer(x["loadings"], x["loadings"])),
        (
            x["cycle_damping"] ** lags * np.cos(2 * np.pi * lags / 12),
            np.diag(first) * x["cycle_sd"] ** 2,
        ),
        (np.exp(-lags / 240), np.diag(second) * x.get("trend_sd", 0) ** 2),
        (lags == 0, np.diag(x["noise_sd"] ** 2)),
    ]
    covariance = sum(np.kron(linalg.toeplitz(over_time), across) for over_time, across in parts)
    expected = stats.multivariate_normal(cov=covariance).logpdf(data.to_numpy().ravel())
    assert fit.log_densities()[0].sum() == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("more", [{}, {"fat_tails": True}])
def test_it_is_estimated_saved_forecast_and_drawn(more, tmp_path):
    data, cycle = with_a_cycle(240)
    CycleDFM(**more).fit_laplace(data, draws=100, seed=0).save(tmp_path / "fit.nc")
    fit = bd.load(tmp_path / "fit.nc")
    assert np.corrcoef(fit.cycle, cycle)[0, 1] > 0.9
    assert np.less(*fit.interval("cycle")).all()
    ahead = fit.forecast(24).mean["x0"].iloc[-24:]
    assert np.corrcoef(ahead[6:18], ahead[12:])[0, 1] < -0.8  # half a cycle apart
    assert fit.plot("cycle").axes
