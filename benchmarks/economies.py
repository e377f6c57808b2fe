"""Recession dating in six economies: `python -m benchmarks.economies defaults held_out`."""

import itertools
import sys
import warnings
from functools import cache
from unittest.mock import patch

import numpy as np
import pandas as pd

import bayesdfm as bd
from bayesdfm.core import dating
from bayesdfm.models.switching.cycle import calibration, priors
from benchmarks.timing import print_table
from tests.real_panels import ECONOMIES, REFERENCE_DATA, economy

MODEL, SEEDS = bd.MarkovSwitchingDFM(), (1, 2, 3)
FALLS, EXPANSIONS = (2.6, 2.9, 3.2, 3.5), (0.08, 0.16, 0.24)
load = cache(lambda name: economy(REFERENCE_DATA, name))


def fit(method, name, gdp, **arguments):
    monthly, quarterly, _ = load(name)
    return method(monthly, quarterly=quarterly if gdp else None, **arguments)


def truth(result, name):
    return dating.reference_indicator(load(name)[2], result.data.index)


def skill(result, name):
    """One less the Brier score over that of always giving the sample's share of recession."""
    return 1 - result.score(load(name)[2]).brier / truth(result, name).var(ddof=0)


def found(result, name):
    spells, probability = (
        dating.runs(truth(result, name).to_numpy()),
        result.recession_probability(),
    )
    return f"{sum(probability.iloc[a:b].max() > 0.5 for a, b in spells)} of {len(spells)}"


def row(label, values):
    cells = {name: f"{x:.2f}" for name, x in zip(ECONOMIES, values, strict=True)}
    return {"": label, **cells, "Mean": f"{np.mean(values):.3f}"}


def defaults():
    rows, checks = [], []
    for gdp, label in [(False, ""), (True, ", with GDP")]:
        skills, counts = [], {}
        for name, seed in itertools.product(ECONOMIES, SEEDS):
            result = fit(MODEL.fit, name, gdp, seed=seed, thin=1, progress=False)
            skills.append(skill(result, name))
            counts[name] = found(result, name)
            checks.append(vars(result.diagnostics) | {"warnings": len(result.warnings)})
        rows.append(row(f"Posterior, worst seed{label}", np.reshape(skills, (-1, 3)).min(axis=1)))
        rows.append({"": "Its recessions above 0.5", **counts, "Mean": ""})
        textbook = bd.MarkovSwitchingDFM(variant="textbook")
        for title, method in [("`fit_ml`", MODEL.fit_ml), ("Textbook `fit_ml`", textbook.fit_ml)]:
            results = {name: fit(method, name, gdp) for name in ECONOMIES}
            rows.append(row(title + label, [skill(x, name) for name, x in results.items()]))
            shares = [x.recession_probability().mean() for x in results.values()]
            print(f"{title}{label}: shares of recession", np.round(shares, 2), flush=True)
    print_table(rows)
    print(pd.DataFrame(checks).agg(["min", "max"]))


def held_out():
    """Choose the two figures that set a recession's size on five economies, and score the sixth."""
    skills, us = {}, {}
    for fall, expansion in itertools.product(FALLS, EXPANSIONS):
        with patch.object(calibration, "FALL", fall), patch.object(priors, "EXPANSION", expansion):
            skills[fall, expansion] = [
                [skill(fit(MODEL.fit_laplace, name, gdp), name) for name in ECONOMIES]
                for gdp in (False, True)
            ]
            result = MODEL.fit_laplace(bd.datasets.us_coincident())
        us[fall, expansion] = result.score(bd.datasets.nber_recessions(), start="1967-06").brier
        print(
            fall,
            expansion,
            np.round(skills[fall, expansion], 2).tolist(),
            f"{us[fall, expansion]:.4f}",
            flush=True,
        )
    rows = []
    for label, limit in [("Held out", 1), ("Held out, US Brier at most 0.014", 0.014)]:
        table = np.array([x for key, x in skills.items() if us[key] <= limit])
        best = [
            np.delete(table, i, axis=2).mean(axis=(1, 2)).argmax() for i in range(len(ECONOMIES))
        ]
        for k, suffix in enumerate(["", ", with GDP"]):
            rows.append(row(label + suffix, table[best, k, range(len(ECONOMIES))]))
    print_table(rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bd.FitWarning)
    for name in sys.argv[1:]:
        {"defaults": defaults, "held_out": held_out}[name]()
