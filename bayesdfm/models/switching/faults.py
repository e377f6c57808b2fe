"""Whether the regimes look like a business cycle."""

import pandas as pd

from bayesdfm.core import dating
from bayesdfm.data.calendar.periods import periods_per_year

_LEAST_EVIDENCE = 5.0  # most simulated panels without regimes give less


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
