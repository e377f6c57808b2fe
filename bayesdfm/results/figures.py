"""The figures that results with factors and loadings share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd

from bayesdfm.errors import SpecificationError, check_choice, listed
from bayesdfm.results.base import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Plotted(Result):
    """A result that draws its factors, loadings and fit."""

    _figures: ClassVar[tuple[str, ...]] = ("factors", "loadings", "variance_explained", "scree")

    def plot(self, name: str = "factors", *, groups: Any = None) -> Figure:
        """Draw one aspect of the fit.

        Parameters
        ----------
        name : str
            ``"factors"`` with any 90% bands, ``"loadings"``, ``"variance_explained"``, ``"scree"``,
            or another that the result's class lists.
        groups : Series or dict from series to group, optional
            Arranges the loadings and the variance explained.
        """
        from bayesdfm.plots import factors

        check_choice("name", name, self._figures)
        if groups is not None:
            groups = pd.Series(groups).reindex(self._panel.columns)
            if groups.hasnans:
                raise SpecificationError(
                    f"groups lacks series {listed(groups.index[groups.isna()])}."
                )
        if name == "loadings":
            return factors.loadings_heatmap(self.loadings, groups)
        if name == "variance_explained":
            return factors.variance_bars(self.variance_explained, groups)
        if name == "scree":
            return factors.scree(self._record.arrays["eigenvalue_shares"], len(self._factor_names))
        return self._figure(name)

    def _figure(self, name: str) -> Figure:
        """Draw a table of paths, with bands if it has them."""
        from bayesdfm.plots.factors import factor_paths

        title, band = name.replace("_", " ").capitalize(), None
        if not hasattr(self, name):
            raise SpecificationError(f"This fit has no {name}.")
        if name in getattr(self, "_intervals", ()):
            title, band = f"{title} with 90% bands", self.interval(name)  # type: ignore[attr-defined]
        return factor_paths(getattr(self, name), band, title)

    def _status(self) -> list[str]:
        count = len(self._factor_names)
        line = f"{count} factor{'s' * (count > 1)}{self._explained()}"
        return [line, *super()._status()]

    def _explained(self) -> str:
        return f", explaining {self.variance_explained.mean():.1%} of the variance on average"
