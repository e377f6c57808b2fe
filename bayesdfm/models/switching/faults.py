"""Whether the regimes look like a business cycle."""

import re

import numpy as np
import pandas as pd
from scipy import stats

from bayesdfm.core import dating
from bayesdfm.data.calendar.periods import periods_per_year
from bayesdfm.data.panel import Panel
from bayesdfm.models.adjusting.tail import BOUND, ordinary_moments
from bayesdfm.models.switching.structure import RegimeStructure

_LEAST_EVIDENCE = 5.0  # most simulated panels without regimes give less
_FEWEST_YEARS = 8
_NOMINAL = re.compile(
    r"cpi|ppi|cusr|wps|hicp|price|inflat|deflator|interest|yield|irt$|^gs\d|^tb\d", re.IGNORECASE
)


def cycle_faults(
    probabilities: pd.DataFrame, recession: pd.Series, evidence: float | None
) -> list[str]:
    """Say in which ways they do not. The textbook model has no `evidence`, and other advice."""
    if empty := [name for name, highest in probabilities.max().items() if highest < 0.8]:
        advice = "its probability never reaches 0.8. The data may have fewer regimes than the model"
        return [f"Regime '{name}' is empty: {advice}." for name in empty]
    common, rare = ("local_mean_years", "outlier_threshold and lags")
    if evidence is not None:
        common, rare = "trend", "that the series move with the cycle, and procyclical"
    faults = _misfits(recession, common, rare)
    if evidence is not None and evidence < _LEAST_EVIDENCE:
        faults.append(
            f"they add only {evidence:.1f} to the log-likelihood, so they come mostly from the "
            "priors. The sample may hold no recession, or the series may be too noisy"
        )
    return [f"The regimes do not look like a business cycle: {fault}." for fault in faults]


def distance_from_cycle(recession: pd.Series) -> int:
    """Return 0 for a business cycle, 2 if recession is the usual state, and otherwise 1."""
    return bool(_misfits(recession)) + int(recession.mean() > 0.5)


def _misfits(recession: pd.Series, common: str = "", rare: str = "") -> list[str]:
    years = len(recession) / periods_per_year(recession.index)
    share, count, faults = recession.mean(), len(dating.turning_points(recession)), []
    if share > 0.4:
        faults.append(
            f"recessions take up {share:.0%} of the sample. The model may have found a change in "
            f"trend or volatility, or booms: check {common} and procyclical"
        )
    if share < 0.03 or count < years // 20:
        faults.append(
            f"recessions take up {share:.1%} of {years:.0f} years, in {count} dated spells. The "
            f"model may have found a few extreme periods: check {rare}"
        )
    if len(dating.runs((recession > 0.5).to_numpy())) > 2 + years / 2:
        faults.append("a recession begins more often than every second year")
    return faults


def output_column(panel: Panel) -> int | None:
    """Find GDP's growth: the only slower rate of growth, or else the first with that name."""
    rates = [x.column for x in panel.aggregated if x.how == "growth" and x.anchor is not None]
    named = [i for i in rates if "gdp" in str(panel.columns[i]).lower()]
    return next(iter(rates if len(rates) == 1 else named), None)


def sample_faults(structure: RegimeStructure, recession: pd.Series) -> list[str]:
    """Say if recessions are dated in a few years, or where GDP grows."""
    panel, years = structure.panel, len(recession) / structure.panel.per_year
    if dating.turning_points(recession).empty:
        return []
    if years < _FEWEST_YEARS:
        return [
            f"The sample has only {years:.1f} years, too few to tell a recession from the end of a "
            "boom. Fit a longer one."
        ]
    if (i := output_column(panel)) is None or (gdp := panel.values[:, i])[~np.isnan(gdp)].size < 8:
        return []
    (mean,), (scale,) = ordinary_moments(gdp[:, None])
    shares = panel.added_up(i, recession.to_numpy(), held=True) / panel.totals[i] * ~np.isnan(gdp)
    bounded = np.nan_to_num(gdp).clip(mean - BOUND * scale, mean + BOUND * scale)
    if shares.sum() < 2 or (growth := shares @ bounded / shares.sum()) <= max(mean / 3, 0):
        return []
    return [
        f"The regimes do not look like a business cycle: '{panel.columns[i]}' grows by "
        f"{growth:.2f} a period in their recessions, and by {mean:.2f} overall. They may be "
        "slowdowns, or follow prices or rates."
    ]


def sign_faults(structure: RegimeStructure, loadings: np.ndarray) -> list[str]:
    """Say if the series, with the signs of their loadings (n,), seem to rise in recessions.

    Quantities grow on average, and fall sharply. Rates, such as unemployment, do neither.
    """
    signs, scaled = np.sign(loadings) * structure.series_weights(), structure.values()
    growing = (structure.mean > 0.1 * structure.scale)[signs > 0]
    window = max(1, round(structure.panel.per_year))
    slow = pd.Series(np.nan_to_num(scaled).clip(-BOUND, BOUND) @ signs).rolling(window).mean()
    least = 0.5 * (len(signs) >= 10)  # among many series, the majority's sign is evidence too
    if growing.any() or not stats.skew(slow.dropna()) > least:
        return []
    return [
        "The sign of the cycle is in doubt: these series do not grow, and rise more sharply than "
        "they fall, as unemployment does. If they rise in recessions, name one as countercyclical; "
        "if they fall, as procyclical."
    ]


def nominal_faults(structure: RegimeStructure) -> list[str]:
    """Say if the series that count are mostly, by their names, prices or interest rates."""
    names, weights = structure.panel.columns, structure.series_weights()
    nominal = np.array([bool(_NOMINAL.search(str(x))) for x in names])
    if weights @ nominal <= weights.sum() / 2:
        return []
    return [
        "The regimes seem to follow prices or interest rates, such as "
        f"'{names[int(np.argmax(weights * nominal))]}'. Give GDP as quarterly, or name a measure "
        "of activity as procyclical."
    ]


def volatility_faults(factor: np.ndarray, recession: pd.Series) -> list[str]:
    """Say if the regimes differ in the variance of the factor (T,) more than in its mean."""
    weights = np.array([recession, 1 - recession]).clip(1e-12)
    means = weights @ factor / weights.sum(axis=1)
    sd = np.sqrt((weights * (factor - means[:, None]) ** 2).sum(axis=1) / weights.sum(axis=1))
    if sd[0] < 1.5 * sd[1] or means[1] - means[0] > sd[0]:
        return []
    return [
        f"The regimes follow volatility more than growth: the factor is {sd[0] / sd[1]:.1f} times "
        "as volatile in recession, where it is often above its mean. Drop switching_variance."
    ]
