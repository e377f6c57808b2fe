"""From what any release wrote to the keys that today's states have."""

import numpy as np

from bayesdfm.core.saving.netcdf import Stored
from bayesdfm.core.structure import factor_names
from bayesdfm.data.calendar.periods import stride_of

# What the settings of a Bayesian model say where it lacks a part.
_ABSENT = {
    "volatility": [], "periods": 0, "n_basis": 0, "jumping": [], "period_months": 1.0,
    "trend_series": [], "trend_root": 0.0,
}  # fmt: skip
_KEYS_7 = "lasting_jumps", "switching_loadings", "switching_ar", "outside", "observed_series"
_KINDS_7 = "pool", "ridge-bridge"


def migrate(stored: Stored) -> None:
    """Fill in what earlier files leave unsaid."""
    settings, n = stored.settings, len(stored.panel.columns)
    settings.setdefault("factor_names", factor_names(settings["n_factors"]))
    last = range(n - len(settings.get("aggregation", [])), n)
    settings.setdefault("quarterly_columns", list(last))
    if "drifting" in settings:  # a linear posterior
        settings.setdefault("outlier_quantile", 0.75)
        settings.setdefault("outlier_blank", 10.0)
    if "blocks" in settings:
        settings.setdefault("parts", _implied_parts(stored))
    if "inner" in settings:  # a collapsed model's own
        settings["inner"].setdefault("parts", ["factors", "loadings", "means", "noise"])


def _implied_parts(stored: Stored) -> list[str]:
    """Return a linear model's parts, as its other keys imply them."""
    settings, arrays, pooled = stored.settings, stored.arrays, "levels" in stored.settings
    has = {
        "autoregressions" if pooled else "factors": True,
        "pooling" if pooled else "loadings": True,
        "drift": not pooled and settings.get("drifting"),
        "lags": "free_lags" in arrays,
        "links": pooled and arrays["links"].any(),
        "means": True,
        "noise": True,
        "tails": settings.get("fat_tails"),
        "cosines": settings.get("volatility"),
        "jumps": settings.get("jumping"),
        "trend": settings.get("trend_series"),
    }
    return [key for key, present in has.items() if present]


def complete(stored: Stored) -> None:
    """Add what earlier formats require, and today's states have no field for."""
    settings = stored.settings
    if "outlier_threshold" in settings:
        settings.update(_ABSENT | settings)
    if "n_basis" in settings and "blocks" in settings:
        settings.setdefault("drifting", [])
    if "levels" in settings and "blocks" in settings:
        stored.arrays.setdefault("links", np.zeros((settings["n_factors"],) * 2))


def version(stored: Stored) -> int:
    """Return the first format whose readers would not get a fit wrong by ignoring keys."""
    settings, linear = stored.settings, "blocks" in stored.settings
    if stored.panel.columns.nlevels > 1 or settings.get("levels", ["global"])[0] != "global":
        return 7
    if any(map(settings.get, _KEYS_7)) or stored.kind in _KINDS_7:
        return 7
    if stored.arrays.keys() & {"recession", "drifts", "mean_sd"}:
        return 7
    if stored.kind == "pca" and not stored.arrays["weights"].all():
        return 7
    if linear and set(settings["parts"]) != set(_implied_parts(stored)):
        return 6
    if settings.get("noise_orders") or stored.arrays.keys() & {
        "screen_weights",
        "indicator_values",
    }:
        return 6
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
