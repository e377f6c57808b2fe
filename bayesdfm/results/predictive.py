"""Simulated panels, in the layout that ArviZ's predictive checks read."""

import numpy as np
import pandas as pd
import xarray as xr

from bayesdfm.data.panel import Panel
from bayesdfm.results.legacy_arviz import for_arviz


def predictive_tree(
    panel: Panel, kind: str, panels: np.ndarray, parameters: xr.Dataset
) -> xr.DataTree:
    """Label (D, T, n) panels as ``y``; `kind` is "prior" or "posterior"."""
    dated = isinstance(panel.index, pd.PeriodIndex)
    time = panel.index.to_timestamp() if dated else panel.index
    coords = {"time": time.to_numpy(), "series": [str(name) for name in panel.columns]}
    simulated = xr.Dataset({"y": (("chain", "draw", *coords), panels[None])}, coords)
    count = {"chain": [0], "draw": range(len(panels))}
    groups = {
        kind: parameters.assign_coords(count),
        f"{kind}_predictive": simulated.assign_coords(count),
        "observed_data": xr.Dataset({"y": (tuple(coords), panel.values.copy())}, coords),
    }
    return for_arviz(xr.DataTree.from_dict(groups))
