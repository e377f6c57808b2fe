"""The posterior of a hierarchical dynamic factor model."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesdfm.errors import Absent
from bayesdfm.results.cell_paths import Path
from bayesdfm.results.hierarchy_setup import HierarchySetup
from bayesdfm.results.linear_posterior import LinearPosterior
from bayesdfm.results.variances import factor_variances, noise_variances

_OWN = ("variance_decomposition", "group_variance_decomposition", "factor_loadings")


class HierarchicalPosterior(LinearPosterior):
    """The posterior of a `HierarchicalDFM`.

    ``"variance_decomposition"`` and ``"group_variance_decomposition"`` have intervals and figures,
    and ``"factor_loadings"`` has intervals. In the nested structure a group's factor includes what
    it takes from the level above, and the series load on their own group's factors only.
    """

    _kind = "hierarchical-posterior"
    _intervals = (*LinearPosterior._intervals, *_OWN)
    _figures = (*LinearPosterior._figures, *_OWN[:2])

    @property
    def variance_decomposition(self) -> pd.DataFrame:
        """Each series' share of variance from each level and from noise; rows add up to one."""
        return self._label(_OWN[0], self._estimate(_OWN[0]))

    @property
    def group_variance_decomposition(self) -> pd.DataFrame:
        """The mean of `variance_decomposition` over all series, and over each group's."""
        return self._label(_OWN[1], self._estimate(_OWN[1]))

    @property
    def factor_loadings(self) -> pd.DataFrame:
        """In the nested structure, each factor's loadings on those above it, shape (r, r)."""
        return self._label(_OWN[2], self._estimate(_OWN[2]))

    @cached_property
    def _setup(self) -> HierarchySetup:
        return HierarchySetup(self._record)

    def _shown_factors(self, draw: int, path: Path) -> np.ndarray:
        named = {name: x[draw] for name, x in self._thinned.items()}
        return super()._shown_factors(draw, path) @ self._setup.multiplier(named).T

    @cached_property
    def _shares(self) -> np.ndarray:
        """Draws (D, n, levels + 1) of the shares that the parameters imply, at mean volatility."""
        setup, out = self._setup, []
        levels = np.array(setup["factor_levels"])[:, None] == setup["levels"]
        for each in self._sets():
            variances = factor_variances(each) * np.exp(2 * each.shock_volatility).mean(axis=0)
            noise = noise_variances(each).mean(axis=0)
            parts = np.column_stack([each.loadings[0] ** 2 * variances @ levels, noise])
            out.append(parts / parts.sum(axis=1, keepdims=True))
        return np.array(out)

    def _estimate(self, name: str) -> np.ndarray:
        if name == "loadings":
            return self._setup.matrix("direct", super()._estimate(name))
        return super()._estimate(name)

    def _draws(self, name: str) -> Iterable[np.ndarray]:
        if name.endswith("loadings"):
            if name not in self._thinned:
                raise Absent("Only the nested structure has factor_loadings.")
            where = "direct" if name == "loadings" else "links"
            return [np.array([self._setup.matrix(where, x) for x in self._thinned[name]])]
        if name == "variance_explained":
            return [1 - self._shares[..., -1]]
        if name == "variance_decomposition":
            return [self._shares]
        if name == "group_variance_decomposition":
            members = self._record.arrays["free_loadings"][:, [x[0] for x in self._setup["blocks"]]]
            return [(members / members.sum(axis=0)).T @ self._shares]
        return super()._draws(name)

    def _label(self, name: str, values: np.ndarray) -> Any:
        if name == "factor_loadings":
            return pd.DataFrame(values, self._factor_names, self._factor_names)
        if name in _OWN:
            rows = (
                self._panel.columns if name == _OWN[0] else ["all", *self._setup["block_names"][1:]]
            )
            return pd.DataFrame(values, rows, [*self._setup["levels"], "idiosyncratic"])
        return super()._label(name, values)

    def _figure(self, name: str) -> Any:
        from bayesdfm.plots import levels

        if name in _OWN:
            lowest = pd.Series(self._setup["lowest"], self._panel.columns)
            return levels.share_bars(getattr(self, name), lowest if name == _OWN[0] else None)
        if name == "factors":
            return levels.factors_by_level(
                self.factors, self.interval(name), self._setup["factor_levels"]
            )
        return super()._figure(name)

    def _report(self) -> list[str]:
        table = self.group_variance_decomposition.to_string(
            float_format="{:.2f}".format, max_rows=40
        )
        return ["Shares of variance\n" + table]
