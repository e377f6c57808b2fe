"""Forecasts, nowcasts, updates and news, written once for every engine."""
