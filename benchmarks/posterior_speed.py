"""The whole FRED-MD posterior beside statsmodels' point estimate, with warm compile caches."""

import time
import warnings

import bayesdfm as bd
from benchmarks.timing import print_table
from tests.peers import statsmodels_model
from tests.real_panels import fred_md


def seconds(function):
    start = time.perf_counter()
    return function(), time.perf_counter() - start


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    data, model = fred_md(), bd.BayesianDFM(4, lags=2)
    model.fit(data, draws=4, tune=10, chains=1, seed=0, progress=False)
    fit, ours = seconds(lambda: model.fit(data, seed=1, progress=False))
    rough = seconds(lambda: model.fit_laplace(data, seed=1))[1]
    theirs = seconds(lambda: statsmodels_model(data, n_factors=4, lags=2).fit(disp=False))[1]
    times = {f"fit ({fit.diagnostics})": ours, "fit_laplace": rough, "statsmodels' EM": theirs}
    print_table(
        [{"": k, "Seconds": f"{x:.1f}", "Ratio": f"{x / theirs:.2f}"} for k, x in times.items()]
    )
