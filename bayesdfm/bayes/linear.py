"""The Bayesian linear dynamic factor model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from bayesdfm.bayes import normalisation
from bayesdfm.bayes.fitting import LinearBayes
from bayesdfm.data.panel import Panel, as_names
from bayesdfm.errors import check_flag
from bayesdfm.frequentist.models import EM
from bayesdfm.results.posterior_setup import PosteriorSetup

if TYPE_CHECKING:
    import pymc as pm


@dataclass(frozen=True)
class BayesianDFM(LinearBayes):
    """The model of `EM`, with priors. The factors are marginalised, and drawn after sampling.

    Parameters
    ----------
    n_factors, lags, idiosyncratic, blocks, zeros, aggregation
        As in `EM`. The VAR is held stationary.
    anchors : list of series, optional
        One for each factor, with a loading of one on it and of zero on the others. By default the
        factors have the scale and rotation of the EM estimate, which depends on the data.
    sparse : bool
        Shrink small loadings to near zero, in the varimax rotation.
    stochastic_volatility : bool, "factors" or "noise"
        Let the log standard deviations of the shocks follow random walks. True means both.
    n_basis : int, optional
        The number of cosines in each random walk; by default the square root of T.
    outlier_threshold : float, optional
        Scale down periods in which a quarter of the series are further out than this many robust
        standard deviations, and then leave out cells beyond ten interquartile ranges. Try 3.
    priors : dict, optional
        From parameter names to functions ``f(name, dims)`` that make a PyMC variable, or to
        objects with ``create_variable(name)``. The names are in docs/bayesian.md.
    standardize : bool
        Centre and scale each series. The default priors assume it.
    """

    n_factors: int | Mapping[str, int] = 1
    _: KW_ONLY
    blocks: Any = None
    zeros: Mapping[str, Any] | None = None
    anchors: Sequence[Any] | None = None
    sparse: bool = False

    _title: ClassVar[str] = "Bayesian dynamic factor model"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_flag("sparse", self.sparse)
        object.__setattr__(self, "blocks", self._qml().blocks)
        if self.anchors is not None:
            object.__setattr__(self, "anchors", tuple(as_names(self.anchors)))

    def _qml(self) -> EM:
        shared = ("lags", "idiosyncratic", "blocks", "zeros", "aggregation", "standardize")
        return EM(self.n_factors, **{name: getattr(self, name) for name in shared})

    def _drifting(self, panel: Panel) -> list[int]:
        return []

    def _prepare(self, data: Any, quarterly: Any) -> tuple[PosteriorSetup, pm.Model]:
        plain = self._qml()._set_up(data, quarterly, self._title)
        setup = self._adjusted(plain, self._drifting(plain.record.panel))
        start = normalisation.qml_start(setup)
        held = np.zeros(start.loadings.shape, dtype=bool)
        if self.anchors is not None:
            start, held = normalisation.anchored(setup, start, self.anchors)
        elif self.sparse:
            start = normalisation.sparsest(setup, start)
        arrays = {"held_loadings": held.astype(float)}
        if len(setup["drifting"]) == len(held) and "factors" in setup["volatility"]:
            arrays["drift_pin"] = start.loadings / np.linalg.norm(start.loadings, axis=0)
        setup = PosteriorSetup(setup.record.extended({"sparse": self.sparse}, arrays))
        from bayesdfm.bayes import linear_graph

        return setup, linear_graph.build(setup, start, {} if self.priors is None else self.priors)
