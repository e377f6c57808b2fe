"""What every result has."""

import html
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import is_dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar, cast, get_type_hints

import numpy as np
import pandas as pd

from bayesdfm import check, plots
from bayesdfm.aliases import Axes, Date, FilePath, Groups, Labelled, Name, Names, Table
from bayesdfm.core.drawing import canvas_for
from bayesdfm.core.protocols import State
from bayesdfm.core.results import meaning
from bayesdfm.core.results.figures import Figures, paths_figure, series_figure
from bayesdfm.core.results.tables import Part, long_table, titled
from bayesdfm.core.saving import migrations, netcdf
from bayesdfm.core.saving.fields import flatten, rebuild
from bayesdfm.core.saving.netcdf import Stored
from bayesdfm.data.checks.twins import duplicate_faults
from bayesdfm.data.panel import Panel
from bayesdfm.errors import FitWarning, SpecificationError, counted, suggest, warn
from bayesdfm.primitives.regression.least_squares import variance_shares

if TYPE_CHECKING:
    from bayesdfm.analysis.comparison.factors import Comparison
    from bayesdfm.core.prediction.news import News

Recipe = Mapping[str, Any]  # of plain values; see cli/recipes.py
KINDS: dict[str, type["Result"]] = {}  # the classes imported so far, by their names in files
_Result = TypeVar("_Result", bound="Result")


def as_html(item: object) -> str:
    """Show an item in a notebook as it prints."""
    return f"<pre>{html.escape(repr(item))}</pre>"


class Summary(str):
    """Text that shows as it prints, at a prompt and in a notebook."""

    def __repr__(self) -> str:
        return str(self)

    _repr_html_ = as_html


class Result:
    """A fitted factor model. It holds its own copy of the data and does not change.

    Results come from a model's ``fit`` or from `load`, and are not made directly.
    """

    _kind: ClassVar[str]
    _state: State  # a subclass declares its own type here, and is loaded as that

    def __init_subclass__(cls, kind: str | None = None) -> None:
        """`kind` names the class in saved files, for good."""
        if kind is None:
            return
        if KINDS.get(kind, cls).__qualname__ != cls.__qualname__:
            raise TypeError(f"kind={kind!r} is taken by {KINDS[kind].__name__}.")
        if not is_dataclass(get_type_hints(cls)["_state"]):
            raise TypeError(f"{cls.__name__} needs the annotation `_state: <its dataclass>`.")
        cls._kind, KINDS[kind] = kind, cls

    def __init__(
        self, state: State, warnings: Sequence[str] = (), recipe: Recipe | None = None
    ) -> None:
        self._state, self._warnings, self._recipe = state, tuple(warnings), recipe or {}
        self._structure, self._panel = state.structure, state.structure.panel

    @property
    def data(self) -> pd.DataFrame:
        """The data that were fitted, shape (T, n)."""
        return self._panel.frame()

    @property
    def factors(self) -> pd.DataFrame:
        """The factors given all the data, shape (T, r)."""
        return self._structure.by_factor(self._state.factors)

    @property
    def loadings(self) -> pd.DataFrame:
        """Loadings of the standardised series, shape (n, r); further columns are on lags."""
        return self._structure.by_loading(self._state.loadings)

    @property
    def common_component(self) -> pd.DataFrame:
        """The mean plus the part due to the factors, in the input's units, shape (T, n)."""
        return self._as_common(self._state.common)

    @property
    def idiosyncratic(self) -> pd.DataFrame:
        """The data less the common component, shape (T, n); NaN where the data are missing."""
        return self.data - self.common_component

    @property
    def variance_explained(self) -> pd.Series:
        """Each series' common variance over its common plus idiosyncratic variance."""
        return self._structure.by_series("variance_explained", self._shares())

    @property
    def warnings(self) -> tuple[str, ...]:
        """Reasons not to trust the fit, as they were reported when it was made."""
        return self._warnings

    def marginal_r2(self, groups: Groups | Name = None) -> pd.DataFrame:
        """Return each series' R squared on each factor alone (Stock and Watson, 2002); (n, r).

        With `groups`, as in `plot`, each row is the mean over a group's series.
        """
        table = self._correlations() ** 2
        if groups is None:
            return table
        return table.groupby(meaning.groups_of(table.index, groups), sort=False).mean()

    def leading_series(self, count: int = 5) -> pd.DataFrame:
        """List for each factor the ``series`` that follow it most: ``correlation`` and ``r2``."""
        check.count("count", count, 1)
        tables = {}
        for name, column in self._correlations().items():
            own = column.sort_values(key=abs, ascending=False, kind="stable").iloc[:count]
            values = {"series": list(own.index), "correlation": own.array, "r2": own.array**2}
            tables[name] = pd.DataFrame(values, range(1, len(own) + 1))
        return pd.concat(tables, names=["factor", "rank"])

    @property
    def trace_r2(self) -> pd.Series:
        """The series' mean R squared on the first factor, on the first two, and so on."""
        counts = pd.RangeIndex(1, self._structure.n_factors + 1, name="factors")
        return pd.Series(meaning.cumulative_r2(self._state).mean(axis=0), counts, name="trace_r2")

    def rename_factors(self, names: Mapping[str, str] | Iterable[str]) -> Self:
        """Return this fit with other names for its factors: a list of all, or a dict of some."""
        state = self._renamed(meaning.new_names(self._structure.factor_names, names))
        return type(self)(state, self._warnings, self._recipe)

    def named_factors(self, series: Names) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the factors and loadings, rotated so that some factors are named by series.

        Each named series has a loading of one on its own factor, and of zero on all others (Stock
        and Watson, 2016). Any further factors are uncorrelated with those, and with each other.
        """
        return meaning.named_by(self._state, series)

    def table(self, name: str, prob: float = 0.9) -> pd.DataFrame:
        """Return an attribute with a row for each entry: its ``estimate``, ``lower`` and ``upper``.

        The ends are those of ``interval(name, prob)``, and NaN where this fit has no such interval.
        """
        check.between("prob", prob, 0, 1)
        estimate = self._member(name)
        ends = cast(Any, self).interval(name, prob) if name in self._banded() else (None, None)
        return long_table(name, {"estimate": estimate, "lower": ends[0], "upper": ends[1]})

    def summary(self) -> str:
        """Return a report of the fit, as text."""
        notes = "\n".join(f"Warning: {message}" for message in self.warnings)
        parts = [self._heading(), *(x.text for x in self._report()), notes]
        return Summary("\n\n".join(filter(None, parts)))

    def summary_tables(self) -> dict[str, pd.DataFrame]:
        """Return the content of `summary` by name, from ``"fit"`` to ``"warnings"``."""
        return {
            "fit": pd.Series(self._facts(), name="value").to_frame(),
            **{x.key: x.table for x in self._report()},
            "warnings": pd.DataFrame({"warning": list(self.warnings)}, dtype=object),
        }

    def plot(
        self,
        name: str = "factors",
        *,
        groups: Groups | Name = None,
        series: Names | None = None,
        ax: Axes = None,
        start: Date | None = None,
        end: Date | None = None,
        recessions: Table | None = None,
    ) -> "plots.Figure":
        """Draw one aspect of the fit.

        Parameters
        ----------
        name : str
            ``"factors"`` with any 90% bands, ``"loadings"``, ``"variance_explained"``,
            ``"marginal_r2"``, ``"scree"``, or another that the result's class lists.
        groups : Series or dict from series to group, or a level of the columns, optional
            Arranges the series.
        series : list, optional
            Whose paths to draw, where each has a panel; by default the twelve that move most.
        ax : Axes or list of them, optional
            Where to draw: one for each panel. By default a new figure.
        start, end : date, optional
            The first and last periods of a figure over time.
        recessions : DataFrame or Series, optional
            To shade in such a figure: columns ``peak`` and ``trough``, or one in recessions.
        """
        canvas, paths = canvas_for(ax, start, end, recessions), self._by_series()
        known = None if groups is None else meaning.groups_of(self._panel.columns, groups)
        figures = self._figures(known)
        if name not in figures:
            self._need(name)
            check.choice("name", name, [*figures, *paths])
            return series_figure(self, name, series, name in self._banded(), canvas)
        if series is not None:
            raise SpecificationError(f"series applies to paths of series, not to {name!r}.")
        return figures[name](canvas)

    def report(
        self,
        path: FilePath,
        *,
        groups: Groups | Name = None,
        recessions: Table | None = None,
        target: Name = None,
        annualised: bool | str = False,
        news: "News | None" = None,
        comparison: "Comparison | None" = None,
        title: str | None = None,
        vintage: str | None = None,
        overwrite: bool = False,
    ) -> None:
        """Write a briefing: one self-contained ``.html`` page, or its tables as an ``.xlsx`` file.

        It has the headline figure, charts, estimates with 90% intervals, the model's check, its
        warnings, and how recent the data are.

        Parameters
        ----------
        path : file name
        groups, recessions : optional
            As in `plot`.
        target : series name, optional
            The series to nowcast; by default that of `news`, or the only slower one.
        annualised : bool or str
            State that nowcast and its news at an annual rate. True takes the target to be
            transformed by ``"growth"``; otherwise name its transformation.
        news, comparison : optional
            What `news` or `compare` returned, to add to the briefing.
        title, vintage : str, optional
            The page's heading, and words on where and when the data were taken.
        overwrite : bool
        """
        from bayesdfm.core.reporting import contents, writing

        write = writing.writer_for(path, overwrite)
        vintage = vintage or self._recipe.get("vintage")
        asked = contents.Request(
            groups, recessions, target, annualised, news, comparison, title, vintage
        )
        write(contents.briefing(self, asked))

    def save(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Write the result to one NetCDF file, for `bayesdfm.load`.

        The file appears only once it is complete. An existing one is kept unless `overwrite`.
        """
        netcdf.write(stored_form(self), path, overwrite)

    def __repr__(self) -> str:
        count = len(self.warnings)
        note = f"\n{counted(count, 'warning')}: see summary()" if count else ""
        return self._heading() + note

    _repr_html_ = as_html

    def _with(self, state: State) -> Self:
        return type(self)(state, self._warnings, self._recipe)

    def _again(self, warnings: Sequence[str], recipe: Recipe) -> Self:
        return type(self)(self._state, warnings, recipe)

    def _leading(self) -> "Result":
        """Return the fit whose factors these are."""
        return self

    def _stored(self) -> Stored:
        stored = Stored(self._kind, self._panel, {"warnings": self._warnings}, {}, {})
        if self._recipe:
            stored.settings["recipe"] = self._recipe
        flatten(self._state, stored)
        migrations.complete(stored)
        return stored

    @classmethod
    def _restored(cls, stored: Stored) -> Self:
        migrations.migrate(stored)
        state = rebuild(get_type_hints(cls)["_state"], stored)
        return cls(state, stored.settings.get("warnings", ()), stored.settings.get("recipe"))

    def _title(self) -> str:
        return self._structure.title

    def _renamed(self, names: list[str]) -> State:
        structure = replace(self._structure, factor_names=names)
        return replace(cast(Any, self._state), structure=structure)

    def _correlations(self) -> pd.DataFrame:
        values = meaning.correlations(self._state)
        return pd.DataFrame(values, self._structure.panel.columns, self._structure.factor_names)

    def _member(self, name: str) -> Labelled:
        """Return the table that a name stands for."""
        found = getattr(self, name) if name in dir(self) or name in self._banded() else None
        found = found() if name == "recession_probability" and found else found
        if not isinstance(found, Labelled):
            hint = suggest(name, {"factors": 0, "loadings": 0, **dict.fromkeys(self._banded())})
            raise SpecificationError(f"name cannot be {name!r}. {hint}")
        return found

    def _banded(self) -> Collection[str]:
        """Name the attributes that have an interval."""
        return ()

    def _by_series(self) -> list[str]:
        """Name the attributes that have a figure with a panel for each series."""
        return []

    def _need(self, name: str) -> object:
        """Refuse an attribute that only other fits of this kind have."""

    def _as_common(self, values: np.ndarray) -> pd.DataFrame:
        return self._panel.frame(self._panel.finished(values))

    def _shares(self) -> np.ndarray:
        known = self._structure.regression()
        return variance_shares(self._panel.values - known, self._state.common - known)

    def _heading(self) -> str:
        index, n = self._panel.index, len(self._panel.columns)
        size = f"{n} series, {len(index)} periods from {index[0]} to {index[-1]}"
        return "\n".join([self._title(), size, *self._description(), *self._outcome()])

    def _facts(self) -> dict[str, object]:
        """Return what the heading says."""
        index = self._panel.index
        return {
            "model": self._title(),
            "series": len(self._panel.columns),
            "periods": len(index),
            "first": index[0],
            "last": index[-1],
            "factors": self._structure.n_factors,
            "variance_explained": self.variance_explained.mean(),
        }

    def _description(self) -> list[str]:
        """Return the heading's lines about the model."""
        explained = f"explaining {self.variance_explained.mean():.1%} of the variance on average"
        return [f"{counted(self._structure.n_factors, 'factor')}, {explained}"]

    def _outcome(self) -> list[str]:
        """Return the heading's lines about how the estimator ended."""
        return []

    def _report(self) -> list[Part]:
        """Return the sections of the summary."""
        table = pd.concat([self.loadings, self.variance_explained.rename("explained")], axis=1)
        return [titled("loadings", "Loadings", table, max_rows=30)]

    def _figures(self, groups: pd.Series | None) -> Figures:
        """Return what `plot` can draw, by name."""
        structure, draw = self._structure, plots.factors
        return {
            "factors": partial(paths_figure, self, "factors", "factors" in self._banded()),
            "loadings": lambda x: draw.loadings_heatmap(x, self.loadings, groups),
            "variance_explained": lambda x: draw.variance_bars(x, self.variance_explained, groups),
            "marginal_r2": lambda x: draw.marginal_bars(x, self.marginal_r2(), groups),
            "scree": lambda x: draw.scree(x, structure.scree(), structure.n_factors),
        }


def state_of(result: Result) -> State:
    """Return a result's state, to be asked for what `core.protocols` describes."""
    return result._state


def panel_of(result: Result) -> Panel:
    """Return a result's data. A pool has those of all its members."""
    return result._panel


def leading_fit(result: Result) -> Result:
    """Return a result, or a pool's first."""
    return result._leading()


def stored_form(result: Result) -> Stored:
    """Return what a result's file holds."""
    stored = result._stored()
    return stored._replace(version=migrations.version(stored))


def recipe_of(result: Result) -> Recipe:
    """Return how a command made a result's data from files; nothing for any other result."""
    return result._recipe


def with_recipe(result: _Result, recipe: Recipe) -> _Result:
    """Return a result that says so."""
    return result._again(result._warnings, recipe)


def reported(result: _Result, faults: Sequence[str] = ()) -> _Result:
    """Warn about a new result's faults and any duplicate series, and return it with them."""
    for fault in (faults := [*faults, *duplicate_faults(result._state.structure.panel)]):
        warn(fault, FitWarning)
    return type(result)(result._state, faults)


def restored(stored: Stored) -> Result:
    """Undo `Result.save`."""
    return KINDS[stored.kind]._restored(stored)
