"""Combine the predictions of several models."""

import inspect
from collections.abc import Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesdfm import check
from bayesdfm.aliases import Name, Names, Seed, Table, Tables
from bayesdfm.core.calling import fit_with, fitter, narrowed
from bayesdfm.core.prediction.record import numbered
from bayesdfm.core.results.base import Result
from bayesdfm.data import mixed
from bayesdfm.data.frames import as_names
from bayesdfm.data.panel import Panel
from bayesdfm.data.transforms import remove_outliers
from bayesdfm.errors import SpecificationError, listed, quietly
from bayesdfm.models.pooled.members import brought_to
from bayesdfm.models.pooled.result import Pooled, PoolResult


@dataclass(frozen=True, eq=False)
class Pool:
    """A mixture of the nowcasts and forecasts of several models (Geweke and Amisano, 2011).

    Parameters
    ----------
    members : dict from names, or list
        Models, functions from data to a result, or fits. The pool passes whatever else is asked of
        it, such as `factors`, to the first.
    weights : dict from names to numbers, optional
        By default they are equal.
    record : Backtest, optional
        One of models with the members' names. Those with a lower past CRPS then gain weight, by how
        they did at a like stage of the target's period. Only outcomes that the data have count.
    series : dict from names to series, optional
        The faster series that some members use; by default all.
    remove_outliers : list of names, optional
        These members are estimated without outliers, and then given them back.

    Notes
    -----
    Weights are equal, given, or learnt from a backtest (`record=`): members with a lower CRPS at a
    like stage of the quarter gain weight, with a half-life of twenty quarters.

    References
    ----------
    - Geweke and Amisano (2011), Optimal prediction pools.

    Examples
    --------
    >>> data = bd.datasets.us_coincident().loc["1985":"2019"]
    >>> gdp = bd.datasets.us_gdp().loc["1985":"2019Q3"]
    >>> pool = bd.Pool([bd.TwoStep(), bd.BridgeEquation()]).fit(data, quarterly=gdp)
    >>> print(f"{pool.nowcast().mean.iloc[-1]:.1f}% on the quarter")
    0.5% on the quarter
    """

    members: Mapping[str, Any] | Sequence[Any]
    _: KW_ONLY
    weights: Mapping[str, float] | None = None
    record: Any = None
    series: Mapping[str, Names] | None = None
    remove_outliers: Names = ()

    def __post_init__(self) -> None:
        members = self.members
        if isinstance(members, list | tuple):
            kinds = [type(x).__name__ for x in members]
            members = {
                f"{x} {k + 1}" if kinds.count(x) > 1 else x: y
                for k, (x, y) in enumerate(zip(kinds, members, strict=True))
            }
        if not isinstance(members, Mapping) or not members:
            raise SpecificationError("members must be a list or dict of models or fits.")
        object.__setattr__(self, "members", {str(name): x for name, x in members.items()})
        for name, x in self._members.items():
            if not isinstance(x, Result):
                fitter(x, f"Member '{name}'")
        for option in ("weights", "series"):
            if not isinstance(getattr(self, option), Mapping | None):
                raise SpecificationError(f"{option} must be a dict from the members' names.")
        for option in ("weights", "series", "remove_outliers"):
            for name in as_names(getattr(self, option) or ()):
                check.choice(option, name, self._members)
        self._weights()
        self._scores()

    def fit(
        self,
        data: Table | None = None,
        *,
        quarterly: Table | None = None,
        slower: Tables | None = None,
        seed: Seed = None,
        progress: bool = True,
    ) -> PoolResult:
        """Fit the members that are models, and bring those that are fits up to the data.

        A pool of fits alone needs no data. The arguments are as in `BayesianDFM.fit`.
        """
        fits = self._members
        if data is not None:
            panel = mixed.join(data, quarterly, slower, "growth")
            given = {"progress": progress} | ({} if seed is None else {"seed": seed})
            fits = {name: self._fitted(name, panel, given) for name in fits}
        for name, x in fits.items():
            if not isinstance(x, Result):
                cause = "needs data" if data is None else "did not return a fit"
                raise SpecificationError(f"Member '{name}' {cause}.")
            if isinstance(x, PoolResult):
                raise SpecificationError("A pool cannot hold a pool. List all the members in one.")
            if not hasattr(x, "nowcast"):
                raise SpecificationError(
                    f"Member '{name}' does not nowcast, so it cannot be pooled."
                )
        target = getattr(self.record, "target", None)
        return PoolResult(Pooled(dict(fits), self._weights(), self._scores(), target))

    @property
    def _members(self) -> dict[str, Any]:
        return dict(self.members)  # as `__post_init__` left them

    def _without(self, absent: Collection[Name]) -> Self:
        """Leave out series that an origin of a backtest lacks."""
        members = {name: narrowed(x, pd.Index(absent)) for name, x in self._members.items()}
        series = {
            k: [y for y in as_names(x) if y not in absent] for k, x in (self.series or {}).items()
        }
        return replace(self, members=members, series=series)

    def _fitted(self, name: str, panel: Panel, given: Mapping[str, object]) -> Any:
        member, slow = self._members[name], [panel.series(i) for i in panel.slower]
        if isinstance(member, Result):
            return brought_to(member, panel, name)
        fast = panel.frame().drop(columns=[x.name for x in slow])
        if name in (series := self.series or {}):
            fast = panel.frame().iloc[
                :, [panel.position(x, "series") for x in as_names(series[name])]
            ]
            fast = fast.loc[:, ~fast.columns.isin([x.name for x in slow])]
        if cleaned := name in as_names(self.remove_outliers):
            fast, slow = remove_outliers(fast), [remove_outliers(x).iloc[:, 0] for x in slow]
        if "slower" in inspect.signature(fitter(member)).parameters or not slow:
            fit = fit_with(member, fast, {**given, "slower": slow or None})
        else:
            fit = fit_with(member, fast, {**given, "quarterly": pd.concat(slow, axis=1)})
        with quietly():
            return brought_to(fit, panel, name) if cleaned else fit

    def _weights(self) -> np.ndarray:
        given = dict.fromkeys(self._members, 1.0) if self.weights is None else self.weights
        if absent := [name for name in self._members if name not in given]:
            raise SpecificationError(f"weights lacks member {listed(absent)}.")
        each = [given[name] for name in self._members]
        if not all(isinstance(x, Real) and 0 <= float(x) < np.inf for x in each) or not any(each):
            raise SpecificationError("weights must be numbers of zero or more, and not all zero.")
        return np.array(each, dtype=float) / sum(each)

    def _scores(self) -> np.ndarray | None:
        """Return the record's period, lead and each member's CRPS, shape (origins, 2 + members)."""
        if self.record is None:
            return None
        table: Any = getattr(self.record, "forecasts", ())
        if "crps" not in table:
            raise SpecificationError("record must be a backtest of a series.")
        for name in self._members:
            check.choice("The record's model", name, list(table["model"].unique()))
        table = table[table["model"].isin(list(self._members))]
        wide = (
            table.set_index(["origin", "period", "model"])[["lead", "crps"]]
            .unstack()
            .dropna(axis=0, subset=[("crps", x) for x in self._members])
        )
        periods = numbered(wide.index.get_level_values("period").to_series())
        return np.c_[periods, wide["lead"].min(axis=1), wide["crps"][list(self._members)]]
