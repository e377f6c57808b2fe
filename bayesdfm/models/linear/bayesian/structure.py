"""The structure of a Bayesian linear model, shared by its PyMC graph and its engine."""

import dataclasses
from collections.abc import Container
from dataclasses import dataclass, replace
from types import ModuleType

import numpy as np

from bayesdfm.aliases import Named
from bayesdfm.core.saving.fields import saved_as
from bayesdfm.core.structure import Adjusted
from bayesdfm.models.adjusting.adjustment import Adjustment
from bayesdfm.models.adjusting.tail import ordinary_moments
from bayesdfm.models.linear.kernels import ADAPTIVE, LINEAR, PLAIN, VARYING, Kernel, kernel_for
from bayesdfm.models.linear.parts.base import Coords, Point, Stage
from bayesdfm.models.linear.parts.correlation import CorrelatedNoise
from bayesdfm.models.linear.parts.scales import Jumps
from bayesdfm.models.linear.parts.walks import Extend, Walks
from bayesdfm.models.linear.structure import Data, LinearStructure
from bayesdfm.primitives.statespace.system import System, blank_system

_CLIP = 4.0  # ordinary standard deviations


@dataclass(frozen=True, eq=False, kw_only=True)
class PosteriorStructure(LinearStructure):
    """Its parts turn named parameters into a system. `free_loadings` has just r columns."""

    mean: np.ndarray = saved_as("start")
    adjustment: Adjustment
    walks: Walks

    @property
    def kernel(self) -> Kernel:
        return kernel_for(self.parts)

    @property
    def has_walks(self) -> bool:
        return any(isinstance(x, VARYING.needed_by) for x in self.parts)

    @property
    def varies(self) -> bool:
        return self.has_walks or bool(self.part(Jumps))

    @property
    def adaptive(self) -> bool:
        """Whether the filter estimates the scales of the shocks."""
        return self.kernel is ADAPTIVE

    def adjusted(self, horizon: int = 0) -> Adjusted:
        return self.adjustment.adjust_net(self, horizon)

    def calm(self) -> LinearStructure:
        """Return the plain model of the adjusted data, any outliers clipped, for EM to start on."""
        values = self.values()
        if self.adaptive:
            centre, size = ordinary_moments(values, self.panel.values / self.scale)
            values = values.clip(centre - _CLIP * size, centre + _CLIP * size)
        fields = {x.name: getattr(self, x.name) for x in dataclasses.fields(LinearStructure)}
        parts = (*PLAIN, *(x for x in self.parts if isinstance(x, CorrelatedNoise)))
        plain = replace(LinearStructure(**fields), parts=parts, loading_lags=0, estimated_means=())
        return plain.holding(values)

    def likelihood_data(self, values: np.ndarray) -> Data:
        """Arrange adjusted values for the smoother, to which an adaptive model is a varying one."""
        return (LINEAR if self.kernel is LINEAR else VARYING).arrange(self, values)

    def coords(self) -> Coords:
        """Return the labels of every dimension that a parameter can have."""
        out: Coords = {
            "series": self.series_names(range(len(self.mean))),
            "factor": self.factor_names,
            "other_factor": self.factor_names,
            "lagged_factor": self.lag_names(),
            "wave": list(range(1, self.walks.n_basis + 1)),
        }
        for part in self.parts:
            out |= part.coords(self)
        return out

    def system(
        self,
        named: Named,
        xp: ModuleType = np,
        *,
        stages: Container[Stage] = tuple(Stage),
        periods: int = 0,
        extend: Extend | None = None,
    ) -> System:
        """Apply the parts of some stages. For other `periods` than the fit's, `extend` walks."""
        at = Point(named, xp, self.walks.walk(xp, extend), periods or len(self.panel.index))
        system = blank_system(len(self.mean), self.n_factors)
        for part in self.parts:
            if part.stage in stages:
                system = part.apply(self, system, at)
        return system

    def mean_loadings(self, named: Named) -> np.ndarray:
        """Return those (n, r * terms) on the factors that results show, without any drift."""
        return self.system(named, stages=(Stage.LOADINGS, Stage.LAGS)).measurement.loadings[0]

    def is_stationary(self, named: Named) -> bool:
        """Tell whether all the dynamics are, at one set of parameters."""
        return all(part.is_stationary(self, named) for part in self.parts)

    def mirrored(self) -> dict[str, np.ndarray]:
        """Return what each part's `mirrored` does."""
        return {name: x for part in self.parts for name, x in part.mirrored(self).items()}
