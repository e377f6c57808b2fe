"""Identified shocks and their effects."""
