"""Figures of a result's paths, which are taken by the name of their attribute."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from bayesdfm import plots
from bayesdfm.aliases import Names
from bayesdfm.core.structure import Structure
from bayesdfm.data.frames import as_names
from bayesdfm.errors import SpecificationError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_PANELS = 12


def paths_figure(result: Any, name: str, banded: bool) -> Figure:
    """Draw a table (T, r), with the bands of ``result.interval`` if it has them."""
    if not hasattr(result, name):
        raise SpecificationError(f"This fit has no {name}.")
    band = result.interval(name) if banded else None
    return plots.factors.factor_paths(getattr(result, name), band, _title(name, banded))


def series_figure(
    result: Any, structure: Structure, name: str, series: Names | None, banded: bool
) -> Figure:
    """Draw paths (T, n) or (T, n, r) in a panel for each series, by default those that move most."""
    tables, panel = (
        [getattr(result, name), *(result.interval(name) if banded else ())],
        structure.panel,
    )
    paths = np.stack([np.atleast_3d(x) for x in tables])
    chosen = np.argsort(-np.ptp(paths[0], axis=0).max(axis=1), kind="stable")[:_PANELS]
    if series is not None:
        chosen = np.array([panel.position(x, "series") for x in as_names(series)])
    lines = structure.factor_names if tables[0].ndim == 3 else []
    return plots.levels.paths_by_series(
        paths[:, :, chosen], panel.index, panel.columns[chosen], lines, _title(name, banded)
    )


def refuse_series(name: str, series: Names | None) -> None:
    """Refuse a choice of series for a figure that has no panel for each."""
    if series is not None:
        raise SpecificationError(f"series applies to paths of series, not to {name!r}.")


def _title(name: str, banded: bool) -> str:
    return name.replace("_", " ").capitalize() + " with 90% bands" * banded
