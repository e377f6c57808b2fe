"""Results that summarise the panel first, and bring in the target afterwards."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesdfm.data.adjustment import Adjusted
from bayesdfm.data.panel import Panel
from bayesdfm.errors import Absent, SpecificationError
from bayesdfm.results.base import variance_shares
from bayesdfm.results.figures import Plotted
from bayesdfm.results.forecast import Spread
from bayesdfm.results.likelihood import LikelihoodFit
from bayesdfm.results.linear import StateSpaceResult
from bayesdfm.results.linear_setup import LinearSetup
from bayesdfm.results.nowcasting import Nowcasting
from bayesdfm.results.setup import Setup
from bayesdfm.results.storage import Record

INNER = "inner_"  # begins the names of the small model's arrays


@dataclass(frozen=True, eq=False)
class BridgeSetup(LinearSetup):
    """A linear model whose filter does not see the quarterly series."""

    def adjusted(self, horizon: int = 0) -> Adjusted:
        """Return the data as modelled, followed by `horizon` blank rows."""
        adjusted = super().adjusted(horizon)
        adjusted.values[:, list(self.quarterly())] = np.nan
        return adjusted


class BridgeResult(StateSpaceResult):
    """Monthly factors in two steps. A quarterly series' loadings are its regression slopes."""

    _kind = "bridge"

    @cached_property
    def _setup(self) -> BridgeSetup:
        return BridgeSetup(self._record)


def collapsed_panel(setup: Setup) -> Panel:
    """Return the target beside the principal components, which periods with few series lack."""
    panel, i = setup.record.panel, setup["target"]
    loadings = np.delete(setup.record.arrays["loadings"], i, axis=0)
    values = np.delete(setup.values(), i, axis=1)
    seen, r = ~np.isnan(values), loadings.shape[1]
    squares = (seen @ (loadings[:, :, None] * loadings[:, None]).reshape(-1, r * r)).reshape(
        -1, r, r
    )
    inverse = np.linalg.pinv(squares, hermitian=True)
    components = (inverse @ (np.nan_to_num(values) @ loadings)[..., None])[..., 0]
    components[seen.sum(axis=1) < max(r, len(loadings) / 3)] = np.nan
    names = pd.Index([*(f"PC{k + 1}" for k in range(r)), "target"])
    return Panel(np.column_stack([components, panel.values[:, i]]), panel.index, names)


class CollapsedResult(Plotted, Nowcasting, LikelihoodFit):
    """The collapsed model. Its likelihood is that of the components and the target.

    The factors are the smoothed components. Other series are predicted from them, with white noise.
    """

    _kind = "collapsed"

    @property
    def log_densities(self) -> Any:
        """Absent: this estimator has no density for the panel."""
        raise Absent("A collapsed fit has no density for the panel.")

    @cached_property
    def _setup(self) -> Setup:
        return Setup(self._record)

    @cached_property
    def _inner(self) -> StateSpaceResult:
        arrays = {
            k.removeprefix(INNER): x for k, x in self._record.arrays.items() if k.startswith(INNER)
        }
        return StateSpaceResult(Record(collapsed_panel(self._setup), self._setup["inner"], arrays))

    def _assuming(self, given: Any) -> Self:
        fit = super()._assuming(given)
        if given is not None:
            added = np.isnan(self._panel.at(fit._panel.index).values) & ~np.isnan(fit._panel.values)
            lost = np.delete(added, self._setup["target"], axis=1).any(axis=1)
            if (lost := lost & np.isnan(fit._inner._panel.values[:, 0])).any():
                raise SpecificationError(
                    f"given has too few series at {fit._panel.index[lost][0]}: a collapsed fit "
                    "needs a third of the predictors in a period. Use EM for such scenarios."
                )
        return fit

    def _column(self, target: Any) -> int:
        return self._setup["target"] if target is None else super()._column(target)

    def _cells(
        self, rows: np.ndarray, columns: slice, simulate: bool = True
    ) -> tuple[np.ndarray, np.ndarray]:
        mean, draws = self._inner._cells(rows, slice(0, self._setup["n_factors"] + 1), simulate)
        shocks = np.random.default_rng(1).standard_normal(
            (len(draws), len(rows), len(self._panel.columns))
        )
        cells = self._expanded(np.concatenate([mean[None], draws]))
        cells[1:] += shocks * self._record.arrays["residual_sd"]
        cells = self._setup.as_released(cells[..., columns], rows, columns)
        return cells[0], cells[1:]

    def _predict(self, rows: np.ndarray, columns: slice) -> tuple[np.ndarray, Spread]:
        if (columns.start, columns.stop - 1) != (self._setup["target"],) * 2:
            return super()._predict(rows, columns)
        return self._inner._predict(
            rows, slice(self._setup["n_factors"], self._setup["n_factors"] + 1)
        )

    def _expanded(self, small: np.ndarray) -> np.ndarray:
        """Turn (..., r + 1) components and target into all the series."""
        arrays = self._record.arrays
        cells = arrays["mean"] + arrays["scale"] * (small[..., :-1] @ arrays["loadings"].T)
        cells[..., self._setup["target"]] = small[..., -1]
        return cells

    def _estimate(self, name: str) -> np.ndarray:
        arrays, small = self._record.arrays, self._inner._estimate("common_component")
        if name in ("factors", "loadings"):
            return small[:, :-1] if name == "factors" else arrays["loadings"]
        r, weights = self._setup["n_factors"], self._inner._common_weights[-1]
        own = np.arange(r, len(weights), r + 1)  # the target's own cycle is not common
        states = self._inner._run.smoothed.means[:, own]
        small[:, -1] -= arrays[f"{INNER}scale"][-1] * states @ weights[own]
        common = self._expanded(small)
        return common if name == "common_component" else variance_shares(self._panel.values, common)
