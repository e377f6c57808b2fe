"""Draws in the form that the installed ArviZ reads: a DataTree, or before version 1 its own."""

from collections.abc import Mapping
from importlib.metadata import version

import xarray as xr


def for_arviz(groups: Mapping[str, xr.Dataset]) -> xr.DataTree:
    """Return the groups as one object."""
    if not version("arviz").startswith("0."):
        return xr.DataTree.from_dict(groups)
    from bayesdfm.core.results.legacy_arviz import InferenceTree

    return InferenceTree(**groups)
