"""Autoregressions and random walks."""
