"""Forecasts, nowcasts and news, for every result with a state-space model."""

from collections.abc import Iterable, Iterator
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from bayesdfm import limits
from bayesdfm.data import mixed
from bayesdfm.data.calendar.periods import as_label, future_index, spanning
from bayesdfm.data.panel import Panel
from bayesdfm.errors import SpecificationError, check_count, listed
from bayesdfm.primitives.statespace.varying import VaryingParameters
from bayesdfm.results import impacts
from bayesdfm.results.assumptions import assumed
from bayesdfm.results.forecast import Forecast, Spread
from bayesdfm.results.linear_setup import LinearSetup
from bayesdfm.results.news import News
from bayesdfm.results.setup import Setup
from bayesdfm.results.smoother import Smoother
from bayesdfm.results.vintage import Predictive, merged


class Nowcasting(Predictive):
    """A result that can predict any cell from all the others."""

    _other_targets: ClassVar[tuple[str, ...]] = ()  # of news, besides the series

    def forecast(self, horizon: int, *, given: Any = None) -> Forecast:
        """Forecast every series 1 to `horizon` periods after the data, in the input's units.

        Quarterly series have values in the last month of each quarter. A posterior's intervals
        allow for uncertain parameters and for further drift; a point estimate's do not.

        Parameters
        ----------
        horizon : int
        given : DataFrame, or dict from series to values, optional
            Paths to assume: dated values, or a list for the series' next periods after the data.
            They inform the other series as data would, and leave the parameters as they are.
        """
        check_count("horizon", horizon, 1, limits.MOST_AHEAD)
        (periods, n), fit = self._panel.values.shape, self._assuming(given)
        limits.check_draws(2000, horizon * n, "Lower horizon.")
        rows, columns = np.arange(periods, periods + horizon), slice(0, n)
        mean, spread = fit._predict(rows, columns)

        def joint() -> tuple[pd.DataFrame, np.ndarray]:
            means, draws = fit._joint_cells(np.arange(periods + horizon), columns, periods)
            return self._panel.holding(means).frame(), draws

        frame = pd.DataFrame(mean, future_index(self._panel.index, horizon), self._panel.columns)
        return Forecast(frame, _spread=spread, _history=self.data, _joint=joint)

    def nowcast(self, target: Any = None, *, horizon: int = 0, given: Any = None) -> Forecast:
        """Estimate a series from every released cell, in the input's units.

        There is one row for each period of the series' own frequency, through the one that holds
        the data's last row. Released values are returned as they are, with no uncertainty.

        Parameters
        ----------
        target : series name, optional
            By default the only quarterly series.
        horizon : int
            Further periods of the series' own frequency.
        given : optional
            As in `forecast`.
        """
        check_count("horizon", horizon, 0, limits.MOST_AHEAD)
        i, fit = self._column(target), self._assuming(given)
        (rows, index), name = _own_periods(Setup(self._record), i, horizon), self._panel.columns[i]
        mean, spread = fit._predict(rows, slice(i, i + 1))

        def joint() -> tuple[pd.DataFrame, np.ndarray]:
            means, draws = fit._joint_cells(rows, slice(i, i + 1), len(self._panel.index))
            return pd.DataFrame(means, index, [name]), draws

        released = Setup(self._record).padded(self._setup.overrun(rows))[rows, i]
        return Forecast(
            pd.Series(mean[:, 0], index, name=name),
            _spread=spread.select(np.s_[:, 0]),
            _history=pd.Series(released, index, name=name),
            _joint=joint,
        )

    def news(
        self, data: Any, *, quarterly: Any = None, target: Any = None, period: Any = None
    ) -> News:
        """Explain how new data move a nowcast or forecast (Banbura and Modugno, 2014).

        Parameters
        ----------
        data, quarterly : DataFrame
            The new vintage, as in `update`.
        target : series name, optional
            By default the only quarterly series. A switching fit also takes
            ``"recession_probability"``.
        period : date, optional
            By default the target's period that holds the new data's last row.
        """
        layout = Setup(self._record)
        new = merged(layout, data, quarterly)
        other = (
            isinstance(target, str) and target in self._other_targets and target not in new.columns
        )
        i = -1 if other else self._column(target)
        target = target if other else new.columns[i]
        row, label = _locate(layout.on(new), i, period)
        before, after = _aligned(self._panel, new, row + 1)
        return News(target, label, *self._explain(before, after, target, row))

    def _cells(
        self, rows: np.ndarray, columns: slice, simulate: bool = True
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean of cells, which may lie after the data, and if asked joint draws."""
        raise NotImplementedError

    def _predict(self, rows: np.ndarray, columns: slice) -> tuple[np.ndarray, Spread]:
        mean, draws = self._cells(rows, columns)
        return mean, Spread(draws=draws)

    def _joint_cells(
        self, rows: np.ndarray, columns: slice, periods: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the cells' means, and draws from the ragged edge of the first `periods` on."""
        seen = ~np.isnan(self._panel.values[:periods, columns])
        edge = (periods - seen[::-1].argmax(axis=0)).min()
        late = rows[min(np.searchsorted(rows, edge), len(rows) - 1) :]
        return self._cells(rows, columns, simulate=False)[0], self._cells(late, columns)[1]

    def _quantity(self, target: Any, row: int) -> float:
        """Return the mean of a target of `news`."""
        i = self._column(target)
        return float(self._cells(np.array([row]), slice(i, i + 1), simulate=False)[0].item())

    def _explain(self, old: Panel, new: Panel, target: Any, row: int) -> impacts.Explained:
        def expected(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
            fit = self._on(old.holding(values))
            return fit._cells(rows, slice(0, len(old.columns)), simulate=False)[0]

        return impacts.by_differences(
            old, new, lambda x: self._on(old.holding(x))._quantity(target, row), expected
        )

    def _assuming(self, given: Any) -> Self:
        return self if given is None else self._on(assumed(Setup(self._record), given))

    def _column(self, target: Any) -> int:
        if target is not None:
            return self._panel.position(target, "target")
        if len(slow := list(Setup(self._record).quarterly())) != 1:
            choices = self._panel.columns[slow] if slow else self._panel.columns
            raise SpecificationError(f"Name the target: one of {listed(choices)}.")
        return slow[0]


class LinearNowcasting(Nowcasting):
    """A result whose predictions are linear in the data, so that news has exact weights."""

    @property
    def _setup(self) -> LinearSetup:
        raise NotImplementedError

    def _sets(self, periods: int) -> Iterable[VaryingParameters]:
        """Give each set of parameters, with any paths over so many periods."""
        raise NotImplementedError

    def _smoothers(self, panel: Panel) -> Iterator[Smoother]:
        """Give one for each set of parameters, on the fitted data with some blank rows."""
        data = self._setup.likelihood_data(self._setup.on(panel).values())
        return (Smoother(self._setup, data, x) for x in self._sets(len(panel.index)))

    def _explain(self, old: Panel, new: Panel, target: Any, row: int) -> impacts.Explained:
        cell = row, self._column(target)
        return impacts.by_projection(self._setup, self._smoothers(old), old, new, cell)


def _own_periods(setup: Setup, i: int, horizon: int) -> tuple[np.ndarray, pd.Index]:
    """Return the rows and labels of a series' periods, to `horizon` after the data's last."""
    panel, slow = setup.record.panel, i in setup.quarterly()
    extra = 3 * horizon + 2 if slow else horizon
    index = panel.index.append(future_index(panel.index, extra))
    if not slow:
        return np.arange(len(index)), index
    rows = np.flatnonzero(~setup.between_quarters(extra)[:, i])
    fiscal = setup.record.settings.get("quarters")
    return rows, index[rows].asfreq(fiscal) if fiscal else mixed.as_quarters(index[rows])


def _locate(setup: Setup, i: int, period: Any) -> tuple[int, Any]:
    """Return the row and the label of one of a series' periods."""
    rows, index = _own_periods(setup, i, 0)
    label = index[-1] if period is None else as_label(index, period, "period", "end")
    if label > index[-1]:
        rows, index = _own_periods(setup, i, 400)
    if label not in index:
        raise SpecificationError(f"period={period} is not between {index[0]} and {index[-1]}.")
    return int(rows[index.get_loc(label)]), label


def _aligned(old: Panel, new: Panel, periods: int) -> tuple[Panel, Panel]:
    """Give two vintages the same rows, and at least so many."""
    index = spanning([old.index, new.index])
    if periods > len(index):
        index = spanning([index, future_index(index, periods - len(index))])
    return old.at(index), new.at(index)
