"""The hierarchical dynamic factor model."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import cast

import numpy as np
import pandas as pd

from bayesdfm import check
from bayesdfm.aliases import Groups, Table, Tables
from bayesdfm.core.options import ignored
from bayesdfm.data import mixed
from bayesdfm.data.panel import Panel
from bayesdfm.errors import SpecificationError, suggest
from bayesdfm.models.fitting import Prepared
from bayesdfm.models.hierarchical.groups import TOP, Block, as_groups, hierarchy
from bayesdfm.models.hierarchical.nesting import nesting_faults
from bayesdfm.models.hierarchical.result import HierarchicalPosterior
from bayesdfm.models.hierarchical.start import hierarchy_start, with_common_signs
from bayesdfm.models.hierarchical.structure import HierarchyEngine, HierarchyStructure
from bayesdfm.models.linear.bayesian.model import LinearBayes, prepared_linear
from bayesdfm.models.linear.bayesian.start import qml_start
from bayesdfm.models.linear.bayesian.structure import PosteriorStructure
from bayesdfm.models.linear.model import EM
from bayesdfm.models.linear.result import EMResult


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
    lags : int, or dict from level to int
        Order of each factor's autoregression; one for a level left out.
    idiosyncratic, loading_lags, aggregation, trend, fat_tails, stochastic_volatility, volatility
        As in `BayesianDFM`.
    n_basis, means, outlier_threshold, priors, standardize
        As in `BayesianDFM`.
    """

    groups: Groups | pd.DataFrame
    _: KW_ONLY
    structure: str = "nested"
    n_factors: int | Mapping[str, int] = 1
    pooling: bool = True

    __eq__, __hash__ = object.__eq__, object.__hash__  # the inherited ones would ignore the groups

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "groups", as_groups(self.groups))
        check.choice("structure", self.structure, ["nested", "additive"])
        check.flag("pooling", self.pooling)
        for count in self._counts().values():
            check.count("n_factors", count, 1)
        levels = [TOP, *self._table.columns]
        for name, given in [("n_factors", self.n_factors), ("lags", self.lags)]:
            for level in set(given if isinstance(given, Mapping) else ()) - set(levels):
                raise SpecificationError(
                    f"{name} names '{level}', which is not a level. {suggest(level, levels)}"
                )

    def fit_em(
        self,
        data: Table,
        *,
        quarterly: Table | None = None,
        slower: Tables | None = None,
        exog: Table | None = None,
        max_iter: int = 2000,
        progress: bool = True,
    ) -> EMResult:
        """Fit the additive structure by `EM` with blocks, with constant variances and all outliers.

        The nested structure is a special case of it. The arguments are those of `EM.fit`.
        """
        unused = "trend", "fat_tails", "stochastic_volatility", "outlier_threshold", "priors"
        ignored(self, "on fit_em", *unused)
        model = self._qml(self._blocks(mixed.join(data, quarterly, slower, self.aggregation)))
        return model.fit(
            data,
            quarterly=quarterly,
            slower=slower,
            exog=exog,
            max_iter=max_iter,
            progress=progress,
        )

    def _counts(self) -> dict[str, int]:
        levels, given = [TOP, *self._table.columns], self.n_factors
        counts = given if isinstance(given, Mapping) else dict.fromkeys(levels, given)
        return dict.fromkeys(levels, 1) | dict(counts)

    def _blocks(self, panel: Panel) -> list[Block]:
        return hierarchy(self._table, panel.columns, self._counts(), self.structure == "nested")

    def _qml(self, blocks: list[Block]) -> EM:
        shared = ("idiosyncratic", "aggregation", "standardize", "loading_lags", "means")
        lags = (
            {x.name: self.lags.get(x.level, 1) for x in blocks}
            if isinstance(self.lags, Mapping)
            else self.lags
        )
        counts, series = {x.name: x.n_factors for x in blocks}, {x.name: x.series for x in blocks}
        return EM(
            counts, blocks=series, lags=lags, **{name: getattr(self, name) for name in shared}
        )

    def _prepare(
        self, panel: Panel, exog: Table | None
    ) -> Prepared[PosteriorStructure, HierarchicalPosterior]:
        blocks, n = self._blocks(panel), len(panel.columns)
        title = f"Bayesian {self.structure} hierarchical dynamic factor model"
        plain = self._structure(self._qml(blocks), panel, exog, title)
        qml = qml_start(calm := plain.calm())
        start = hierarchy_start(calm, blocks, qml, self.structure == "nested")
        if (thin := start.free.sum(axis=0) < 2).any():
            name = plain.factor_names[thin.argmax()]
            raise SpecificationError(
                f"Factor '{name}' has too few series or groups under it to identify."
            )
        lowest = {series: block.name for block in blocks for series in block.series}
        if plain.free_lags is not None:
            plain = replace(
                plain, free_lags=plain.free_lags * np.tile(start.free[:n], plain.loading_lags)
            )
        structure = HierarchyStructure(
            **vars(plain),
            levels=[TOP, *self._table.columns],
            block_names=[block.name for block in blocks],
            factor_levels=[block.level for block in blocks for _ in range(block.n_factors)],
            lowest=[lowest[series] for series in panel.columns],
            pooling=self.pooling,
            direct=start.free[:n],
            links=start.free[n:],
        )
        from bayesdfm.models.hierarchical.graph import build

        graph = build(
            structure, qml._replace(noise_variance=start.noise_variance), start, self.priors
        )
        symmetric = not {"loadings", "factor_loadings", "loading_mean", "lagged_loadings"} & set(
            self.priors or {}
        )
        prepared = prepared_linear(structure, graph, HierarchyEngine, HierarchicalPosterior)
        prepared = replace(prepared, faults=partial(nesting_faults, qml))
        signs = partial(with_common_signs, structure)
        return replace(prepared, relabel=signs) if symmetric else prepared

    @property
    def _table(self) -> pd.DataFrame:
        return cast(pd.DataFrame, self.groups)  # as `__post_init__` left it
