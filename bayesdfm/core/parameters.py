"""What a model says of a parameter, without importing PyMC."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayesdfm.aliases import Tensor


class Prior(NamedTuple):
    """One of PyMC's distributions."""

    name: str
    arguments: Mapping[str, object]


def prior(name: str, **arguments: object) -> Prior:
    """Stand for ``pm.<name>(..., **arguments)``."""
    return Prior(name, arguments)


def around(median: float) -> Prior:
    """Return a log-normal prior, with 95% between 0.38 and 2.7 times its median."""
    return prior("LogNormal", mu=math.log(median), sigma=0.5)


PARTIAL_AUTOCORRELATION = prior("TruncatedNormal", mu=0.0, sigma=0.5, lower=-1.0, upper=1.0)


def one_or_each(scales: np.ndarray) -> np.ndarray | float:
    """Priors are set for a series as it is observed, so they shrink with the rows that it sums."""
    return 1.0 if (scales == 1).all() else scales


@dataclass(frozen=True, eq=False)
class Restriction:
    """Entries that are not `free` are `held`, and the whole must be `allowed`."""

    free: np.ndarray | bool = True
    held: np.ndarray | float = 0.0
    allowed: Callable[[Tensor], Tensor] | None = None  # of an array, or of a variable

    def holding(self, x: np.ndarray) -> np.ndarray:
        """Return an array with the held entries in place."""
        return np.where(self.free, x, self.held)


class Parameter(NamedTuple):
    """A parameter whose default prior a user may replace.

    The last two fields choose a sampler's coordinates, and leave the posterior as it is.
    """

    dims: tuple[str, ...]
    prior: Prior | Callable[..., Tensor]
    start: np.ndarray | float
    restriction: Restriction = Restriction()
    steps: np.ndarray | None = None  # rough standard errors around the start
    transform: Callable[[bool], Any] | None = None  # given whether held entries are sampled too
