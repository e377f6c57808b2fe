"""The dynamic factor model with drifting loadings."""

from dataclasses import dataclass

import numpy as np

from bayesdfm.aliases import Names, Table
from bayesdfm.data.frames import as_names
from bayesdfm.data.panel import Panel
from bayesdfm.errors import SpecificationError
from bayesdfm.models.fitting import Prepared
from bayesdfm.models.linear.bayesian.model import BayesianDFM, prepared_linear
from bayesdfm.models.linear.bayesian.structure import PosteriorStructure
from bayesdfm.models.time_varying.result import TimeVaryingPosterior
from bayesdfm.models.time_varying.structure import DriftEngine, DriftStructure


@dataclass(frozen=True, kw_only=True)
class TimeVaryingDFM(BayesianDFM):
    """Loadings that follow random walks (Del Negro and Otrok, 2008).

    The other parameters are those of `BayesianDFM`. Anchors, and the default identification, apply
    to the loadings' means over time.

    Parameters
    ----------
    drifting : list of series, optional
        Whose loadings may move; by default all.
    n_basis : int, optional
        The number of cosines in each walk; by default the square root of T. A path cannot follow a
        cycle shorter than ``2 * T / n_basis`` periods, and spreads a jump over half as many.
        It has no bearing on the choice of `volatility`.
    """

    drifting: Names | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.drifting is not None:
            object.__setattr__(self, "drifting", tuple(as_names(self.drifting)))
            if not self.drifting:
                raise SpecificationError("drifting names no series. Use BayesianDFM.")

    def _volatility(self) -> str:
        return self.volatility or "jumps"

    def _has_cosines(self) -> bool:
        return True

    def _prepare(
        self, panel: Panel, exog: Table | None
    ) -> Prepared[PosteriorStructure, TimeVaryingPosterior]:
        title = "Bayesian dynamic factor model with time-varying loadings"
        plain = self._structure(self._qml(), panel, exog, title)
        names = as_names(panel.columns if self.drifting is None else self.drifting)
        rows = sorted({panel.position(name, "drifting") for name in names})
        (start, peaks), pin = self._start(plain), None
        if len(rows) == len(panel.columns) and self.stochastic_volatility in (True, "factors"):
            pin = start.parameters.loadings / np.linalg.norm(start.parameters.loadings, axis=0)
        structure = DriftStructure(**vars(plain), drifting=rows, drift_pin=pin)
        from bayesdfm.models.time_varying.graph import build

        graph = build(structure, start, self.priors)
        return prepared_linear(structure, graph, DriftEngine, TimeVaryingPosterior, peaks)
