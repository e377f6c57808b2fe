"""Tests of constant loadings."""
