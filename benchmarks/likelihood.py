"""The linear likelihood with its gradient, beside pymc-extras. Run it with `make benchmark-peer`.

Both are PyTensor graphs of the same parameters, compiled by Numba and run on one thread.
"""

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc_extras.statespace.filters.kalman_filter import ConvergentFilter, StandardFilter
from threadpoolctl import threadpool_limits

from bayesdfm.primitives.dynamics.var import companion
from bayesdfm.primitives.statespace.linear import LinearParameters, covariance_loglikelihood
from bayesdfm.primitives.statespace.observations import arrange
from bayesdfm.sampling.ops import loglikelihood
from benchmarks.timing import print_table, side_by_side


def compare(n, periods, r, lags):
    rng, m = np.random.default_rng(0), r * lags
    point = rng.normal(size=(n, r)), rng.uniform(0.5, 1.5, n), np.kron([0.5, 0.2], np.eye(r))
    state, rows = np.zeros(m), []
    for _ in range(periods):
        state = companion(point[2]) @ state + np.eye(m, r) @ rng.normal(size=r)
        rows.append(point[0] @ state[:r] + np.sqrt(point[1]) * rng.normal(size=n))
    values = np.array(rows)

    inputs = loadings, variance, coefficients = [pt.tensor(shape=x.shape) for x in point]
    transition, impact = pt.concatenate([coefficients, np.eye(m - r, m)]), np.eye(m, r)
    shock = pt.as_tensor(impact @ impact.T)
    parameters = LinearParameters(loadings, np.zeros((n, 0)), variance, coefficients, np.eye(r))
    graphs = {
        "bayesdfm": loglikelihood(
            covariance_loglikelihood, arrange(values, n_factors=r, size=m), parameters
        )
    }
    system = [
        values, np.zeros(m), pt.linalg.solve_discrete_lyapunov(transition, shock), np.zeros(m),
        np.zeros(n), transition, loadings @ impact.T, impact, pt.diag(variance), np.eye(r),
    ]  # fmt: skip
    for name, kind in [("default", StandardFilter), ("convergent", ConvergentFilter)]:
        graphs[name] = kind(cov_jitter=0.0).build_graph(*map(pt.as_tensor, system))[-1].sum()

    calls = {}
    for name, graph in graphs.items():
        outputs = [graph, *pytensor.grad(graph, inputs)]
        function = pytensor.function(inputs, outputs, mode="NUMBA", trust_input=True)
        calls[name] = lambda function=function: function(*point)
        # The convergent filter's gradient for the VAR is off by a few percent, so only its value
        # is checked.
        checked = 1 if name == "convergent" else len(outputs)
        for ours, theirs in zip(calls["bayesdfm"]()[:checked], calls[name](), strict=False):
            np.testing.assert_allclose(theirs, ours, atol=1e-7 * np.abs(ours).max(), err_msg=name)
    seconds = side_by_side(calls)
    row = {"series, periods, factors, lags": f"{n}, {periods}, {r}, {lags}"}
    row["bayesdfm"] = f"{1e3 * seconds['bayesdfm']:.3f} ms"
    for name in ("default", "convergent"):
        ratio = seconds[name] / seconds["bayesdfm"]
        row[f"pymc-extras, {name} filter"] = f"{1e3 * seconds[name]:.1f} ms ({ratio:.0f}x)"
    return row


if __name__ == "__main__":
    with threadpool_limits(1):
        print_table(
            [compare(*size) for size in [(4, 700, 1, 2), (20, 400, 2, 2), (120, 780, 4, 2)]]
        )
