"""Fits against each other, and against known truth."""
