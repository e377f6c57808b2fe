"""The Bayesian linear dynamic factor model."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass

from bayesdfm.aliases import Names
from bayesdfm.data.frames import as_names
from bayesdfm.data.panel import Panel
from bayesdfm.errors import check_flag
from bayesdfm.models.fitting import Prepared
from bayesdfm.models.linear.bayesian.engine import PosteriorEngine
from bayesdfm.models.linear.bayesian.options import LinearBayes, prepared_linear
from bayesdfm.models.linear.bayesian.result import LinearPosterior
from bayesdfm.models.linear.bayesian.start import Start, identified_start
from bayesdfm.models.linear.bayesian.structure import PosteriorStructure
from bayesdfm.models.linear.blocks import Blocks
from bayesdfm.models.linear.model import EM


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
    blocks: Blocks | None = None
    zeros: Mapping[str, Names] | None = None
    anchors: Names | None = None
    sparse: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_flag("sparse", self.sparse)
        object.__setattr__(self, "blocks", self._qml().blocks)
        if self.anchors is not None:
            object.__setattr__(self, "anchors", tuple(as_names(self.anchors)))

    def _qml(self) -> EM:
        shared = ("lags", "idiosyncratic", "blocks", "zeros", "aggregation", "standardize")
        return EM(self.n_factors, **{name: getattr(self, name) for name in shared})

    def _start(self, structure: PosteriorStructure) -> Start:
        anchors = None if self.anchors is None else as_names(self.anchors)
        return identified_start(structure, anchors, self.sparse)

    def _prepare(self, panel: Panel) -> Prepared[PosteriorStructure, LinearPosterior]:
        structure = self._structure(self._qml(), panel, "Bayesian dynamic factor model")
        start = self._start(structure)
        from bayesdfm.models.linear.bayesian.graph import build

        graph = build(structure, start, self.priors)
        return prepared_linear(
            structure, graph, lambda x: LinearPosterior(PosteriorEngine(structure, x))
        )
