"""Effective draws per second beside pymc-extras. Run it with `make benchmark-peer`.

Both sample one factor with a VAR(2) on 100 months of the four US coincident series, with the same
priors and two chains of 200 + 300 draws. Compiling is not timed.
"""

import time
import warnings

import arviz
import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt
from pymc_extras.statespace.filters.kalman_filter import StandardFilter

import bayesdfm as bd
from benchmarks.timing import print_table

SIZES = {"draws": 300, "tune": 200, "chains": 2, "seed": 1}
NAMES = ["loadings", "noise_sd", "shock_sd", "var_coefficients"]


def peer(values):
    with pm.Model() as model:
        others = pm.Normal("loadings", 0, 1, shape=3, initval=np.ones(3))
        noise = pm.InverseGamma("noise_sd", 2, 0.5, shape=4)
        shock = pm.Gamma("shock_sd", 3, 4) ** 2
        ar = pm.StudentT("var_coefficients", nu=4, mu=[0.5, 0], sigma=[0.4, 0.2])
        transition, impact = pt.stack([ar, np.array([1.0, 0])]), np.eye(2, 1)
        design = pt.concatenate([np.ones(1), others])[:, None] * impact.T
        initial = pt.linalg.solve_discrete_lyapunov(transition, shock * (impact @ impact.T))
        system = [
            values, np.zeros(2), initial, np.zeros(2), np.zeros(4), transition, design, impact,
            pt.diag(noise**2), shock * np.eye(1),
        ]  # fmt: skip
        graph = StandardFilter(cov_jitter=0.0).build_graph(*map(pt.as_tensor, system))
        pm.Potential("likelihood", pt.switch(abs(ar[0]) + ar[1] < 1, graph[-1].sum(), -np.inf))
    compiled = nutpie.compile_pymc_model(model)
    return lambda: nutpie.sample(compiled, progress_bar=False, **SIZES)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    data = bd.datasets.us_coincident().loc["1975":].iloc[:100]
    data = (data - data.mean()) / data.std()
    model = bd.BayesianDFM(lags=2, anchors=["PAYEMS"])
    runs = {"bayesdfm": lambda: model.fit(data, progress=False, **SIZES).idata}
    runs["bayesdfm"]()
    runs["pymc-extras"], rows = peer(data.to_numpy()), []
    for name, run in runs.items():
        start = time.perf_counter()
        trace = run()
        seconds, sizes = time.perf_counter() - start, arviz.ess(trace, var_names=NAMES)
        least = min(float(sizes[x].min()) for x in NAMES)
        rows.append(
            {
                "": name,
                "Seconds": f"{seconds:.1f}",
                "Least bulk ESS": f"{least:.0f}",
                "Per second": f"{least / seconds:.1f}",
            }
        )
    print_table(rows)
