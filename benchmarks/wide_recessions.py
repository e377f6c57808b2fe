"""Recessions from wide panels, the year ahead, and dates' intervals. Arguments choose parts."""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd

import bayesdfm as bd
from bayesdfm.core import dating
from benchmarks.timing import print_table, side_by_side
from tests.real_panels import REFERENCE_DATA, WIDE, us_spread, wide_panel
from tests.simulated import business_cycle, dates_covered, plain_cycle

MODEL, NBER = bd.MarkovSwitchingDFM(), bd.datasets.nber_recessions()
SAMPLER = {"seed": 1, "progress": False}


def skill(probability, reference):
    truth = dating.reference_indicator(reference, probability.index).dropna()
    return 1 - ((probability - truth) ** 2).mean() / truth.var(ddof=0)


def cell(fit, reference):
    marks = " (warns)" * bool(fit.warnings) + " (not converged)" * (not fit.converged)
    return f"{skill(fit.recession_probability(), reference):.2f}{marks}"


def panels():
    """Skill of smoothed probabilities; then of filtered ones, with GDP two months late."""
    us = bd.datasets.fred_md().loc["1967":], bd.datasets.us_gdp().loc["1967":], NBER
    cases = {"FRED-MD from 1967": us} | {x: wide_panel(REFERENCE_DATA, x) for x in WIDE}
    for name, (data, gdp, dates) in cases.items():
        fit = MODEL.fit(data, quarterly=gdp, **SAMPLER)
        yield {
            "Panel": name,
            "With GDP": cell(fit, dates),
            "Without": cell(MODEL.fit(data, **SAMPLER), dates),
            "Filtered": f"{skill(filtered(data, gdp), dates):.2f}",
            "GDP alone": f"{skill(alone(data.index, gdp), dates):.2f}",
        }


def filtered(data, quarterly):
    """Each month's probability from the data through it, at the whole sample's parameters."""
    fit, (name,) = MODEL.fit_laplace(data, quarterly=quarterly, draws=20), quarterly.columns
    known, out = fit.data, fit.recession_probability()
    for t in range(len(known)):
        vintage = known.copy()
        vintage.iloc[t + 1 :] = np.nan
        vintage.loc[known.index[t] - 1 :, name] = np.nan
        state = fit._state.on(fit._panel.holding(vintage.to_numpy()))
        out.iloc[t] = state.recession_draws("filtered")[:, t].mean()
    return out


def alone(months, gdp):
    """The same model of GDP alone, carried from the last quarter released to each month's."""
    fit = MODEL.fit_laplace(gdp, draws=20)
    known, stay = fit.recession_probability("filtered"), 1 - 1 / fit.expected_durations
    last = (months - 1).asfreq("Q") - 1  # which ended at least two months before
    chance, steps = known.reindex(last).fillna(known.mean()).to_numpy(), months.asfreq("Q") - last
    for step in range(max(x.n for x in steps)):
        onward = chance * stay.iloc[0] + (1 - chance) * (1 - stay.iloc[1])
        chance = np.where([x.n > step for x in steps], onward, chance)
    return pd.Series(chance, months)


def speed():
    """Seconds for a posterior."""
    four, every = bd.datasets.us_coincident().loc["1967":], bd.datasets.fred_md().loc["1967":]
    fits = {
        "Four series": partial(MODEL.fit, four, **SAMPLER),
        "With the spread": partial(MODEL.fit, four, leading=us_spread(), **SAMPLER),
        "All of FRED-MD": partial(MODEL.fit, every, **SAMPLER),
    }
    yield {name: f"{x:.1f}" for name, x in side_by_side(fits, rounds=3).items()}


def ahead():
    """Brier scores from past data only, at quarterly origins from 1978 to 2024."""
    rows, data = {}, bd.datasets.us_coincident()
    models = {
        "With the spread": partial(MODEL.fit_laplace, draws=50),
        "Without": lambda x, seed: MODEL.fit_laplace(x, draws=50, seed=seed),
    }
    for within, horizons in [(False, [3, 6, 12]), (True, [12])]:
        found = bd.backtest(
            models, data, reference=NBER, start="1978-03", end="2024-12", step=3, horizons=horizons,
            refit_every=4, within=within, leading=us_spread(), n_jobs=2, progress=False,
        )  # fmt: skip
        assert found.failures.empty
        errors = found.forecasts.assign(square=lambda x: (x["mean"] - x["actual"]) ** 2)
        for (name, horizon), x in errors.groupby(["model", "horizon"])["square"].mean().items():
            label = f"{'Within' if within else 'In'} {horizon} months"
            rows.setdefault(name, {"Model": name})[label] = f"{x:.3f}"
    yield from rows.values()


def dates(count=30):
    """How often 90% intervals hold the true peaks and troughs of the recessions that are dated."""
    for name, design in [("White", plain_cycle), ("AR(1)", partial(business_cycle, periods=500))]:
        panels = (design(seed)[:2] for seed in range(count))
        held = np.hstack([dates_covered(MODEL.fit_laplace(x), truth) for x, truth in panels])
        yield {"Noise": name, "Turning points": len(held), "Held": f"{held.mean():.1%}"}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in (panels, speed, ahead, dates):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            print(f"\n{part.__doc__}\n")
            print_table(list(part()))
