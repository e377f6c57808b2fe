"""Factors for groups of series, under global ones."""
