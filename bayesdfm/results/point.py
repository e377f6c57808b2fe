"""What point estimates with normal bands share: intervals and figures."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from bayesdfm.errors import SpecificationError, check_choice, listed
from bayesdfm.results.base import Result
from bayesdfm.results.forecast import normal_interval

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class PointResult(Result):
    """A result with one set of parameters."""

    _intervals: ClassVar[tuple[str, ...]]
    _figures: ClassVar[tuple[str, ...]] = ("factors", "loadings", "variance_explained", "scree")

    def standard_errors(self, name: str) -> pd.DataFrame:
        """Return the standard errors of an attribute; the result's class says which have them."""
        check_choice("name", name, self._intervals)
        return self._label(name, self._errors(name))

    def interval(self, name: str, prob: float = 0.9) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the lower and upper ends of a normal interval, from `standard_errors`."""
        errors = self.standard_errors(name)
        return normal_interval(getattr(self, name), errors, prob)

    def plot(self, name: str = "factors", *, groups: Any = None) -> Figure:
        """Draw one aspect of the fit.

        Parameters
        ----------
        name : str
            ``"factors"`` with 90% bands, ``"loadings"``, ``"variance_explained"`` or ``"scree"``.
            State-space fits add ``"filtered_factors"``, and EM ``"convergence"``.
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
        if name == "convergence":
            return factors.convergence(self._record.arrays["loglikelihood_path"])
        title = f"{name.replace('_', ' ').capitalize()} with 90% bands"
        return factors.factor_paths(getattr(self, name), *self.interval(name), title)

    def _errors(self, name: str) -> np.ndarray:
        raise NotImplementedError

    def _status(self) -> list[str]:
        count, share = len(self._factor_names), self.variance_explained.mean()
        line = (
            f"{count} factor{'s' * (count > 1)}, explaining {share:.1%} of the variance on average"
        )
        return [line, *super()._status()]
