"""The hierarchical dynamic factor model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any

from bayesdfm.bayes.fitting import LinearBayes
from bayesdfm.bayes.hierarchy_signs import with_common_signs
from bayesdfm.bayes.hierarchy_start import hierarchy_start
from bayesdfm.bayes.normalisation import qml_start
from bayesdfm.data import mixed
from bayesdfm.errors import SpecificationError, check_choice, check_count, check_flag, suggest
from bayesdfm.frequentist.groups import TOP, Block, as_groups, hierarchy
from bayesdfm.frequentist.models import EM
from bayesdfm.results.hierarchical import HierarchicalPosterior
from bayesdfm.results.hierarchy_setup import HierarchySetup
from bayesdfm.results.linear import EMResult

if TYPE_CHECKING:
    import pymc as pm
    import xarray as xr


@dataclass(frozen=True, eq=False)
class HierarchicalDFM(LinearBayes):
    """Global factors, and factors for groups of series, each an autoregression with a unit shock.

    Parameters
    ----------
    groups : Series, dict or DataFrame
        Each series' group, or ``"none"``. A DataFrame has two columns, the wider level first.
    structure : {"nested", "additive"}
        Series load on their own group's factors, which load on those of the level above (Moench,
        Ng and Potter, 2013); or on every level directly (Kose, Otrok and Whiteman, 2003).
    n_factors : int, or dict from level to int
        In each group. The levels are ``"global"`` and the names of `groups` (by default
        ``"group"``); one left out of the dict has one factor.
    pooling : bool
        Draw the loadings of a group's series from one distribution, which is estimated. Without it
        a weak factor may settle on any few of them, and the posterior then has several modes.
    lags : int
        Order of each factor's autoregression.
    idiosyncratic, aggregation, stochastic_volatility, n_basis, outlier_threshold, priors
        As in `BayesianDFM`, and so is `standardize`.
    """

    groups: Any
    _: KW_ONLY
    structure: str = "nested"
    n_factors: int | Mapping[str, int] = 1
    pooling: bool = True

    _result = HierarchicalPosterior
    __eq__, __hash__ = object.__eq__, object.__hash__  # the inherited ones would ignore the groups

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "groups", as_groups(self.groups))
        check_choice("structure", self.structure, ["nested", "additive"])
        check_flag("pooling", self.pooling)
        for level, count in self._counts().items():
            check_count("n_factors", count, 1)
            if level not in (levels := [TOP, *self.groups.columns]):
                raise SpecificationError(
                    f"n_factors names '{level}', which is not a level. {suggest(level, levels)}"
                )

    def fit_em(
        self, data: Any, *, quarterly: Any = None, max_iter: int = 2000, progress: bool = True
    ) -> EMResult:
        """Fit the additive structure by `EM` with blocks, with constant variances and all outliers.

        The nested structure is a special case of it. The arguments are those of `EM.fit`.
        """
        model = self._qml(self._blocks(data, quarterly))
        return model.fit(data, quarterly=quarterly, max_iter=max_iter, progress=progress)

    def _relabel(self, setup: HierarchySetup, posterior: xr.Dataset) -> xr.Dataset:
        posterior = super()._relabel(setup, posterior)
        symmetric = not {"loadings", "factor_loadings", "loading_mean"} & set(self.priors or {})
        return with_common_signs(setup, posterior) if symmetric else posterior

    def _counts(self) -> dict[str, Any]:
        levels, given = [TOP, *self.groups.columns], self.n_factors
        return (
            dict.fromkeys(levels, 1) | dict(given)
            if isinstance(given, Mapping)
            else dict.fromkeys(levels, given)
        )

    def _blocks(self, data: Any, quarterly: Any) -> list[Block]:
        columns = mixed.join(data, quarterly, self.aggregation)[0].columns
        return hierarchy(self.groups, columns, self._counts(), self.structure == "nested")

    def _qml(self, blocks: list[Block]) -> EM:
        shared = ("lags", "idiosyncratic", "aggregation", "standardize")
        return EM(
            {block.name: block.n_factors for block in blocks},
            blocks={block.name: block.series for block in blocks},
            **{name: getattr(self, name) for name in shared},
        )

    def _prepare(self, data: Any, quarterly: Any) -> tuple[HierarchySetup, pm.Model]:
        blocks, nested = self._blocks(data, quarterly), self.structure == "nested"
        title = f"Bayesian {self.structure} hierarchical dynamic factor model"
        plain = self._adjusted(self._qml(blocks)._set_up(data, quarterly, title), [])
        qml, columns = qml_start(plain), plain.record.panel.columns
        start = hierarchy_start(plain, blocks, qml, nested)
        if (thin := start.free.sum(axis=0) < 2).any():
            name = plain["factor_names"][thin.argmax()]
            raise SpecificationError(
                f"Factor '{name}' has too few series or groups under it to identify."
            )
        lowest = {series: block.name for block in blocks for series in block.series}
        settings = {
            "levels": [TOP, *self.groups.columns],
            "block_names": [block.name for block in blocks],
            "factor_levels": [block.level for block in blocks for _ in range(block.n_factors)],
            "lowest": [lowest[series] for series in columns],
            "pooling": self.pooling,
        }
        arrays = {"direct": start.free[: len(columns)], "links": start.free[len(columns) :]}
        setup = HierarchySetup(plain.record.extended(settings, arrays))
        from bayesdfm.bayes import hierarchy_graph

        qml = qml._replace(noise_variance=start.noise_variance)
        return setup, hierarchy_graph.build(
            setup, qml, start, {} if self.priors is None else self.priors
        )
