"""How often 90% bands hold the true responses, over all series, shocks and horizons to 12."""

import sys
import warnings

import joblib
import numpy as np

import bayesdfm as bd
from benchmarks.timing import print_table
from tests.simulated import structural

FITS = {
    "PCA": lambda data: (bd.PCA(3).fit(data), {"lags": 1}),
    "EM": lambda data: (bd.EM(3).fit(data, progress=False), {}),
    "Bayesian": lambda data: (
        bd.BayesianDFM(3, idiosyncratic="ar1").fit(
            data, draws=100, chains=2, cores=1, seed=0, progress=False
        ),
        {},
    ),
}


def coverage(name, seed):
    shares = {}
    for scheme in ("recursive", "long_run", "signs"):
        data, truth, arguments = structural(seed, scheme)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", bd.FitWarning)
            fit, more = FITS[name](data)
            found = bd.impulse_responses(fit, horizon=12, draws=200, seed=seed, **arguments, **more)
        lower, upper = (x.to_numpy() for x in found.interval())
        free = upper - lower > 1e-10
        shares[scheme] = ((lower <= truth) & (truth <= upper))[free].mean()
    return list(shares.values())


def main(counts):
    rows = []
    for name, count in zip(FITS, counts, strict=False):
        found = np.array(
            joblib.Parallel(2)(joblib.delayed(coverage)(name, k) for k in range(count))
        )
        cells = [f"{x.mean():.1%} ± {x.std() / np.sqrt(count):.1%}" for x in found.T]
        rows.append(
            {
                "Fit": name,
                "Panels": count,
                **dict(zip(["Recursive", "Long-run", "Signs"], cells, strict=True)),
            }
        )
        print(rows[-1], file=sys.stderr)
    print_table(rows)


if __name__ == "__main__":
    main([int(x) for x in sys.argv[1:]] or [100, 40, 30])
