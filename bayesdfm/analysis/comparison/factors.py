"""Fits side by side."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np
import pandas as pd

from bayesdfm import check, plots
from bayesdfm.aliases import Axes, Date, Table
from bayesdfm.analysis.comparison.alignment import Band, Pair, banded, paired
from bayesdfm.analysis.comparison.estimates import TITLES, differences_in, estimates_of
from bayesdfm.analysis.protocols import WithIntervals
from bayesdfm.core.drawing import canvas_for
from bayesdfm.core.prediction.forecast import tails
from bayesdfm.core.results.base import Result, as_html, leading_fit, state_of
from bayesdfm.core.results.posterior import Posterior
from bayesdfm.data.frames import as_frame
from bayesdfm.errors import Absent, DataError, SpecificationError


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Estimates side by side. Each row of `table` is an attribute too.

    The *reference* is the first with posterior bands, or else the first fit. The others are aligned
    to it. With more than two, each attribute gains a level for the other fits.

    Attributes
    ----------
    trace_r2 : float
        The share of the second's factor variance that the first's factors span; with more than
        two, of each other's that the reference's span.
    canonical_correlations : ndarray
        Largest first.
    rotation : DataFrame
        Turns the other's centred factors into `aligned`: a Procrustes rotation between the two
        after each is made uncorrelated with unit variance.
    aligned : DataFrame
        The other's factors on the reference's axes.
    table : Series
        Also, where both sides have what it takes: ``common_distance``, the root mean square
        difference of the common components in standard deviations of the data;
        ``factor_coverage`` and ``loading_coverage``, the other's share inside the reference's
        bands; and ``band_width_ratio``, the reference's factor bands over the other's. These two
        are of the directions that both have.
    """

    trace_r2: Any
    canonical_correlations: Any
    rotation: pd.DataFrame
    aligned: pd.DataFrame
    table: Any
    _fits: Mapping[str, Result | Table]  # the reference first
    _pairs: Mapping[str, Pair]
    _reference: pd.DataFrame
    _band: Band | None
    _prob: float

    def __getattr__(self, name: str) -> Any:
        if name[0] == "_" or name == "table" or name not in self.table.index:
            raise Absent(f"This comparison has no {name}.")
        return self.table.loc[name] if self.table.ndim == 2 else float(self.table[name])

    @cached_property
    def estimates(self) -> dict[str, pd.DataFrame]:
        """Tables of ``"loadings"``, ``"var_coefficients"`` and ``"variance_explained"``.

        Each has the reference's estimate, its ``lower`` and ``upper`` ends, and a column for each
        other fit after alignment. One without a like VAR has that of its aligned factors. Fits with
        the same blocks or levels have ``"variance_decomposition"`` too.
        """
        (name, reference), *rest = self._fits.items()
        others = {k: (x, self._pairs[k]) for k, x in rest if isinstance(x, Result)}
        if not isinstance(reference, Result):
            return {}
        return estimates_of(name, reference, others, self._prob)

    @property
    def differences(self) -> pd.DataFrame:
        """A row for each of those estimates outside the reference's interval, the furthest first.

        Its ``distance`` is the gap over the interval's reach on that side.
        """
        return differences_in(self.estimates)

    def plot(
        self,
        name: str | None = None,
        *,
        ax: Axes = None,
        start: Date | None = None,
        end: Date | None = None,
        recessions: Table | None = None,
    ) -> "plots.Figure":
        """Draw the reference's factors with their bands, and the others' over them.

        ``"all"`` adds a panel for each table of `estimates`, and ``"factors"`` does not. That is
        the default for two fits. The other arguments are as in `Result.plot`.
        """
        name = ("factors" if len(self._pairs) == 1 else "all") if name is None else name
        check.choice("name", name, ["factors", "all"])
        tables = {TITLES[k]: x for k, x in self.estimates.items()} if name == "all" else {}
        paths = [self._reference, *(x.aligned for x in self._pairs.values())]
        shares = ", ".join(f"{x.table['trace_r2']:.3f}" for x in self._pairs.values())
        return plots.comparisons.side_by_side(
            canvas_for(ax, start, end, recessions),
            dict(zip(self._fits, paths, strict=True)),
            self._band,
            tables,
            f"Aligned factors: trace R² {shares}",
        )

    def __repr__(self) -> str:
        first, *rest = (_title(x) for x in self._fits.values())
        text = f"{first} against\n" + "\n".join(rest) + "\n\n"
        text += self.table.to_string(float_format="{:.4f}".format)
        if isinstance(next(iter(self._fits.values())), Posterior):  # others may need a bootstrap
            text += "".join(f"\n{line}" for line in ["", *self._verdicts()])
        return text.rstrip()

    _repr_html_ = as_html

    def _verdicts(self) -> list[str]:
        found, lines = self.differences, []
        for name, (quantity, table) in (
            (x, y) for x in self._pairs for y in self.estimates.items()
        ):
            own = found[(found["fit"] == name) & (found["quantity"] == quantity)]
            if name in table and (count := table[name].count()):
                worst = f", most of all {own['entry'].iloc[0]}" if len(own) else ""
                lines.append(f"{name}, {quantity}: {len(own)} of {count} outside the bands{worst}")
        return lines


def compare(
    a: Result | Table,
    b: Result | Table,
    *more: Result | Table,
    prob: float = 0.9,
    names: Sequence[str] | None = None,
) -> Comparison:
    """Compare results, or known factors, on the dates and series that they share.

    Parameters
    ----------
    a, b, *more : result, DataFrame or array of shape (T, r)
        An array is matched by position.
    prob : float
        The probability inside the bands.
    names : list of str, optional
        One for each; by default those of their estimators.

    References
    ----------
    - Stock and Watson (2002), Forecasting using principal components from a large number of
      predictors, JASA 97, 1167.

    Examples
    --------
    >>> sample = bd.simulate.forni("M1", n_series=50, seed=1)
    >>> found = bd.compare(bd.PCA(2).fit(sample.data), sample.factors)
    >>> print(found.canonical_correlations.round(2))
    [0.98 0.97]
    """
    tails(prob)
    given = [leading_fit(x) if isinstance(x, Result) else x for x in (a, b, *more)]
    fits = dict(zip(_names(given, names), given, strict=True))
    ranks = {k: (isinstance(x, Posterior), isinstance(x, Result)) for k, x in fits.items()}
    reference = fits[top := max(ranks, key=ranks.__getitem__)]
    factors = {k: _factors(x, reference).dropna() for k, x in fits.items()}
    dates = reduce(pd.Index.intersection, [x.index for x in factors.values()])
    if len(dates) <= max(x.shape[1] for x in factors.values()) + 1:
        starts = ", and another at ".join(str(x.index[0]) for x in factors.values())
        raise DataError(f"They have {len(dates)} dates in common: one starts at {starts}.")
    first, band = factors[top].loc[dates], None
    if banded(reference) and isinstance(reference, WithIntervals):
        lower, upper = reference.interval("factors", prob)
        band = lower.loc[dates], upper.loc[dates]
    swapped = not more and top != next(iter(fits))
    pairs = {
        k: paired((reference, x), (first, factors[k].loc[dates]), band, prob, swapped)
        for k, x in fits.items()
        if k != top
    }
    return Comparison(*_joined(pairs), {top: reference} | fits, pairs, first, band, prob)


def _joined(pairs: Mapping[str, Pair]) -> tuple[Any, Any, pd.DataFrame, pd.DataFrame, Any]:
    """Return the public fields of a comparison."""
    if len(pairs) == 1:
        (x,) = pairs.values()
        return float(x.table["trace_r2"]), x.canonical_correlations, x.rotation, x.aligned, x.table
    table = pd.concat({k: x.table for k, x in pairs.items()}, axis=1)
    return (
        table.loc["trace_r2"],
        pd.DataFrame({k: pd.Series(x.canonical_correlations) for k, x in pairs.items()}),
        pd.concat({k: x.rotation for k, x in pairs.items()}),
        pd.concat({k: x.aligned for k, x in pairs.items()}, axis=1),
        table,
    )


def _names(fits: Sequence[object], given: Sequence[str] | None) -> list[str]:
    if given is not None:
        names = [given] if isinstance(given, str) else [str(x) for x in given]
        if len(set(names) - {"lower", "upper"}) != len(fits) or len(names) != len(fits):
            raise SpecificationError(f"names must be {len(fits)} different names, one for each.")
        return names
    kinds = [type(x).__name__ if isinstance(x, Result) else "Given" for x in fits]
    kinds = [x.removesuffix("Result").removeprefix("Linear") for x in kinds]
    return [
        f"{x} {kinds[: k + 1].count(x)}" if kinds.count(x) > 1 else x for k, x in enumerate(kinds)
    ]


def _title(x: Result | Table) -> str:
    return state_of(x).structure.title if isinstance(x, Result) else "Given factors"


def _factors(x: Result | Table, other: Result | Table) -> pd.DataFrame:
    if isinstance(x, Result):
        return x.factors
    if hasattr(x, "fit"):
        raise SpecificationError("compare takes results, not models. Call fit first.")
    frame = as_frame(x, other.factors.index if isinstance(other, Result) else None)
    if isinstance(x, np.ndarray | list) and isinstance(other, Result):
        if len(frame) != len(other.factors):
            raise DataError(
                f"The factors have {len(frame)} rows, and the fit {len(other.factors)}."
            )
        frame.index = other.factors.index
    if len(flat := frame.columns[~(frame.std() > 0)]):
        raise DataError(f"Factor '{flat[0]}' is constant or empty.")
    return frame
