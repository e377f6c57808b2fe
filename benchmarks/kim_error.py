"""The error of Kim's filter against exact enumeration of all regime paths.

The samples are nine months around each NBER peak and trough, where the regime is most in doubt,
at the maximum-likelihood parameters of the whole sample.
"""

import warnings

import numpy as np

import bayesdfm as bd
from bayesdfm.core.results.base import state_of
from bayesdfm.primitives.regimes.kim import kim_filter
from bayesdfm.primitives.regimes.kim_gradient import kim_smoother
from bayesdfm.primitives.regimes.switching import arrange_switching, switching_state_space
from benchmarks.timing import print_table
from tests import dense


def errors(name, data, **options):
    fit = bd.MarkovSwitchingDFM(variant="textbook", **options).fit_ml(data)
    structure, (parameters,) = state_of(fit).structure, state_of(fit).filter.sets
    shape = {key: getattr(structure, key) for key in ("lags", "loading_lags", "noise_order")}
    mean, found = structure.switching == "mean", []
    turns = data.index.get_indexer(bd.datasets.nber_recessions().to_numpy().ravel())
    for turn in turns[turns > 3]:
        values = structure.adjusted().values[turn - 4 : turn + 5]
        exact, probabilities, _ = dense.switching(values, parameters, mean)
        model, constant = switching_state_space(
            arrange_switching(values, switching_mean=mean, **shape), parameters
        )
        run = kim_filter(model)
        found.append(
            [
                constant + run.loglikelihoods.sum() - exact,
                np.abs(kim_smoother(model, run).probabilities - probabilities).max(),
            ]
        )
    typical, worst = np.abs(found).mean(axis=0), np.abs(found).max(axis=0)
    return {
        "Model": name,
        "Samples": len(found),
        "Log-likelihood: mean, worst": f"{typical[0]:.4f}, {worst[0]:.4f}",
        "Largest error in a smoothed probability: mean, worst": f"{typical[1]:.4f}, {worst[1]:.4f}",
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", bd.FitWarning)
    data = bd.datasets.us_coincident()
    textbook = {
        "switching": "intercept",
        "lags": 2,
        "idiosyncratic": "ar2",
        "local_mean_years": None,
    }
    print_table(
        [
            errors("Default", data),
            errors("AR(2) factor and noise, to 1994", data[:"1994"], **textbook),
        ]
    )
