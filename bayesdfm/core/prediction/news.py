"""What moved a nowcast."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandas.api.types import is_hashable
from scipy import special

from bayesdfm import check, plots
from bayesdfm.aliases import Axes, Groups, Label, Name
from bayesdfm.core.drawing import canvas_for
from bayesdfm.core.results.base import as_html
from bayesdfm.data.calendar.periods import periods_per_year
from bayesdfm.data.transforms import How, steps_of
from bayesdfm.errors import SpecificationError


@dataclass(frozen=True, eq=False, repr=False)
class News:
    """The change in a prediction: ``old + revisions + releases + remainder = new``.

    Attributes
    ----------
    target, period
    old, new : float
        The predictions before and after, in the target's units.
    impacts : DataFrame
        A row per changed cell: its ``kind`` (``"release"``, ``"revision"`` or ``"withdrawal"``),
        ``series``, ``period``, ``expected`` (or unrevised) and ``actual`` values, ``weight``, and
        ``impact``, which is the weight times the surprise. A posterior gives the mean of each.
        ``period`` is the cell's row in the data, and ``own_period`` its series' label for it.
        A cell's impact on a probability also has the effect of its being known at all.
    """

    target: Name
    period: Label
    old: float
    new: float
    impacts: pd.DataFrame
    _units: str = "Units of the data"

    @property
    def releases(self) -> float:
        """The impact of all the cells that are new."""
        return float(self.impacts["impact"][self.impacts["kind"] == "release"].sum())

    @property
    def revisions(self) -> float:
        """The impact of all the cells that were changed or withdrawn."""
        return float(self.impacts["impact"][self.impacts["kind"] != "release"].sum())

    @property
    def remainder(self) -> float:
        """What no one cell explains. Only a series that is nonlinear in the data has any."""
        return self.new - self.old - self.releases - self.revisions

    @property
    def by_series(self) -> pd.DataFrame:
        """Each changed series' ``revisions``, ``releases`` and ``total``, largest first."""
        impact, released = self.impacts["impact"], self.impacts["kind"] == "release"
        parts = {"revisions": impact.mask(released, 0), "releases": impact.where(released, 0)}
        return _summed(pd.DataFrame(parts | {"total": impact}), self.impacts["series"])

    def by_group(self, groups: Groups) -> pd.DataFrame:
        """Add up `by_series`. A series that `groups` (a Series or dict) lacks is its own group."""
        mapped = isinstance(groups, Mapping | pd.Series)
        if not mapped or not all(map(is_hashable, dict(groups).values())):
            raise SpecificationError(
                "groups must be a Series or dict from each series to its group."
            )
        table, known = self.by_series, dict(groups)
        return _summed(table, pd.Index([known.get(x, x) for x in table.index], name="group"))

    def annualised(self, how: How = "growth") -> "News":
        """State the news of a growth rate in percent at an annual rate.

        `how` is what was given to `transform`. `old` and `new` are compounded over a year, and all
        impacts and weights grow in one proportion, so that they still add up.
        """
        if self._units != News._units or not isinstance(self.period, pd.Period):
            raise SpecificationError(
                "Only the news of a dated growth rate can be annualised, once."
            )
        steps, per_year = steps_of(self.target, how), periods_per_year(self.period)
        if steps[:2] not in [("log", 1), ("annual", 0)]:
            raise SpecificationError(
                f"An annual rate needs '{self.target}' as growth on the period before."
            )
        old, new, ratio = self.old, self.new, 1.0
        if steps[0] == "log":
            power = per_year / steps[2]
            old, new = (100 * math.expm1(power * x) for x in (old, new))
            ratio = power * (100 + old) * special.exprel(power * (self.new - self.old))
        table = self.impacts.assign(**{x: self.impacts[x] * ratio for x in ("weight", "impact")})
        return News(self.target, self.period, old, new, table, "Percent at an annual rate")

    def plot(
        self, *, groups: Groups | None = None, most: int = 12, ax: Axes = None
    ) -> "plots.Figure":
        """Draw a waterfall from the old prediction to the new.

        Parameters
        ----------
        groups : Series or dict from series to group, optional
            Show releases by group, not by series.
        most : int
            Smaller releases than this many share one bar.
        ax : Axes, optional
            As in `Result.plot`.
        """
        check.count("most", most, 1)
        releases = (self.by_series if groups is None else self.by_group(groups))["releases"]
        releases = releases[releases != 0].sort_values(key=abs, ascending=False)
        steps = [("Revisions", self.revisions), *releases.iloc[:most].items()]
        if len(releases) > most:
            steps.append((f"{len(releases) - most} other releases", releases.iloc[most:].sum()))
        if self._has_remainder:
            steps.append(("Remainder", self.remainder))
        title = f"What moved {self.target} for {self.period}"
        return plots.forecasts.waterfall(canvas_for(ax), self.old, steps, title, self._units)

    @property
    def _has_remainder(self) -> bool:
        return abs(self.remainder) > 1e-8 * max(abs(self.old), abs(self.new))

    def __repr__(self) -> str:
        rest = f", remainder {self.remainder:+.4g}" * self._has_remainder
        parts = f"revisions {self.revisions:+.4g}, releases {self.releases:+.4g}{rest}"
        heading = f"{self.target} for {self.period}: {self.old:.4g} to {self.new:.4g} ({parts})"
        if self.impacts.empty:
            return f"{heading}\nNo cell has changed."
        table = self.by_series.head(15)
        digits = max(0, 3 - math.floor(math.log10(np.abs(table.to_numpy()).max() or 1)))
        return f"{heading}\n{table.to_string(float_format=lambda x: f'{x:+z.{digits}f}')}"

    _repr_html_ = as_html


def _summed(table: pd.DataFrame, labels: pd.Series | pd.Index) -> pd.DataFrame:
    return table.groupby(labels, sort=False).sum().sort_values("total", key=abs, ascending=False)
