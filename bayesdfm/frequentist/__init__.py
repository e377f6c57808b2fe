"""Estimators by least squares and maximum likelihood."""
