"""From what any release wrote to the keys that today's states have."""

from bayesdfm.core.saving.netcdf import Stored
from bayesdfm.core.structure import factor_names
from bayesdfm.data.calendar.periods import stride_of


def migrate(stored: Stored) -> None:
    """Fill in what files of format 1 may leave unsaid."""
    settings, n = stored.settings, len(stored.panel.columns)
    settings.setdefault("factor_names", factor_names(settings["n_factors"]))
    last = range(n - len(settings.get("aggregation", [])), n)
    settings.setdefault("quarterly_columns", list(last))
    if "drifting" in settings:  # a linear posterior
        settings.setdefault("outlier_quantile", 0.75)
        settings.setdefault("outlier_blank", 10.0)


def complete(stored: Stored) -> None:
    """Add what format 1 requires, and today's states have no field for."""
    if "n_basis" in stored.settings and "blocks" in stored.settings:
        stored.settings.setdefault("drifting", [])


def version(stored: Stored) -> int:
    """Return the first format whose readers would not get a fit wrong by ignoring keys."""
    settings, linear = stored.settings, "blocks" in stored.settings
    if stored.arrays.keys() & {"doubt", "gap_loadings"}:
        return 5
    chained = settings.get("ageing") or settings.get("second_switches")
    if chained or "pattern" in stored.arrays:
        return 4
    if settings.keys() & {"aggregated", "periods_per_year"} or stride_of(stored.panel.index) > 1:
        return 3
    used = ["exog_names", "block_lags", "jumping", "trend_series", *["fat_tails"] * linear]
    if "posterior" in stored.samples:
        used += ["estimated_means", *["loading_lags"] * linear]
    return 2 if any(map(settings.get, used)) or (linear and settings["noise_order"] > 1) else 1
