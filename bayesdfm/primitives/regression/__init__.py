"""Least squares and its errors."""
