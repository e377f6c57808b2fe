"""What every result has."""

from __future__ import annotations

import html
import os
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from bayesdfm.errors import FitWarning, warn
from bayesdfm.results import storage
from bayesdfm.results.storage import Record


class Summary(str):
    """Text that shows as it prints, at a prompt and in a notebook."""

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self)}</pre>"


class Result:
    """A fitted factor model. It holds its own copy of the data and does not change."""

    _kind: ClassVar[str]  # names the class in saved files, for good

    def __init__(self, record: Record) -> None:
        self._record, self._panel = record, record.panel

    @property
    def data(self) -> pd.DataFrame:
        """The data that were fitted, shape (T, n)."""
        return self._panel.frame()

    @property
    def factors(self) -> pd.DataFrame:
        """The factors given all the data, shape (T, r)."""
        return self._label("factors", self._estimate("factors"))

    @property
    def loadings(self) -> pd.DataFrame:
        """Loadings of the standardised series, shape (n, r); further columns are on lags."""
        return self._label("loadings", self._estimate("loadings"))

    @property
    def common_component(self) -> pd.DataFrame:
        """The mean plus the part due to the factors, in the input's units, shape (T, n)."""
        return self._label("common_component", self._estimate("common_component"))

    @property
    def idiosyncratic(self) -> pd.DataFrame:
        """The data less the common component, shape (T, n); NaN where the data are missing."""
        return self.data - self.common_component

    @property
    def variance_explained(self) -> pd.Series:
        """Each series' common variance over its common plus idiosyncratic variance."""
        return self._label("variance_explained", self._estimate("variance_explained"))

    @property
    def warnings(self) -> tuple[str, ...]:
        """Reasons not to trust the fit, as they were reported when it was made."""
        return tuple(self._record.settings.get("warnings", ()))

    def summary(self) -> str:
        """Return a report of the fit, as text."""
        notes = "\n".join(f"Warning: {message}" for message in self.warnings)
        return Summary("\n\n".join(filter(None, [self._heading(), *self._report(), notes])))

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the result to one NetCDF file, for `bayesdfm.load`.

        The file appears only once it is complete. An existing one is kept unless `overwrite`.
        """
        storage.write(self._kind, self._record, path, overwrite)

    def __repr__(self) -> str:
        count = len(self.warnings)
        note = f"\n{count} warning{'s' * (count > 1)}: see summary()" if count else ""
        return self._heading() + note

    def _repr_html_(self) -> str:
        return Summary(repr(self))._repr_html_()

    @property
    def _factor_names(self) -> list[str]:
        settings = self._record.settings
        return settings.get("factor_names") or factor_names(settings["n_factors"])

    def _reported(self, faults: Sequence[str]) -> Self:
        """Warn about a new result's faults, and keep them with it."""
        for fault in faults:
            warn(fault, FitWarning)
        self._record = self._record.extended({"warnings": list(faults)})
        return self

    def _heading(self) -> str:
        index, n = self._panel.index, len(self._panel.columns)
        size = f"{n} series, {len(index)} periods from {index[0]} to {index[-1]}"
        return "\n".join([self._record.settings["title"], size, *self._status()])

    def _status(self) -> list[str]:
        """Return further lines of the short description."""
        return []

    def _report(self) -> list[str]:
        """Return the sections of the summary."""
        table = pd.concat([self.loadings, self.variance_explained.rename("explained")], axis=1)
        return ["Loadings\n" + table.to_string(float_format="{:.3f}".format, max_rows=30)]

    def _estimate(self, name: str) -> np.ndarray:
        """Return an attribute's point estimate; by default from stored factors and loadings."""
        arrays = self._record.arrays
        if name in arrays:
            return arrays[name]
        common = arrays["mean"] + arrays["scale"] * (arrays["factors"] @ arrays["loadings"].T)
        return common if name == "common_component" else variance_shares(self._panel.values, common)

    def _label(self, name: str, values: np.ndarray) -> Any:
        """Put dates and names on a copy of the values of an attribute."""
        panel, names = self._panel, self._factor_names
        if name.endswith("factors"):
            return pd.DataFrame(values, panel.index, names, copy=True)
        if name == "loadings":
            terms = with_lags(names, values.shape[1] // len(names) - 1)
            return pd.DataFrame(values, panel.columns, terms, copy=True)
        if name == "variance_explained":
            return pd.Series(values, panel.columns, name=name, copy=True)
        if values.ndim == 1:
            return pd.Series(values, panel.index, name=name, copy=True)
        return panel.frame(values)


def factor_names(n_factors: int) -> list[str]:
    """Return F1, F2, and so on."""
    return [f"F{k + 1}" for k in range(n_factors)]


def with_lags(names: list[str], lags: int) -> list[str]:
    """Return the names, then each with _lag1, and so on."""
    return names + [f"{name}_lag{lag}" for lag in range(1, lags + 1) for name in names]


def variance_shares(values: np.ndarray, common: np.ndarray) -> np.ndarray:
    """Return common over common plus residual variance, on the observed cells of each series."""
    missing = np.isnan(values)
    counts, squares = (len(values) - missing.sum(axis=0)).clip(1), []
    for part in (common.copy(), values - common):
        part[missing] = 0
        squares.append(np.einsum("ti,ti->i", part, part) - part.sum(axis=0) ** 2 / counts)
    return squares[0].clip(0) / (squares[0].clip(0) + squares[1].clip(1e-300))
