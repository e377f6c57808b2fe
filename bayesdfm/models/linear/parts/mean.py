"""The series' means and the effects of their regressors, which are estimated with the loadings."""

from __future__ import annotations

from dataclasses import dataclass, replace
from types import ModuleType
from typing import TYPE_CHECKING, TypeVar

import numpy as np
from scipy import ndimage

from bayesdfm.aliases import Named, Tensor
from bayesdfm.core.parameters import Parameter, prior
from bayesdfm.data.panel import Panel
from bayesdfm.models.linear.parts.base import Coords, Part, Point, Stage
from bayesdfm.models.linear.structure import LinearStructure
from bayesdfm.primitives.masks import spread
from bayesdfm.primitives.statespace.system import System

if TYPE_CHECKING:
    from bayesdfm.models.linear.bayesian.structure import PosteriorStructure
    from bayesdfm.models.linear.estimators.start import Start

# Scattered gaps hardly bear on a mean, so a series keeps its sample's unless stretches of so many
# periods without it make up this share of the panel.
_STRETCH, _LACKING = 6, 0.1
_Structure = TypeVar("_Structure", bound=LinearStructure)


@dataclass(frozen=True, eq=False)
class Means(Part):
    """Those that are not estimated were taken off the data."""

    key = "means"
    stage = Stage.MEAN

    def coords(self, structure: PosteriorStructure) -> Coords:
        return {
            "estimated_mean": structure.series_names(structure.estimated_means),
            "regressor": structure.exog.exog_names if structure.exog else [],
        }

    def parameters(self, structure: PosteriorStructure, start: Start) -> dict[str, Parameter]:
        out = {}
        if structure.estimated_means:
            wide = prior("Normal", mu=0.0, sigma=2.0)
            out["mean_shift"] = Parameter(("estimated_mean",), wide, 0.0)
        if structure.exog:
            first = structure.exog.exog_effects / structure.scale[:, None]
            wide = prior("StudentT", nu=4.0, mu=0.0, sigma=2.0)
            out["exog_effects"] = Parameter(("series", "regressor"), wide, first)
        return out

    def apply(self, structure: PosteriorStructure, system: System, at: Point) -> System:
        shifts, effects = _changes(structure, at.named, at.xp)
        offsets = shifts[None]
        if structure.exog:
            offsets = offsets + structure.exog.path(structure.panel, at.periods, effects)
        return system.changed(offsets=offsets)

    def count(self, structure: LinearStructure) -> int:
        """Every mean that was taken off counts too."""
        free, centred = free_effects(structure), len(structure.mean) * structure.standardize
        return int(free[:, 1:].sum() + max(centred, free[:, 0].sum()))


def known_effects(structure: LinearStructure) -> np.ndarray:
    """Return the means, then the effects of the scaled regressors; (n, 1 + k) in units."""
    exog = structure.exog
    return np.column_stack([structure.mean, *([exog.exog_effects] if exog else [])])


def effects_at(structure: LinearStructure, named: Named) -> np.ndarray:
    """Return the same at one set of a posterior's parameters."""
    changes = np.column_stack(_changes(structure, named, np))
    return known_effects(structure) + structure.scale[:, None] * changes


def _changes(structure: LinearStructure, named: Named, xp: ModuleType) -> tuple[Tensor, Tensor]:
    """Return what is added to the scaled series' means (n,), and to their effects (n, k)."""
    n, exog = len(structure.mean), structure.exog
    shifts = np.zeros(n)
    if structure.estimated_means:
        shifts = spread(named["mean_shift"], np.isin(range(n), structure.estimated_means), xp)
    if exog is None:
        return shifts, np.zeros((n, 0))
    known = exog.exog_effects / structure.scale[:, None]
    return shifts, (named["exog_effects"] - known) * exog.exog_free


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
