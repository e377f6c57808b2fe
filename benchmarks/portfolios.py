"""Minimum-variance portfolios of 49 industries, from 60-month windows and held for a month."""

import warnings

import numpy as np
import pandas as pd
from sklearn.covariance import ledoit_wolf

import bayesdfm as bd
from benchmarks.timing import print_table
from tests.real_panels import REFERENCE_DATA, industries

ESTIMATORS = {
    "POET": bd.poet,
    "POET, three factors": lambda x: bd.poet(x, n_factors=3),
    "Bai and Liao, three factors": lambda x: bd.poet(x, n_factors=3, method="bai-liao"),
    "Ledoit-Wolf": lambda x: ledoit_wolf(x)[0],
    "Sample covariance": pd.DataFrame.cov,
    "Equal weights": lambda x: np.eye(x.shape[1]),
}


def held(returns, estimator, step=1):
    """Return the portfolio's return in each month after the first window."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bd.FitWarning)
        weights = [
            bd.minimum_variance(estimator(returns.iloc[t - 60 : t]))
            for t in range(60, len(returns), step)
        ]
    return (np.repeat(weights, step, axis=0)[: len(returns) - 60] * returns.iloc[60:]).sum(axis=1)


if __name__ == "__main__":
    returns = industries(REFERENCE_DATA)
    print_table(
        [
            {"Covariance": name, "Annualised sd, %": f"{held(returns, x).std() * 12**0.5:.2f}"}
            for name, x in ESTIMATORS.items()
        ]
    )
