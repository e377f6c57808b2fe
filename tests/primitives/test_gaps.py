import numpy as np
from scipy import optimize, stats

from bayesdfm.primitives.components import probabilistic
from bayesdfm.primitives.components.completion import GapModel, complete
from tests import dense
from tests.simulated import factor_panel


def test_a_fill_is_the_gaussian_mean_given_its_own_and_earlier_periods():
    data, _, loadings = factor_panel(0, periods=8, n=5, missing=0.4)
    values, noise, transition = data.to_numpy(), np.linspace(0.3, 1, 5), np.diag([0.8, 0.4])
    done = complete(values, GapModel(loadings, noise, transition, np.zeros(5)))
    for t in range(1, 9):
        states = dense.state_covariance(transition, [np.eye(2) - transition**2] * t, np.eye(2))
        _, means, covariance = dense.condition(
            values[:t], loadings, np.diag(np.tile(noise, t)), states
        )
        gaps = np.isnan(values[t - 1])
        np.testing.assert_allclose(done.filled[t - 1, gaps], (loadings @ means[-1])[gaps])
        cells = (loadings @ covariance[-2:, -2:] @ loadings.T + np.diag(noise)) * np.outer(
            gaps, gaps
        )
        np.testing.assert_allclose(done.doubt(np.eye(5))[t - 1], cells, atol=1e-12)


def test_probabilistic_components_are_at_the_maximum_that_an_optimiser_finds():
    values = factor_panel(1, periods=40, n=5, ar=(0.0,), missing=0.25)[0].to_numpy()
    pull = np.isnan(values).mean(axis=0) / np.nanmean(values**2, axis=0)

    def cost(x):
        covariance, total = (
            np.outer(x[:5], x[:5]) + np.exp(x[10]) * np.eye(5),
            pull @ x[:5] ** 2 / 2,
        )
        for row, seen in zip(values, ~np.isnan(values), strict=True):
            total -= stats.multivariate_normal.logpdf(
                row[seen], x[5:10][seen], covariance[seen][:, seen]
            )
        return total

    found, converged = probabilistic.maximise(
        probabilistic.Cells(values, True), 1, probabilistic.FINE
    )
    ours = np.r_[found.loadings[:, 0], found.mean, np.log(found.noise)]
    assert converged
    np.testing.assert_allclose(optimize.minimize(cost, ours + 0.1).x, ours, atol=1e-4)
