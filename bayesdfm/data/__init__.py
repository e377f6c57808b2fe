"""Validated panels, transformations, file readers and bundled data."""
