"""Pools of fits."""
