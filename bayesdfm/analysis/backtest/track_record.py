"""The outcome of a backtest."""

from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pandas as pd

from bayesdfm import check, plots
from bayesdfm.aliases import Axes, Date, Name, Names, Table
from bayesdfm.analysis.backtest import calibrating
from bayesdfm.analysis.backtest.scoring import diebold_mariano
from bayesdfm.core import dating
from bayesdfm.core.drawing import canvas_for
from bayesdfm.core.prediction.forecast import Forecast
from bayesdfm.core.results.base import as_html
from bayesdfm.data.calendar.lookup import as_label
from bayesdfm.data.calendar.periods import period_holding, stride_of
from bayesdfm.data.frames import as_names
from bayesdfm.errors import Absent, SpecificationError


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """Predictions from past origins, with their outcomes.

    Attributes
    ----------
    target
    forecasts : DataFrame
        A row per ``model``, ``origin`` and ``horizon``: the target ``period``, ``mean``, ``actual``
        outcome, and whether the fit ``converged``. A series also has ``sd``, ``lower``,
        ``upper``, ``crps``, ``log_score`` and the period of its ``last_release``; a slower one has
        the origin's ``month`` within its period, or its ``week``.
        ``pit`` is the predicted chance of a value below the outcome, and ``lead``
        the rows from the data's last to the period's end. Rivals have only a ``mean``.
    failures : DataFrame
        The ``model``, ``origin`` and ``error`` of each that failed.
    """

    target: Name
    forecasts: pd.DataFrame
    failures: pd.DataFrame
    _recessions: pd.Series | None = None  # the reference, in all the data's periods
    _quantiles: np.ndarray | None = None  # of each prediction of a series, but for the rivals'
    _prob: float = 0.9

    def scores(
        self,
        *,
        start: Date | None = None,
        end: Date | None = None,
        baseline: str | None = None,
        models: Names | None = None,
    ) -> pd.DataFrame:
        """Score each model and horizon, on the origins where every model has a prediction.

        Parameters
        ----------
        start, end : date, optional
            The first and last target periods.
        baseline : model name, optional
            By default ``"AR"``, if it was run.
        models : list of names, optional
            Those to compare; by default all. A rival with a short record shortens everyone's.

        Returns
        -------
        DataFrame
            ``periods``, ``rmse``, mean ``crps`` (lower is better), mean ``log_score`` (higher is
            better; that of a normal with the prediction's mean and sd) and ``coverage``; or for
            recessions ``brier`` and ``auroc``. Against the baseline, ``relative_rmse`` and the
            Diebold-Mariano test of squared errors, ``dm_statistic`` and ``dm_p_value``.

        Notes
        -----
        The test is two-sided, with the small-sample correction, and fewer degrees of freedom where
        errors overlap. It is conservative for nested models.
        """
        table = self._between(start, end).dropna(subset="actual")
        names = self.forecasts["model"].unique()
        if models is not None:
            for name in (chosen := as_names(models)):
                check.choice("models", name, names)
            names = np.array([x for x in names if x in {*chosen, baseline}])
            table = table[table["model"].isin(names)]
        if baseline is not None:
            check.choice("baseline", baseline, names)
        elif "AR" in names:
            baseline = "AR"
        rows, keys = {}, [x for x in ("horizon", "month", "week") if x in table]
        for key, part in table.groupby(keys):
            shared = part.groupby("origin")["model"].transform("size") == part["model"].nunique()
            each = dict(list(part[shared].groupby("model", sort=False)))
            for name, own in each.items():
                rows[*key, name] = _scores(own) | _against(own, each.get(cast(str, baseline)))
        if not rows:
            raise SpecificationError("No prediction between start and end has an outcome yet.")
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis([*keys, "model"])

    def recalibrated(self) -> "Backtest":
        """Return the record with each interval rescaled by its model's earlier errors.

        Only errors that were known at the origin count, from a like stage of the period. The
        latest count most.
        """
        table, shapes = calibrating.recalibrated(self.forecasts, self._shapes(), self._prob)
        return replace(self, forecasts=table, _quantiles=shapes)

    def recalibrate(
        self, nowcast: Forecast[pd.Series], model: str | None = None
    ) -> Forecast[pd.Series]:
        """Rescale a new nowcast of the target likewise, by the errors of a model: the first."""
        self._shapes()
        return calibrating.rescaled(nowcast, self._of(model), self.target, self._prob)

    def plot_calibration(self, model: str | None = None, *, ax: Axes = None) -> "plots.Figure":
        """Draw the histogram of a model's ``pit``: flat if its intervals are right."""
        self._shapes()
        own = self._of(model)
        title = f"Where the outcomes fell in the predictions of {own['model'].iloc[0]}"
        return plots.forecasts.pit_bars(canvas_for(ax), own["pit"].dropna().to_numpy(), title)

    def calls(self, *, threshold: float = 0.5) -> pd.DataFrame:
        """Say when each recession was first called, by the probability of the lowest horizon.

        Returns
        -------
        DataFrame
            Each ``model``'s row per recession: its ``peak``, the origin that ``called`` it by
            reaching `threshold` for one of its periods or the three after, and the ``delay`` from
            the peak in periods. A call of no recession has no peak, and a miss has no call.
        """
        if self._recessions is None:
            raise Absent("calls needs a backtest of recession probabilities.")
        check.between("threshold", threshold, 0, 1)
        table, rows = self._lowest(), []
        for name, own in table.groupby("model", sort=False):
            high, periods = (own["mean"] >= threshold).to_numpy(), pd.Index(own["period"])
            inside = np.zeros(len(own), dtype=bool)
            for first, stop in dating.runs((self._recessions == 1).to_numpy()):
                peak, trough = self._recessions.index[first] - 1, self._recessions.index[stop - 1]
                if (near := (periods > peak) & (periods <= trough + 3)).any():
                    called = next(iter(own["origin"][near & high]), None)
                    delay = None if called is None else _gap(called, peak)
                    rows.append((name, peak, called, delay))
                    inside |= near
            false = [first for first, stop in dating.runs(high) if not inside[first:stop].any()]
            rows += [(name, None, own["origin"].iloc[first], None) for first in false]
        calls = pd.DataFrame(rows, columns=["model", "peak", "called", "delay"])
        return calls.astype({"delay": "Int64"})

    def plot(
        self,
        *,
        horizon: int | None = None,
        start: Date | None = None,
        end: Date | None = None,
        ax: Axes = None,
        recessions: Table | None = None,
    ) -> "plots.Figure":
        """Draw each period's last prediction at one horizon, by default the lowest."""
        horizon = self.forecasts["horizon"].min() if horizon is None else horizon
        check.choice("horizon", horizon, self.forecasts["horizon"].unique())
        table = self._between(start, end).query("horizon == @horizon")
        if table.empty:
            raise SpecificationError("No prediction lies between start and end.")
        means = table.pivot_table("mean", "period", "model", "last", sort=False).sort_index()
        actual = table.groupby("period")["actual"].last()
        title = f"{self.target} as predicted at horizon {horizon}"
        return plots.forecasts.track_record(
            canvas_for(ax, recessions=recessions), means, actual, title, shade="sd" not in table
        )

    def plot_period(self, period: Date, *, ax: Axes = None) -> "plots.Figure":
        """Draw how the predictions of one period moved from origin to origin, and its outcome.

        The first model has its interval too. A backtest with several horizons has a longer path.
        """
        label = as_label(pd.Index(self.forecasts["period"]), period, "period", "end")
        table = self.forecasts[self.forecasts["period"] == label].sort_values(
            "origin", kind="stable"
        )
        if table.empty:
            raise SpecificationError(f"No origin predicted {label}.")
        names = [x for x in self.forecasts["model"].unique() if x in set(table["model"])]
        means = table.pivot(index="origin", columns="model", values="mean")[names]
        first = table[table["model"] == names[0]].set_index("origin")
        band = first[["lower", "upper"]].reindex(means.index) if "lower" in first else None
        title = f"{self.target} for {label}, as predicted at each origin"
        return plots.forecasts.evolution(
            canvas_for(ax), means, band, table["actual"].iloc[0], title
        )

    def _shapes(self) -> np.ndarray:
        if self._quantiles is None:
            raise Absent("Intervals belong to a backtest of a series, not of recessions.")
        return self._quantiles

    def _of(self, model: str | None) -> pd.DataFrame:
        names = list(self.forecasts["model"].iloc[: len(self._shapes())].unique())
        check.choice("model", model := names[0] if model is None else model, names)
        return self.forecasts[self.forecasts["model"] == model]

    def _lowest(self) -> pd.DataFrame:
        return self.forecasts[self.forecasts["horizon"] == self.forecasts["horizon"].min()]

    def _between(self, start: Date | None, end: Date | None) -> pd.DataFrame:
        periods = pd.Index(self.forecasts["period"])
        first = periods.min() if start is None else as_label(periods, start, "start")
        last = periods.max() if end is None else as_label(periods, end, "end", "end")
        return self.forecasts[(periods >= first) & (periods <= last)]

    def __repr__(self) -> str:
        origins = self.forecasts["origin"]
        span = f"{origins.nunique()} origins from {origins.min()} to {origins.max()}"
        lines = [f"Backtest of {self.target}: {span}"]
        if len(self.failures):
            lines.append(f"{len(self.failures)} FAILED: see failures")
        if self.forecasts["actual"].notna().any():
            lines.append(self.scores().to_string(float_format="{:.3g}".format))
        return "\n".join(lines)

    _repr_html_ = as_html


def _scores(own: pd.DataFrame) -> dict[str, float]:
    actual = own["actual"]
    if "sd" not in own:
        score = dating.compared(own["mean"], actual)
        return {"periods": len(own), "brier": score.brier, "auroc": score.auroc}
    return {
        "periods": len(own),
        "rmse": np.sqrt(_squares(own).mean()),
        "crps": own["crps"].mean(),
        "log_score": own["log_score"].mean(),
        "coverage": actual.between(own["lower"], own["upper"]).where(own["sd"].notna()).mean(),
    }


def _against(own: pd.DataFrame, other: pd.DataFrame | None) -> dict[str, float]:
    if other is None:
        return {}
    # An error overlaps those of the later origins that have not yet seen its outcome.
    periods, seen = pd.Index(own["period"]), own.get("last_release", own["period"] - own["horizon"])
    overlap = int(np.median(pd.Index(seen).searchsorted(periods) - np.arange(len(own)) - 1).clip(0))
    statistic, p_value = diebold_mariano(_squares(own) - _squares(other), overlap)
    ratio = np.sqrt(_squares(own).mean() / _squares(other).mean())
    return {"relative_rmse": ratio, "dm_statistic": statistic, "dm_p_value": p_value}


def _squares(own: pd.DataFrame) -> np.ndarray:
    return (own["mean"] - own["actual"]).to_numpy() ** 2


def _gap(origin: Any, peak: Any) -> int:
    dated = isinstance(peak, pd.Period)
    return (period_holding(peak, origin) - peak).n // stride_of(peak) if dated else origin - peak
