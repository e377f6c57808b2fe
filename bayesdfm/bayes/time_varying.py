"""The dynamic factor model with drifting loadings."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from bayesdfm.bayes.linear import BayesianDFM
from bayesdfm.data.panel import Panel, as_names
from bayesdfm.errors import SpecificationError
from bayesdfm.results.drifting import TimeVaryingPosterior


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
    """

    drifting: Sequence[Any] | None = None

    _title = "Bayesian dynamic factor model with time-varying loadings"
    _result = TimeVaryingPosterior

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.drifting is not None:
            object.__setattr__(self, "drifting", tuple(as_names(self.drifting)))
            if not self.drifting:
                raise SpecificationError("drifting names no series. Use BayesianDFM.")

    def _drifting(self, panel: Panel) -> list[int]:
        names = panel.columns if self.drifting is None else self.drifting
        return sorted({panel.position(name, "drifting") for name in names})
