"""Matplotlib figures of plain pandas objects."""
