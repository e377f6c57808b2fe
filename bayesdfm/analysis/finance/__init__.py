"""Covariances of returns."""
