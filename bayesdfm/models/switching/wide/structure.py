"""A wide panel, with the business-cycle model of its indexes inside."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayesdfm.aliases import Name, Named
from bayesdfm.core.saving.fields import saved_as
from bayesdfm.data.panel import Panel
from bayesdfm.models.adjusting.adjustment import Adjustment
from bayesdfm.models.adjusting.mean import Mean
from bayesdfm.models.adjusting.moving_mean import MovingMean
from bayesdfm.models.adjusting.tail import BOUND, Tail
from bayesdfm.models.switching.cycle.calibration import Calibration
from bayesdfm.models.switching.cycle.structure import CycleStructure
from bayesdfm.models.switching.structure import RegimeStructure
from bayesdfm.models.switching.wide.screening import indexes
from bayesdfm.primitives.regimes.cycle import CycleParameters
from bayesdfm.primitives.regression.least_squares import regress


@dataclass(frozen=True, eq=False)
class Screen:
    """From the n scaled series to the m that are modelled: k indexes, and any slower series."""

    weights: np.ndarray  # (n, k) signed
    correlations: np.ndarray  # (n,) of slow variation, with the cycle's
    kept: list[int]  # the slower series that are modelled as they are
    guide: list[int]  # the series that stood for the cycle, if any did

    def panel(self, whole: Panel, values: np.ndarray) -> Panel:
        """Return the modelled series, given the scaled values (T, n)."""
        k, own = self.weights.shape[1], {x.column: x for x in whole.aggregated}
        names = [*(f"(index {j + 1})" for j in range(k)), *whole.columns[self.kept]]
        slower = [own[i]._replace(column=k + j, per_row=0.0) for j, i in enumerate(self.kept)]
        values = np.c_[indexes(values, self.weights, whole.per_year), values[:, self.kept]]
        return replace(whole, values=values, columns=pd.Index(names), aggregated=tuple(slower))


@dataclass(frozen=True, eq=False)
class Inner:
    """What is fitted to the m modelled series before their parameters are."""

    mean: np.ndarray
    scale: np.ndarray
    calibration: Calibration
    moving_mean: MovingMean
    passes_through: bool
    slopes: np.ndarray  # (n, m) of each scaled series on them
    noise_sd: np.ndarray  # (n,) of what those leave


@dataclass(frozen=True, eq=False, kw_only=True)
class WideStructure(RegimeStructure):
    """Its parameters are those of its `core`. Each series is a regression on the indexes."""

    screen: Screen = saved_as("screen_{}")
    inner: Inner = saved_as("index_{}")

    @cached_property
    def core(self) -> CycleStructure:
        """The model of the indexes."""
        x, fat_tails = self.inner, self.adjustment.tail.fat_tails
        tail = Tail(x.mean, x.scale, fat_tails=fat_tails)
        return CycleStructure(
            panel=self.screen.panel(self.panel, self.values()), title=self.title, n_factors=1,
            factor_names=self.factor_names, mean=x.mean, scale=x.scale,
            adjustment=Adjustment(Mean(), tail, x.moving_mean), n_regimes=2, recession_regimes=1,
            switching="mean", noise_order=self.noise_order, anchors=[0], covariates=self.covariates,
            calibration=x.calibration, passes_through=x.passes_through,
        )  # fmt: skip

    @property
    def summed(self) -> list[int]:
        """The slower series that are not modelled, and so add up the indexes' rows."""
        return [i for i in self.panel.sums if i not in self.screen.kept]

    def spread_over(self, modelled: np.ndarray, columns: slice = slice(None)) -> np.ndarray:
        """Turn paths (..., T, m) of the modelled series into those of some scaled series."""
        out, chosen = modelled @ self.inner.slopes[columns].T, range(len(self.mean))[columns]
        for i in (i for i in self.summed if i in chosen):
            own = np.moveaxis(out[..., chosen.index(i)], -1, 0)
            own[:] = self.panel.added_up(i, own, held=True) / self.panel.totals[i]
        return out

    def of_series(self, loadings: np.ndarray) -> np.ndarray:
        totals = np.where(np.isin(range(len(self.mean)), self.summed), self.panel.totals, 1.0)
        return (self.inner.slopes * self.inner.scale / totals[:, None]) @ loadings

    def series_weights(self) -> np.ndarray:
        return np.abs(self.screen.weights).mean(axis=1)

    def coords(self) -> dict[str, Sequence[Name]]:
        return self.core.coords()

    def free_dims(self) -> dict[str, tuple[str, ...]]:
        return self.core.free_dims()

    def parameters(self, free: Named) -> CycleParameters:
        """Turn estimated parameters into the likelihood's."""
        return self.core.parameters(free)


def regressions(panel: Panel, values: np.ndarray, screen: Screen) -> tuple[np.ndarray, np.ndarray]:
    """Return the `slopes` and `noise_sd` of `Inner`, from periods that are not extreme."""
    x, k = indexes(values, screen.weights, panel.per_year), screen.weights.shape[1]
    seen, x = ~np.isnan(x).all(axis=1), np.nan_to_num(x)
    slopes, sd = np.zeros((values.shape[1], k + len(screen.kept))), np.zeros(values.shape[1])
    direct = [i for i in range(values.shape[1]) if i not in panel.sums]
    for own in (direct, *([i] for i in panel.sums)):
        z = panel.added_up(own[0], x, held=True) / panel.totals[own[0]]
        y = np.where(seen[:, None], values[:, own].clip(-2 * BOUND, 2 * BOUND), np.nan)
        y[(np.abs(z) > 2 * BOUND).any(axis=1)] = np.nan
        slopes[own, :k], left = regress(y, z)
        counts = (~np.isnan(left)).sum(axis=0)
        sd[own] = np.sqrt((np.nansum(left**2, axis=0) + 1) / (counts + 1))
    slopes[screen.kept], sd[screen.kept] = np.eye(len(slopes.T))[k:], 0
    return slopes, sd
