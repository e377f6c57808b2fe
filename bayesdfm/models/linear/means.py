"""The series' means and the effects of their regressors, which are estimated with the loadings."""

from dataclasses import replace
from typing import TypeVar

import numpy as np
from scipy import ndimage

from bayesdfm.data.panel import Panel
from bayesdfm.models.linear.structure import LinearStructure

# Scattered gaps hardly bear on a mean, so a series keeps its sample's unless stretches of so many
# periods without it make up this share of the panel.
_STRETCH, _LACKING = 6, 0.1
_Structure = TypeVar("_Structure", bound=LinearStructure)


def to_estimate(panel: Panel, choice: str, standardize: bool) -> list[int]:
    """Return the series whose means are estimated."""
    if choice == "sample" or (choice == "auto" and not standardize):
        return []
    missing = np.isnan(panel.values)
    for i in (i for i in panel.slower if panel.lengths[i] > 3):  # a value stands for all its rows
        missing[:, i] = ~panel.labels(i, panel.index).isin(panel.series(i).index)
    lacking = ndimage.binary_opening(missing, np.ones((_STRETCH, 1), dtype=bool))
    shares = lacking[~missing.all(axis=1)].mean(axis=0)
    # The longest series keeps its sample mean, which settles the level of a persistent factor.
    short = shares > max(_LACKING, shares.min())
    return np.flatnonzero(short | (choice == "estimated")).tolist()


def free_effects(structure: LinearStructure) -> np.ndarray:
    """Mark those (n, 1 + k) that are estimated: of the constant, and of each regressor."""
    n, exog = len(structure.mean), structure.exog
    return np.c_[
        np.isin(range(n), structure.estimated_means), exog.exog_free if exog else np.ones((n, 0))
    ]


def designs(structure: LinearStructure, series: np.ndarray) -> np.ndarray:
    """Return what multiplies the effects of some series, shape (T, series, 1 + k)."""
    periods = len(structure.panel.index)
    out = np.ones((periods, len(series), free_effects(structure).shape[1]))
    for x, own in structure.exog.designs(structure.panel, periods) if structure.exog else ():
        out[:, own[series], 1:] = x[:, None]
    return out


def moved(structure: _Structure, effects: np.ndarray) -> _Structure:
    """Add effects (n, 1 + k) on the scaled series to a structure's own."""
    effects, exog = effects * structure.scale[:, None], structure.exog
    exog = exog and replace(exog, exog_effects=exog.exog_effects + effects[:, 1:])
    return replace(structure, mean=structure.mean + effects[:, 0], exog=exog)
