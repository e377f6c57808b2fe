"""A pool of fits."""

import inspect
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from bayesdfm import plots
from bayesdfm.aliases import Date, Labelled, Name, Table, Tables
from bayesdfm.core.prediction.forecast import Forecast
from bayesdfm.core.prediction.news import News
from bayesdfm.core.prediction.pooling import pooled
from bayesdfm.core.prediction.record import leads_of, score_weights
from bayesdfm.core.prediction.updating import merged
from bayesdfm.core.results.base import Recipe, Result, restored, state_of, stored_form
from bayesdfm.core.results.tables import Part, titled
from bayesdfm.core.saving import netcdf
from bayesdfm.core.saving.netcdf import Stored
from bayesdfm.data.panel import Panel
from bayesdfm.errors import SpecificationError, listed, quietly
from bayesdfm.models.pooled.members import brought_to, exog_for, summed_impacts, united


@dataclass(frozen=True, eq=False)
class Pooled:
    """Fits with their weights."""

    fits: dict[str, Any]
    weights: np.ndarray  # (members,)
    scores: np.ndarray | None  # (origins, 2 + members) past periods, leads and CRPS
    target: Name  # of those


class PoolResult(Result, kind="pool"):
    """Nowcasts, forecasts and news that mix those of several fits.

    Any other member, such as `factors`, `interval` or `idata`, is that of the first fit.
    """

    _state: Pooled  # type: ignore[assignment]

    def __init__(self, state: Pooled, warnings: object = (), recipe: Recipe | None = None) -> None:
        self._pool, self._first = state, next(iter(state.fits.values()))
        said = [f"{name}: {x}" for name, fit in state.fits.items() for x in fit.warnings]
        super().__init__(state_of(self._first), said, recipe)
        self._panel = united(state.fits)

    @property
    def members(self) -> dict[str, Result]:
        """The fits, by name."""
        return dict(self._pool.fits)

    @property
    def converged(self) -> bool:
        """Whether all the fits did."""
        return all(getattr(x, "converged", True) for x in self._pool.fits.values())

    @property
    def common_component(self) -> pd.DataFrame:
        """That of the first fit."""
        return self._first.common_component

    @property
    def idiosyncratic(self) -> pd.DataFrame:
        """That of the first fit."""
        return self._first.idiosyncratic

    def weights(self, target: Name = None, *, horizon: int = 0) -> pd.DataFrame:
        """Return each member's weight in the periods that `nowcast` gives."""
        i = self._column(target)
        periods = self._panel.own_periods(i, horizon)[1]
        return pd.DataFrame(self._weights(self._panel, i, periods), periods, list(self._pool.fits))

    def nowcast(
        self, target: Name = None, *, horizon: int = 0, **options: Any
    ) -> Forecast[pd.Series]:
        """Mix the nowcasts of the members that have the target. See `EMResult.nowcast`."""
        name = self._panel.columns[i := self._column(target)]
        fits, having = self._having(name)
        with quietly():  # one member's weakness is no fault of the pool
            found = [_ask(x.nowcast, name, horizon=horizon, **self._own(x, options)) for x in fits]
        return pooled(found, _among(self._weights(self._panel, i, found[0].mean.index), having))

    def forecast(self, horizon: int, **options: Any) -> Forecast[pd.DataFrame]:
        """Mix the members' forecasts of the first's series, with the weights as they were given."""
        fits = self._able("forecast").values()
        found = [_ask(x.forecast, horizon, **self._own(x, options)) for x in fits]
        return pooled(found, np.tile(self._pool.weights, (len(found[0].mean), 1)))

    def update(
        self,
        data: Table | None = None,
        *,
        quarterly: Table | None = None,
        slower: Tables | None = None,
        exog: Table | None = None,
    ) -> Self:
        """Give each member the new data of its own series. See `EMResult.update`."""
        new = self._merged(data, quarterly, slower, exog)
        with quietly():
            fits = {k: brought_to(x, new, k, exog) for k, x in self._pool.fits.items()}
        return type(self)(replace(self._pool, fits=fits), (), self._recipe)

    def news(
        self,
        data: Table | None = None,
        *,
        quarterly: Table | None = None,
        slower: Tables | None = None,
        target: Name = None,
        period: Date | None = None,
        exog: Table | None = None,
    ) -> News:
        """Add up the members' news by their weights. See `EMResult.news`.

        Any change in the weights themselves is in the remainder.
        """
        new, name = (
            self._merged(data, quarterly, slower, exog),
            self._panel.columns[i := self._column(target)],
        )
        self._able("news")
        fits, having = self._having(name)
        with quietly():
            found = [
                x.news(new.frame()[x.data.columns], target=name, period=period, **exog_for(x, exog))
                for x in fits
            ]
        at = pd.Index([found[0].period])
        before, after = (_among(self._weights(x, i, at), having)[0] for x in (self._panel, new))
        old, latest = before @ [x.old for x in found], after @ [x.new for x in found]
        return replace(
            found[0], old=float(old), new=float(latest), impacts=summed_impacts(found, after)
        )

    def rename_factors(self, names: Mapping[str, str] | Iterable[str]) -> Self:
        """Rename those of the first fit."""
        fits = self._pool.fits | {next(iter(self._pool.fits)): self._first.rename_factors(names)}
        return type(self)(replace(self._pool, fits=fits), (), self._recipe)

    def plot(self, *name: Any, **options: Any) -> "plots.Figure":
        """Draw a figure of the first fit."""
        return self._first.plot(*name, **options)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name[0] == "_":
                raise AttributeError(name)
            return getattr(self._first, name)

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *(x for x in dir(self._first) if x[0] != "_")})

    def _column(self, target: Name) -> int:
        if target is None and len(self._panel.slower) != 1:
            raise SpecificationError(f"Name the target: one of {listed(self._panel.columns)}.")
        return (
            next(iter(self._panel.slower))
            if target is None
            else self._panel.position(target, "target")
        )

    def _having(self, name: Name) -> tuple[list[Any], np.ndarray]:
        """Return the members that predict a series, and mark them."""
        fits = self._pool.fits.values()
        only = [
            getattr(state_of(x), "target", None) if hasattr(x, "equations") else None for x in fits
        ]
        having = [
            name in x.data.columns and (own is None or x.data.columns[own] == name)
            for x, own in zip(fits, only, strict=True)
        ]
        if not any(having):
            raise SpecificationError(f"No member predicts '{name}'.")
        return [x for x, has in zip(fits, having, strict=True) if has], np.array(having)

    def _able(self, method: str) -> dict[str, Any]:
        if unable := [name for name, x in self._pool.fits.items() if not hasattr(x, method)]:
            raise SpecificationError(f"Member {listed(unable)} has no {method}.")
        return self._pool.fits

    def _own(self, fit: Any, options: Mapping[str, Any]) -> dict[str, Any]:
        """Keep from a member the assumed paths of series, and the regressors, that it lacks."""
        own = {k: x for k, x in options.items() if k != "exog"} | exog_for(fit, options.get("exog"))
        if isinstance(given := own.get("given"), pd.Series):
            given = given.to_frame()
        if isinstance(given, Mapping | pd.DataFrame):
            foreign = self._panel.columns.difference(fit.data.columns)
            own["given"] = {name: x for name, x in given.items() if name not in foreign} or None
        return own

    def _weights(self, panel: Panel, i: int, periods: pd.Index) -> np.ndarray:
        pool, out = self._pool, np.tile(self._pool.weights, (len(periods), 1))
        if pool.scores is not None and panel.columns[i] == pool.target:
            scores = pd.DataFrame(pool.scores, columns=["period", "lead", *pool.fits])
            released = panel.series(i).index[-1]
            if (ahead := periods > released).any():
                leads = leads_of(panel, i, periods[ahead])
                out[ahead] = [score_weights(scores, pool.weights, x, released) for x in leads]
        return out

    def _merged(
        self, data: Table | None, quarterly: Table | None, slower: Tables | None, exog: Table | None
    ) -> Panel:
        if exog is not None and not any(exog_for(x, exog) for x in self._pool.fits.values()):
            raise SpecificationError("No member has regressors, so the pool takes no exog.")
        alone = exog is not None and data is None and quarterly is None and slower is None
        return self._panel if alone else merged(self._panel, data, quarterly, slower)

    # What the base class asks of its subclasses, the first fit answers.

    def _leading(self) -> Result:
        return self._first

    def _again(self, warnings: object, recipe: Recipe) -> Self:
        return type(self)(self._pool, (), recipe)

    def _shares(self) -> np.ndarray:
        return self._first.variance_explained.to_numpy()

    def _banded(self) -> Collection[str]:
        return self._first._banded()  # noqa: SLF001

    def _member(self, name: str) -> Labelled:
        return self._first._member(name)  # noqa: SLF001

    def _title(self) -> str:
        return f"Pool of {len(self._pool.fits)} fits"

    def _description(self) -> list[str]:
        shares = zip(self._pool.fits.items(), self._pool.weights, strict=True)
        lines = [
            f"{name} ({share:.0%}): {state_of(x).structure.title}"
            + ", NOT converged" * (not getattr(x, "converged", True))
            for (name, x), share in shares
        ]
        return lines + ["Past scores move these weights: see weights()"] * (
            self._pool.scores is not None
        )

    def _report(self) -> list[Part]:
        table = pd.DataFrame(
            [x.summary_tables()["fit"]["value"] for x in self._pool.fits.values()],
            list(self._pool.fits),
        )
        return [titled("members", "Members", table.filter(["series", "factors", "converged"]))]

    def _stored(self) -> Stored:
        """The first fit is laid out as it would be alone, and the others are files within."""
        pool, first = self._pool, stored_form(self._first)
        own = {"kind": first.kind, "names": list(pool.fits), "target": pool.target}
        first.arrays["pool_weights"] = pool.weights
        if pool.scores is not None:
            first.arrays["pool_scores"] = pool.scores
        for k, other in enumerate(list(pool.fits.values())[1:], 1):
            first.arrays[f"pool_{k}"] = np.frombuffer(netcdf.as_bytes(stored_form(other)), np.uint8)
        settings = first.settings | {"pool": own, "recipe": self._recipe}
        return first._replace(kind=self._kind, settings=settings)

    @classmethod
    def _restored(cls, stored: Stored) -> Self:
        own, arrays = stored.settings["pool"], stored.arrays
        others = [
            netcdf.from_bytes(arrays[f"pool_{k}"].tobytes()) for k in range(1, len(own["names"]))
        ]
        fits = dict(
            zip(
                own["names"],
                map(restored, [stored._replace(kind=own["kind"]), *others]),
                strict=True,
            )
        )
        target = tuple(own["target"]) if isinstance(own["target"], list) else own["target"]
        pool = Pooled(fits, arrays["pool_weights"], arrays.get("pool_scores"), target)
        return cls(pool, (), stored.settings["recipe"])


def _ask(method: Callable[..., Any], *given: object, **options: Any) -> Any:
    """Call a member's method. It may lack an option that nothing needs of it."""
    taken = inspect.signature(method).parameters
    return method(*given, **{k: x for k, x in options.items() if k in taken or x is not None})


def _among(weights: np.ndarray, having: np.ndarray) -> np.ndarray:
    own = weights[:, having] + 1e-300
    return own / own.sum(axis=1, keepdims=True)
