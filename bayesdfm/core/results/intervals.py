"""Intervals from draws."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Protocol

import numpy as np

from bayesdfm.aliases import Labelled
from bayesdfm.core.draws import Draws
from bayesdfm.core.protocols import Engine

Pieces = Iterable[np.ndarray]  # of draws: those run along the first axis, and pieces along the last
# For each attribute that has an interval: how to label it, and how to draw it.
Intervals = dict[str, tuple[Callable[[np.ndarray], Labelled], Callable[[], Pieces]]]
CELLS_AT_ONCE = 2e7  # of draws of a (T, n) quantity


class Sampled(Engine, Protocol):
    """An engine that averages over draws of its parameters."""

    @property
    def draws(self) -> Draws:
        """The parameters."""

    def factor_draws(self) -> np.ndarray:
        """Return joint paths (D, T, r)."""

    def loading_draws(self) -> np.ndarray:
        """Return the shape (D, n, r)."""

    def share_draws(self) -> np.ndarray:
        """Return the shares (D, n) of variance that are common."""

    def common_draws(self) -> Pieces:
        """Give the common component (D, T, some series), in the input's units."""


def sampled_intervals(state: Sampled) -> Intervals:
    """Return those that any such engine has."""
    structure, panel = state.structure, state.structure.panel

    def left() -> Pieces:
        first = 0
        for x in state.common_draws():
            yield panel.values[:, first : (first := first + x.shape[-1])] - x

    shares = partial(structure.by_series, "variance_explained")
    return {
        "factors": (structure.by_factor, lambda: [state.factor_draws()]),
        "loadings": (structure.by_loading, lambda: [state.loading_draws()]),
        "common_component": (lambda x: panel.frame(panel.finished(x)), state.common_draws),
        "idiosyncratic": (panel.frame, left),
        "variance_explained": (shares, lambda: [state.share_draws()]),
    }


def cell_draws(engine: Engine) -> Pieces:
    """Give the data (D, T, some series), with each missing cell drawn."""
    values = engine.structure.panel.values
    (periods, n), width = values.shape, max(1, int(CELLS_AT_ONCE / len(values) / 2000))
    for columns in (slice(first, min(first + width, n)) for first in range(0, n, width)):
        known = values[None, :, columns]
        yield engine.cells(np.arange(periods), columns).draws if np.isnan(known).any() else known


def mean_of(pieces: Pieces) -> np.ndarray:
    """Return the mean of draws that come in pieces."""
    return np.concatenate([x.mean(axis=0) for x in pieces], axis=-1)


def ends_of(pieces: Pieces, levels: Sequence[float]) -> np.ndarray:
    """Return quantiles of draws, with one piece in memory at a time."""
    return np.concatenate(list(map(partial(np.quantile, q=levels, axis=0), pieces)), axis=-1)
