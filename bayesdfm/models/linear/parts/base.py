"""What a part of a linear model may own. Each method's default is to add nothing."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum, auto
from types import ModuleType
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from bayesdfm.aliases import Labelled, Name, Named, Tensor
from bayesdfm.core.parameters import Parameter
from bayesdfm.core.results.figures import Figures
from bayesdfm.core.results.intervals import Pieces
from bayesdfm.models.linear.parts.walks import Walk
from bayesdfm.primitives.statespace.linear import LinearParameters
from bayesdfm.primitives.statespace.system import System

if TYPE_CHECKING:
    from bayesdfm.models.linear.bayesian.engine import PosteriorEngine
    from bayesdfm.models.linear.bayesian.result import LinearPosterior
    from bayesdfm.models.linear.bayesian.structure import PosteriorStructure
    from bayesdfm.models.linear.estimators.start import Start
    from bayesdfm.models.linear.structure import LinearStructure

Coords = dict[str, Sequence[Name]]
PARTS: dict[str, type["Part"]] = {}  # the classes imported so far, by their names in files


class Stage(IntEnum):
    """The order in which parts change the system."""

    FACTORS = auto()
    LOADINGS = auto()
    DRIFT = auto()  # before the links, so that a nested model stays nested
    LAGS = auto()
    LINKS = auto()
    MEAN = auto()
    NOISE = auto()
    SCALES = auto()
    STATES = auto()  # further entries of the state, after the factors


class Point(NamedTuple):
    """One set of parameters, and how to compute with it."""

    named: Named
    xp: ModuleType  # NumPy, or pytensor.tensor
    walk: Walk  # makes paths from their weights
    periods: int  # of any path


class Output(NamedTuple):
    """A member of a posterior. With draws it has an interval."""

    label: Callable[[np.ndarray], Labelled]
    draws: Callable[[], Pieces] | None = None
    mean: Callable[[], np.ndarray] | None = None  # by default that of the draws
    by_series: bool = False  # whether it has a figure with a panel for each series


@dataclass(frozen=True, eq=False)
class Part:
    """Its fields are saved under their names, which must differ from all others in a fit."""

    key: ClassVar[str]  # its name in saved files, which hold no code
    stage: ClassVar[Stage]
    states: ClassVar[int] = 0  # the entries that it adds to each period's state

    def __init_subclass__(cls) -> None:
        if "key" in vars(cls):
            PARTS[cls.key] = cls

    # The model

    def coords(self, structure: "PosteriorStructure") -> Coords:
        """Return the labels of its dimensions."""
        return {}

    def parameters(self, structure: "PosteriorStructure", start: "Start") -> dict[str, Parameter]:
        """Return its variables, under their names in `priors` and `idata`."""
        return {}

    def extend(
        self, structure: "PosteriorStructure", start: "Start", named: Named
    ) -> dict[str, Tensor]:
        """Add anything else to the active PyMC model. Return any variables that `apply` needs."""
        return {}

    def apply(self, structure: "PosteriorStructure", system: System, at: Point) -> System:
        """Return the system with its share, by the same lines for NumPy and PyTensor."""
        return system

    def is_stationary(self, structure: "PosteriorStructure", named: Named) -> bool:
        """Tell whether its dynamics are, at one set of parameters."""
        return True

    def mirrored(self, structure: "PosteriorStructure") -> dict[str, np.ndarray]:
        """In a hierarchy, list the factors (entries, any) whose signs its variables follow."""
        return {}

    # The posterior

    def outputs(self, engine: "PosteriorEngine") -> dict[str, Output]:
        """Return its members of the result."""
        return {}

    def figures(self, fit: "LinearPosterior") -> Figures:
        """Return what it adds to `plot`."""
        return {}

    def faults(self, engine: "PosteriorEngine", start: "Start") -> list[str]:
        """Say what is wrong with it in a new fit."""
        return []

    # Point estimates, for the parts that EM can estimate

    def named(self, structure: "LinearStructure", x: LinearParameters) -> dict[str, np.ndarray]:
        """Return its share of an estimate, under the names of its variables."""
        return {}

    def tables(self, structure: "LinearStructure", x: LinearParameters) -> dict[str, pd.DataFrame]:
        """Return that share as members of the result."""
        return {}

    def count(self, structure: "LinearStructure") -> int:
        """Count its parameters that the likelihood can tell apart."""
        return 0
