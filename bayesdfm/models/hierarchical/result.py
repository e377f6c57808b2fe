"""The posterior of a hierarchical dynamic factor model."""

from functools import partial

import numpy as np
import pandas as pd

from bayesdfm import plots
from bayesdfm.aliases import Groups
from bayesdfm.core.results.base import Figures
from bayesdfm.core.results.posterior import Intervals
from bayesdfm.models.hierarchical.structure import HierarchyEngine
from bayesdfm.models.linear.bayesian.result import LinearPosterior


class HierarchicalPosterior(LinearPosterior, kind="hierarchical-posterior"):
    """The posterior of a `HierarchicalDFM`.

    ``"variance_decomposition"`` and ``"group_variance_decomposition"`` have intervals and figures,
    and ``"factor_loadings"`` has intervals. In the nested structure a group's factor includes what
    it takes from the level above, and the series load on their own group's factors only.
    """

    _state: HierarchyEngine

    @property
    def variance_decomposition(self) -> pd.DataFrame:
        """Each series' share of variance from each level and from noise; rows add up to one."""
        return self._by_level(self._panel.columns, self._state.level_shares.mean(axis=0))

    @property
    def group_variance_decomposition(self) -> pd.DataFrame:
        """The mean of `variance_decomposition` over all series, and over each group's."""
        return self._by_group(self._state.group_shares().mean(axis=0))

    @property
    def factor_loadings(self) -> pd.DataFrame:
        """In the nested structure, each factor's loadings on those above it, shape (r, r)."""
        return self._by_link(self._state.link_draws().mean(axis=0))

    def _by_level(self, rows: pd.Index, shares: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(shares, rows, [*self._state.structure.levels, "idiosyncratic"])

    def _by_group(self, shares: np.ndarray) -> pd.DataFrame:
        return self._by_level(pd.Index(["all", *self._state.structure.block_names[1:]]), shares)

    def _by_link(self, values: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(values, self._structure.factor_names, self._structure.factor_names)

    def _intervals(self) -> Intervals:
        state, by_series = self._state, partial(self._by_level, self._panel.columns)
        return super()._intervals() | {
            "variance_decomposition": (by_series, lambda: [state.level_shares]),
            "group_variance_decomposition": (self._by_group, lambda: [state.group_shares()]),
            "factor_loadings": (self._by_link, lambda: [state.link_draws()]),
        }

    def _figures(self, groups: Groups | None) -> Figures:
        structure, bars = self._state.structure, plots.levels.share_bars
        lowest = pd.Series(structure.lowest, self._panel.columns)

        def factors() -> "plots.Figure":
            lower, upper = map(pd.DataFrame, self.interval("factors"))
            band, levels = (lower, upper), structure.factor_levels
            return plots.levels.factors_by_level(self.factors, band, levels)

        return super()._figures(groups) | {
            "factors": factors,
            "variance_decomposition": lambda: bars(self.variance_decomposition, lowest),
            "group_variance_decomposition": lambda: bars(self.group_variance_decomposition, None),
        }

    def _report(self) -> list[str]:
        shares = self.group_variance_decomposition
        table = shares.to_string(float_format="{:.2f}".format, max_rows=40)
        return ["Shares of variance\n" + table]
