"""Regressions on factors: direct forecasts, the bridge equation, the collapsed model and FAVAR."""
