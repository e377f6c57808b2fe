"""What every result has."""

import html
from collections.abc import Callable, Mapping, Sequence
from dataclasses import is_dataclass
from typing import Any, ClassVar, Self, TypeVar, get_type_hints

import numpy as np
import pandas as pd

from bayesdfm import check, plots
from bayesdfm.aliases import FilePath, Groups, Names
from bayesdfm.core.protocols import Banded, State
from bayesdfm.core.saving import migrations, netcdf
from bayesdfm.core.saving.fields import flatten, rebuild
from bayesdfm.core.saving.netcdf import Stored
from bayesdfm.core.structure import Structure
from bayesdfm.data.checks.twins import duplicate_faults
from bayesdfm.data.frames import as_names
from bayesdfm.errors import FitWarning, SpecificationError, counted, listed, warn
from bayesdfm.primitives.regression.least_squares import variance_shares

_PANELS = 12


def paths_figure(result: Any, name: str, banded: bool) -> "plots.Figure":
    """Draw a table (T, r), with the bands of ``result.interval`` if it has them."""
    if not hasattr(result, name):
        raise SpecificationError(f"This fit has no {name}.")
    band = None
    if banded:
        lower, upper = map(pd.DataFrame, result.interval(name))
        band = lower, upper
    return plots.factors.factor_paths(
        pd.DataFrame(getattr(result, name)), band, _title(name, banded)
    )


def series_figure(
    result: Any, structure: Structure, name: str, series: Names | None, banded: bool
) -> "plots.Figure":
    """Draw paths (T, n) or (T, n, r) for each series, by default those that move most."""
    tables = [getattr(result, name), *(result.interval(name) if banded else ())]
    panel = structure.panel
    paths = np.stack([np.atleast_3d(x) for x in tables])
    chosen = np.argsort(-np.ptp(paths[0], axis=0).max(axis=1), kind="stable")[:_PANELS]
    if series is not None:
        chosen = np.array([panel.position(x, "series") for x in as_names(series)])
    lines = list(tables[0].indexes[tables[0].dims[-1]]) if tables[0].ndim == 3 else []
    names, title = panel.columns[chosen], _title(name, banded)
    return plots.levels.paths_by_series(paths[:, :, chosen], panel.index, names, lines, title)


def refuse_series(name: str, series: Names | None) -> None:
    """Refuse a choice of series for a figure that has no panel for each."""
    if series is not None:
        raise SpecificationError(f"series applies to paths of series, not to {name!r}.")


def _title(name: str, banded: bool) -> str:
    return name.replace("_", " ").capitalize() + " with 90% bands" * banded


Figures = dict[str, Callable[[], "plots.Figure"]]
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

    def summary(self) -> str:
        """Return a report of the fit, as text."""
        notes = "\n".join(f"Warning: {message}" for message in self.warnings)
        return Summary("\n\n".join(filter(None, [self._heading(), *self._report(), notes])))

    def plot(self, name: str = "factors", *, groups: Groups | None = None) -> "plots.Figure":
        """Draw one aspect of the fit.

        Parameters
        ----------
        name : str
            ``"factors"`` with any 90% bands, ``"loadings"``, ``"variance_explained"``, ``"scree"``,
            or another that the result's class lists.
        groups : Series or dict from series to group, optional
            Arranges the loadings and the variance explained.
        """
        figures = self._figures(groups)
        check.choice("name", name, figures)
        return figures[name]()

    def save(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Write the result to one NetCDF file, for `bayesdfm.load`.

        The file appears only once it is complete. An existing one is kept unless `overwrite`.
        """
        stored = Stored(self._kind, self._panel, {"warnings": self._warnings}, {}, {})
        if self._recipe:
            stored.settings["recipe"] = self._recipe
        flatten(self._state, stored)
        migrations.complete(stored)
        netcdf.write(stored, path, overwrite, migrations.version(stored))

    def __repr__(self) -> str:
        count = len(self.warnings)
        note = f"\n{counted(count, 'warning')}: see summary()" if count else ""
        return self._heading() + note

    _repr_html_ = as_html

    def _with(self, state: State) -> Self:
        return type(self)(state, self._warnings, self._recipe)

    def _as_common(self, values: np.ndarray) -> pd.DataFrame:
        return self._panel.frame(self._panel.finished(values))

    def _shares(self) -> np.ndarray:
        known = self._structure.regression()
        return variance_shares(self._panel.values - known, self._state.common - known)

    def _heading(self) -> str:
        index, n = self._panel.index, len(self._panel.columns)
        size = f"{n} series, {len(index)} periods from {index[0]} to {index[-1]}"
        return "\n".join([self._structure.title, size, *self._description(), *self._outcome()])

    def _description(self) -> list[str]:
        """Return the heading's lines about the model."""
        explained = f"explaining {self.variance_explained.mean():.1%} of the variance on average"
        return [f"{counted(self._structure.n_factors, 'factor')}, {explained}"]

    def _outcome(self) -> list[str]:
        """Return the heading's lines about how the estimator ended."""
        return []

    def _report(self) -> list[str]:
        """Return the sections of the summary."""
        table = pd.concat([self.loadings, self.variance_explained.rename("explained")], axis=1)
        return ["Loadings\n" + table.to_string(float_format="{:.3f}".format, max_rows=30)]

    def _figures(self, groups: Groups | None) -> Figures:
        """Return what `plot` can draw, by name."""
        known, structure = None, self._structure
        if groups is not None:
            known = pd.Series(groups).reindex(self._panel.columns)
            if known.hasnans:
                raise SpecificationError(
                    f"groups lacks series {listed(known.index[known.isna()])}."
                )
        return {
            "factors": lambda: paths_figure(
                self, "factors", banded=isinstance(self._state, Banded)
            ),
            "loadings": lambda: plots.factors.loadings_heatmap(self.loadings, known),
            "variance_explained": lambda: plots.factors.variance_bars(
                self.variance_explained, known
            ),
            "scree": lambda: plots.factors.scree(structure.scree(), structure.n_factors),
        }


def state_of(result: Result) -> State:
    """Return a result's state, to be asked for what `core.protocols` describes."""
    return result._state


def recipe_of(result: Result) -> Recipe:
    """Return how a command made a result's data from files; nothing for any other result."""
    return result._recipe


def with_recipe(result: _Result, recipe: Recipe) -> _Result:
    """Return a result that says so."""
    return type(result)(result._state, result._warnings, recipe)


def reported(result: _Result, faults: Sequence[str] = ()) -> _Result:
    """Warn about a new result's faults and any duplicate series, and return it with them."""
    for fault in (faults := [*faults, *duplicate_faults(result._state.structure.panel)]):
        warn(fault, FitWarning)
    return type(result)(result._state, faults)


def restored(stored: Stored) -> Result:
    """Undo `Result.save`."""
    kind = KINDS[stored.kind]
    migrations.migrate(stored)
    state = rebuild(get_type_hints(kind)["_state"], stored)
    return kind(state, stored.settings.get("warnings", ()), stored.settings.get("recipe"))
