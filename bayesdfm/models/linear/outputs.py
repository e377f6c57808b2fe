"""What the Kalman smoother gives besides cells, at one set of parameters or averaged over many."""

import math
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Protocol

import numpy as np
import pandas as pd

from bayesdfm import plots
from bayesdfm.aliases import Date, Name, Table
from bayesdfm.core.checking.evidence import Modelled
from bayesdfm.core.checking.findings import WITH_LINKS
from bayesdfm.core.prediction.forecast import Forecast, Spread
from bayesdfm.core.prediction.predicting import locate
from bayesdfm.core.protocols import Engine
from bayesdfm.core.results.figures import Figures, paths_figure
from bayesdfm.core.results.statespace import StateSpaceResult
from bayesdfm.core.results.tables import Part
from bayesdfm.errors import SpecificationError, counted
from bayesdfm.models.linear.latent import unfolding
from bayesdfm.models.linear.parts.correlation import links_table
from bayesdfm.models.linear.smoother import Smoother
from bayesdfm.models.linear.structure import LinearStructure
from bayesdfm.primitives.statespace.rows import arrange_varying, cell_errors
from bayesdfm.streams import fixed_generator

_PAIRS = 500  # of mirrored paths, at least


class Smoothing(Engine, Protocol):
    """An engine of a linear model."""

    @property
    def structure(self) -> LinearStructure:
        """Its equations."""

    @property
    def effects(self) -> np.ndarray:
        """The series' means, then the effects of their scaled regressors; (n, 1 + k), in units."""

    def smoothers(self, values: np.ndarray) -> tuple[int, Iterable[Smoother]]:
        """Count and give the smoothers of (T, n) adjusted values that predictions average over."""


class KalmanResult(StateSpaceResult):
    """The result of any linear model.

    ``"filtered_factors"``, ``"noise_links"`` and both decompositions of variance have figures.
    """

    _state: Smoothing

    @property
    def means(self) -> pd.Series:
        """Each series' mean in the input's units, with any regressors at their own means."""
        return self._structure.by_series("mean", self._state.effects[:, 0])

    @property
    def noise_links(self) -> pd.DataFrame:
        """Each ``series`` whose noise is ``linked_to`` another's, with their ``correlation``.

        Without `correlated_noise` it has no rows. ``plot("noise_links")`` draws the strongest.
        """
        structure = self._state.structure
        return (
            self._estimate("noise_links")
            if len(structure.pairs)
            else links_table(structure, np.zeros(0))
        )

    @property
    def residuals(self) -> pd.DataFrame:
        """Each cell less its prediction from all earlier periods, in its units; shape (T, n)."""
        count, smoothers = self._state.smoothers(self._structure.values())
        return self._panel.frame(np.asarray(sum(self._residuals(smoothers))) / count)

    @property
    def filtered_factors(self) -> pd.DataFrame:
        """The factors given the data through each period, shape (T, r)."""
        return self._estimate("filtered_factors")

    @property
    def var_coefficients(self) -> pd.DataFrame:
        """The factors' autoregression, one equation per row, shape (r, r * lags)."""
        return self._estimate("var_coefficients")

    @property
    def shock_covariance(self) -> pd.DataFrame:
        """The covariance of the factors' shocks, shape (r, r), before any volatility scales it."""
        return self._estimate("shock_covariance")

    @property
    def noise(self) -> pd.DataFrame:
        """Each standardised series' noise: its shock's ``variance``, and terms from ``ar1`` on."""
        return self._estimate("noise")

    @property
    def variance_decomposition(self) -> pd.DataFrame:
        """Each series' share of variance from each block or level, and from noise; (n, k + 1)."""
        return self._estimate("variance_decomposition")

    @property
    def group_variance_decomposition(self) -> pd.DataFrame:
        """The mean of `variance_decomposition` over all series, and over each block's."""
        return self._estimate("group_variance_decomposition")

    def monthly_path(self, target: Name = None) -> Forecast[pd.Series]:
        """Estimate the series behind a slower one in each of the data's months, weeks or days.

        It adds up to every released value. Behind a growth rate it is growth on the period before,
        so a month's is about a third of a quarter's (Mariano and Murasawa, 2003).

        Parameters
        ----------
        target : series name, optional
            By default the only slower series.
        """
        i, state, panel = self._column(target), self._state, self._panel
        if i not in panel.indirect:
            raise SpecificationError(
                f"'{panel.columns[i]}' is not quarterly, nor otherwise slower. Use nowcast."
            )
        adjusted, means, draws = self._structure.adjusted(), [], []
        level = np.full(len(panel.index), state.effects[i, 0] / panel.totals[i])
        if exog := self._structure.exog:
            level += exog.scaled(panel, len(level)) @ state.effects[i, 1:]
        (count, smoothers), rng = state.smoothers(adjusted.values), fixed_generator()
        for smoother in smoothers:
            months = unfolding(state.structure, adjusted, smoother.system, i, level)
            means.append(months(smoother.mean(), None))
            for _ in range(math.ceil(_PAIRS / count)):
                path = months(smoother.draw(rng), rng)
                draws += [path, 2 * means[-1] - path]
        mean = self._structure.by_period(panel.columns[i], np.mean(means, axis=0))
        return Forecast(mean, _spread=Spread(draws=np.array(draws)), _history=mean * np.nan)

    def contributions(
        self, target: Name = None, *, period: Date | None = None, exog: Table | None = None
    ) -> pd.Series:
        """Split a prediction among the series that it rests on (Banbura and Runstler, 2011).

        Each series adds its cells' distances from their means, times their weights in the smoother.
        The first entry, ``"(mean)"``, is the target's own mean, with the effects of any regressors.
        The entries add up to the prediction, in the target's units.

        Parameters
        ----------
        target, period
            As in `news`.
        exog : optional
            As in `forecast`.
        """
        i, state, panel = self._column(target), self._state.with_exog(exog, ahead=True), self._panel
        row, label = locate(panel, i, period)
        adjusted = state.structure.adjusted(panel.overrun(np.array([row])))
        if row < len(panel.index) and not np.isnan(panel.values[row, i]):
            raise SpecificationError(
                f"'{panel.columns[i]}' is released for {label}. Pass a later period."
            )
        missing, (count, smoothers) = np.isnan(adjusted.values), state.smoothers(adjusted.values)
        total = np.zeros(1 + len(panel.columns))
        for x in smoothers:
            offsets = np.broadcast_to(x.system.measurement.offsets, missing.shape)
            terms = x.weights(missing, (row, i)) * np.nan_to_num(adjusted.values - offsets)
            total += np.r_[offsets[row, i], terms.sum(axis=0)] * adjusted.scale[row, i] / count
        total[0] += adjusted.location[row, i]
        return pd.Series(total, pd.Index(["(mean)", *panel.columns]), name=label)

    def _modelled(self) -> Modelled:
        structure = self._state.structure
        remedies = WITH_LINKS if len(structure.pairs) else {}
        if structure.noise_order:
            remedies = remedies | {"persistent noise": "a higher order in idiosyncratic"}
        return Modelled(blocks=len(structure.blocks) > 1, remedies=remedies)

    def _report(self) -> list[Part]:
        if not (count := len(self._state.structure.pairs)):
            return super()._report()
        text = f"The noise has {counted(count, 'link')} between series; see noise_links."
        return [Part("noise_links", self.noise_links, text), *super()._report()]

    def _estimate(self, name: str) -> pd.DataFrame:
        """Return a table that point estimates and posteriors find in different ways."""
        raise NotImplementedError

    def _residuals(self, smoothers: Iterable[Smoother]) -> Iterator[np.ndarray]:
        adjusted = self._structure.adjusted()
        data = arrange_varying(adjusted.values, self._state.structure.arranged(adjusted.values))
        for x in smoothers:
            yield adjusted.scale * cell_errors(data, x.system, x.filtered.predicted_means)

    def _figures(self, groups: pd.Series | None) -> Figures:
        bars = plots.levels.share_bars
        return super()._figures(groups) | {
            "filtered_factors": partial(paths_figure, self, "filtered_factors", True),
            "noise_links": lambda x: plots.checks.link_bars(x, self.noise_links),
            "variance_decomposition": lambda x: bars(x, self.variance_decomposition, groups),
            "group_variance_decomposition": lambda x: bars(x, self.group_variance_decomposition),
        }

    def _effects(self) -> np.ndarray:
        return self._state.effects[:, 1:]
