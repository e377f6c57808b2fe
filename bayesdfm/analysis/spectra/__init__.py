"""Spectra of data and of fits."""
