"""Spectra and coherence, of data and of fitted models."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from bayesdfm import plots
from bayesdfm.aliases import Axes, Name, Names, Table
from bayesdfm.analysis.spectra.implied import (
    FREQUENCIES,
    Sample,
    Source,
    Split,
    implied,
    monthly_columns,
    sample_of,
    smoothed,
)
from bayesdfm.core.drawing import canvas_for
from bayesdfm.core.prediction.forecast import normal_interval, tails
from bayesdfm.core.results.base import Result, as_html
from bayesdfm.data.checks.usable import as_panel
from bayesdfm.data.frames import as_names
from bayesdfm.errors import Absent, DataError, SpecificationError, counted, listed, suggest

_INDEX = pd.Index(FREQUENCIES, name="frequency")
_PANELS = 12
_FEWEST = 3  # periods that a pair must share


@dataclass(frozen=True, eq=False, repr=False)
class Spectrum:
    """Spectral densities at frequencies from 0 to pi radians per period.

    Intervals are posterior ones for a Bayesian fit and large-sample ones for data. A point
    estimate has none.
    """

    _source: Source
    _columns: pd.Index

    @property
    def density(self) -> pd.DataFrame:
        """Each series' density, in its own units: twice its integral is the variance."""
        return self._frame(self._source.densities().mean(axis=0))

    def coherence(self, first: Name, second: Name) -> pd.Series:
        """Return the squared coherence of two series, from 0 to 1."""
        return pd.Series(self._coherences((first, second)).mean(axis=0), _INDEX, name="coherence")

    def interval(
        self, prob: float = 0.9, *, pair: Names | None = None
    ) -> tuple[pd.DataFrame | pd.Series, pd.DataFrame | pd.Series]:
        """Return the lower and upper ends for `density`, or for the coherence of a `pair`."""
        levels, source = tails(prob), self._source
        draws = source.densities() if pair is None else self._coherences(pair)
        if len(draws) > 1:
            ends = np.quantile(draws, levels, axis=0)
        elif not isinstance(source, Sample):
            raise Absent("The spectrum of a point estimate has no interval.")
        elif pair is None:
            ends = draws / _chi_square_ratios(source, levels)[::-1]
        else:
            z = np.arctanh(np.sqrt(draws[0]).clip(max=1 - 1e-12))
            sd = source.freedom(source.shared(_positions(self._columns, pair))[0, 1:])[:, 0] ** -0.5
            ends = np.tanh(np.clip(normal_interval(z, sd, prob), 0, None)) ** 2
        lower, upper = (self._frame(x) if pair is None else pd.Series(x, _INDEX) for x in ends)
        return lower, upper

    def plot(
        self, *, series: Names | None = None, pair: Names | None = None, ax: Axes = None
    ) -> "plots.Figure":
        """Draw the densities of `series` (by default the first twelve), or a `pair`'s coherence."""
        try:
            tables = list(self.interval(pair=pair))
        except Absent:
            tables = []
        title = "Spectral density" if pair is None else "Squared coherence"
        title += " with 90% bands" * bool(tables)
        if pair is None:
            rows = slice(_PANELS) if series is None else _positions(self._columns, series)
            mean, *band = (pd.DataFrame(x).iloc[:, rows] for x in [self.density, *tables])
        else:
            first, second = as_names(pair)
            curves = [self.coherence(first, second), *tables]
            mean, *band = (pd.DataFrame({f"{first} and {second}": x}) for x in curves)
        ends = (band[0], band[1]) if band else None
        return plots.spectra.curves(canvas_for(ax), {"": mean}, ends, title, log=pair is None)

    def __repr__(self) -> str:
        return f"Spectrum of {len(self._columns)} series at {len(_INDEX)} frequencies"

    def _frame(self, values: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(values, _INDEX, self._columns)

    def _coherences(self, pair: Names) -> np.ndarray:
        rows = _positions(self._columns, pair)
        if len(rows) != 2:
            raise SpecificationError("pair must name two series.")
        sample = self._source.noise if isinstance(self._source, Split) else self._source
        if isinstance(sample, Sample) and (count := int(sample.shared(rows)[0, 1])) < _FEWEST:
            raise DataError(
                f"Series {listed(self._columns[rows])} share {counted(count, 'period')}, which is "
                "too few for their coherence."
            )
        matrices = self._source.matrices(rows)
        return np.abs(matrices[..., 0, 1]) ** 2 / (matrices[..., 0, 0] * matrices[..., 1, 1]).real


@dataclass(frozen=True, eq=False, repr=False)
class SpectrumCheck:
    """A model's spectrum against the data's, both smoothed in the same way.

    Attributes
    ----------
    table : DataFrame
        For each series, worst first: the share of frequencies ``inside`` the band that the model
        gives the data's estimate; the ``worst_ratio`` of data to model, and the ``cycle`` length
        where it is; and ``coherency_error``, the root mean square difference in its coherency with
        the other series.
    model, data : DataFrame
        The two densities, by frequency.
    """

    table: pd.DataFrame
    model: pd.DataFrame
    data: pd.DataFrame
    _band: tuple[pd.DataFrame, pd.DataFrame]

    def plot(self, *, series: Names | None = None, ax: Axes = None) -> "plots.Figure":
        """Draw both densities for `series`, by default the twelve that fit worst."""
        columns = self.model.columns
        names = (
            self.table.index[:_PANELS] if series is None else columns[_positions(columns, series)]
        )
        curves = {"Model, with band": self.model[names], "Data": self.data[names]}
        return plots.spectra.curves(canvas_for(ax), curves, self._band, "Spectral density")

    def __repr__(self) -> str:
        return self.table.to_string(float_format="{:.2f}".format, max_rows=30)

    _repr_html_ = as_html


def spectrum(
    source: Result | Table, *, window: int | None = None, kernel: str = "bartlett"
) -> Spectrum:
    """Return the spectrum of data, or the one that a fitted model implies.

    A linear state-space fit implies one through its parameters, averaged over time if they vary.
    For any other fit it is the estimated spectrum of the common component plus that of each
    idiosyncratic part. Quarterly series in a monthly fit are left out.

    Parameters
    ----------
    source : DataFrame or result
        A density rests on the periods in which its series was seen, and a coherence on those that
        its pair share.
    window : int, optional
        By default ``round(0.75 * sqrt(T))``.
    kernel : {"bartlett", "parzen", "periodogram"}

    References
    ----------
    - Barigozzi (2019), Dynamic factor models, lecture notes, London School of Economics.

    Examples
    --------
    >>> data = bd.datasets.us_coincident().loc["1985":"2019"]
    >>> bd.spectrum(data).density.columns.tolist()
    ['PAYEMS', 'INDPRO', 'W875RX1', 'CMRMTSPLx']
    """
    if isinstance(source, Result):
        model = implied(source, window, kernel)[0]
        return Spectrum(model, source.data.columns[monthly_columns(source)])
    panel = as_panel(source, min_periods=8)
    return Spectrum(sample_of(panel.values, window, kernel), panel.columns)


def check_spectrum(
    fit: Result, *, window: int | None = None, kernel: str = "bartlett", prob: float = 0.9
) -> SpectrumCheck:
    """Compare the spectrum that a fit implies with its data's. See `spectrum` for the arguments.

    References
    ----------
    - Barigozzi (2019), Dynamic factor models, lecture notes, London School of Economics.

    Examples
    --------
    >>> data = bd.datasets.us_coincident().loc["1985":"2019"]
    >>> bd.check_spectrum(bd.TwoStep().fit(data)).table["inside"].round(1).to_dict()
    {'PAYEMS': 0.0, 'CMRMTSPLx': 0.2, 'INDPRO': 0.5, 'W875RX1': 0.6}
    """
    if not isinstance(fit, Result):
        raise SpecificationError("check_spectrum takes a fitted result.")
    model, data = implied(fit, window, kernel)
    n, own = data.values.shape[1], data.densities()[0]
    expected = smoothed(model, data, None)
    low, high = expected * _chi_square_ratios(data, tails(prob))
    ratios, errors = own / expected, np.zeros(n)
    for rows in np.array_split(np.arange(n), -(-n // 150)):  # of a wide panel, neighbours only
        pairs = ((smoothed(model, data, rows), expected), (data.matrices(rows)[0], own))
        first, second = (x / np.sqrt(y[:, rows, None] * y[:, None, rows]) for x, y in pairs)
        squares = (np.abs(first - second) ** 2).mean(axis=0)
        errors[rows] = np.nansum(squares, axis=1) / (np.isfinite(squares).sum(axis=1) - 1).clip(1)
    worst, columns = np.abs(np.log(ratios)).argmax(axis=0), fit.data.columns[monthly_columns(fit)]
    table = {
        "inside": ((low <= own) & (own <= high)).mean(axis=0),
        "worst_ratio": ratios[worst, range(n)],
        "cycle": np.r_[np.inf, 2 * np.pi / FREQUENCIES[1:]][worst],
        "coherency_error": np.sqrt(errors),
    }
    mean, seen, *band = (pd.DataFrame(x, _INDEX, columns) for x in (expected, own, low, high))
    worst_first = pd.DataFrame(table, columns).sort_values("inside")
    return SpectrumCheck(worst_first, mean, seen, (band[0], band[1]))


def _chi_square_ratios(sample: Sample, levels: list[float]) -> np.ndarray:
    """Return quantiles (2, F, n) of an estimate over its expectation."""
    freedom = sample.freedom()
    return np.array([special.chdtri(freedom, 1 - level) / freedom for level in levels])


def _positions(columns: pd.Index, names: Names) -> np.ndarray:
    for name in (names := as_names(names)):
        if name not in columns:
            raise SpecificationError(f"There is no spectrum for '{name}'. {suggest(name, columns)}")
    return columns.get_indexer(pd.Index(names))
