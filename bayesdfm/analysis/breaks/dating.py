"""The dates of common breaks, and the number of factors between them."""

import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg

from bayesdfm import check
from bayesdfm.aliases import Label, Table
from bayesdfm.analysis.breaks import likelihood, penalised, statistics
from bayesdfm.analysis.breaks.common import Simulated
from bayesdfm.analysis.breaks.sample import Sample, candidates, components, standardised
from bayesdfm.analysis.breaks.stretches import whitened
from bayesdfm.core.options import warn_unused
from bayesdfm.errors import FitWarning, counted, warn
from bayesdfm.primitives.components.counting import ic2

_SHORTEST = 20  # periods of a regime


@dataclass(frozen=True, eq=False, repr=False)
class Breaks:
    """Common breaks in the loadings, or in the factors' covariance.

    Attributes
    ----------
    dates : Index
        The first period after each.
    regimes : DataFrame
        Each one's ``start``, ``end``, ``periods`` that are not thin, and ``n_factors`` by IC2.
    criterion : Series
        By the number of breaks; less is better.
    n_factors : int
        Of the whole sample.
    """

    dates: pd.Index
    regimes: pd.DataFrame
    criterion: pd.Series
    n_factors: int

    def __repr__(self) -> str:
        count = counted(len(self.dates), "break") if len(self.dates) else "No break"
        return f"{count}\n{self.regimes}"


def break_dates(
    data: Table,
    *,
    n_breaks: int | None = None,
    max_breaks: int = 8,
    n_factors: int | None = None,
    min_periods: int | None = None,
    penalty: str = "guarded",
    fill: str = "expected",
    robust: bool = True,
    method: str = "duan-bai-han",
) -> Breaks:
    """Estimate breaks and their number, by default by quasi-likelihood (Duan, Bai and Han, 2025).

    Parameters
    ----------
    data, n_factors, fill, robust
        As in `break_test`.
    n_breaks : int, optional
        By default the choice of their criterion, up to `max_breaks`.
    max_breaks : int
    min_periods : int, optional
        Of a regime; by default 20, or twice the factors if that is more.
    penalty : {"guarded", "published"}
        Theirs finds false breaks in one factor, or in persistent or fat-tailed ones. So by default
        a break must also gain as much as chance gives once in twenty samples.
    method : {"duan-bai-han", "ma-su", "cheng-liao-schorfheide"}
        The others are group lassos, on the series with few gaps. They see new loadings, and not a
        change in the factors' covariance. Ma and Su's (2018) takes one `n_factors` for all regimes.
        The last (2016) finds one break at most, and each side's factors up to `n_factors`.

    Notes
    -----
    The published criterion for the number of breaks finds false ones in a single factor, or in very
    persistent ones. So `break_dates` raises its penalty to the likelihood ratio's critical value
    where that is higher; `penalty="published"` does not.

    The lassos filter the noise, use series with nine tenths of the periods, and have penalties of
    twice what white noise gains, chosen by simulation.

    References
    ----------
    - Duan, Bai and Han (2025), Singularity-based consistent QML estimation of multiple breakpoints
      in high-dimensional factor models, arXiv 2503.06645.
    - Ma and Su (2018) and Cheng, Liao and Schorfheide (2016), as Doz and Fuleky (2019) describe
      them.

    Examples
    --------
    >>> data = bd.simulate.forni("M1", n_series=50, seed=1).data
    >>> data.iloc[100:, :25] = data.iloc[100:, 25:].to_numpy()  # new loadings from row 100
    >>> print(*bd.break_dates(data).dates, data.index[100])
    1988-05 1988-05
    """
    check.choice("method", method, ["duan-bai-han", "ma-su", "cheng-liao-schorfheide"])
    check.count("max_breaks", max_breaks, 1)
    check.choice("penalty", penalty, ["guarded", "published"])
    sample = components(data, n_factors, fill, robust)
    values, factors, dates = sample.values, sample.factors, sample.dates
    (periods, n), r = values.shape, factors.shape[1]
    least = min(max(_SHORTEST, 2 * r), periods // 2) if min_periods is None else min_periods
    check.count("min_periods", least, r + 1, periods // 2)
    room = periods // least - 1
    check.count("n_breaks", 0 if n_breaks is None else n_breaks, 0, room)
    most = min(max(max_breaks, n_breaks or 0), room)
    if method == "duan-bai-han":
        criterion, splits = _by_likelihood(factors, n, least, most, penalty)
    else:
        warn_unused(f"on {method}", penalty=(penalty, "guarded"))
        r = n_factors or factors_within_regimes(sample) if method == "ma-su" else r
    if method == "ma-su":
        found = penalised.fused(whitened(sample), r, least, most)
        criterion, splits = np.array([x for x, _ in found.values()]), [x for _, x in found.values()]
    elif method != "duan-bai-han":
        row, counts, criterion = penalised.shrinkage(whitened(sample), least, r)
        splits = [[], [row]]
    check.count("n_breaks", n_breaks or 0, 0, len(splits) - 1)
    count = int(criterion.argmin()) if n_breaks is None else n_breaks
    if n_breaks is None and count == max_breaks:
        warn(
            f"The number of breaks lies on the boundary, at {count}. Raise max_breaks.",
            FitWarning,
        )
    rows = [
        (dates[a], dates[b - 1], b - a, _count(values[a:b], r))
        for a, b in itertools.pairwise([0, *splits[count], periods])
    ]
    regimes = pd.DataFrame(rows, columns=["start", "end", "periods", "n_factors"])
    if method == "cheng-liao-schorfheide":
        regimes["n_factors"] = counts[: len(regimes)]
    table = pd.Series(criterion, name="criterion").rename_axis("breaks")
    return Breaks(dates[splits[count]], regimes, table, r)


def _by_likelihood(
    factors: np.ndarray, n: int, least: int, most: int, penalty: str
) -> tuple[np.ndarray, list[list[int]]]:
    """Return the criterion and the best rows, for each number of breaks."""
    costs, splits = likelihood.best_splits(factors, most, least)
    price = likelihood.break_penalty(factors, n)
    if penalty == "guarded":
        found = splits[np.argmin(costs + price * np.arange(most + 1))]
        price = max(price, _chance_gain(factors, found, least)) if found else price
    return costs + price * np.arange(most + 1), splits


def _chance_gain(factors: np.ndarray, found: list[int], least: int) -> float:
    """Return the gain of one break that chance exceeds once in twenty samples.

    Real breaks would pass for fat tails. So if there is one, the regimes `found` are first given
    the same covariance.
    """
    rows = np.arange(least, len(factors) - least + 1)
    critical = Simulated(likelihood.bootstrap_ratios(factors, rows)).critical()
    if likelihood.likelihood_ratios(factors, rows).max() < critical:
        return critical
    even = np.vstack([linalg.polar(x)[0] * len(x) ** 0.5 for x in np.split(factors, found)])
    return Simulated(likelihood.bootstrap_ratios(even, rows)).critical()


def break_date(
    data: Table,
    *,
    n_factors: int | None = None,
    trim: float = 0.15,
    fill: str = "expected",
    robust: bool = True,
) -> Label:
    """Estimate the first period after a common break (Baltagi, Kao and Wang, 2017).

    It best splits the factors' second moments in two, whether or not there is a break. The
    arguments are those of `break_test`.

    References
    ----------
    - Baltagi, Kao and Wang (2017), Identification and estimation of a large factor model with
      structural instability, J. Econometrics 197, 87.

    Examples
    --------
    >>> data = bd.simulate.forni("M1", n_series=50, seed=1).data
    >>> data.iloc[100:, :25] = data.iloc[100:, 25:].to_numpy()  # new loadings from row 100
    >>> print(bd.break_date(data), data.index[100])
    1988-05 1988-05
    """
    sample = components(data, n_factors, fill, robust)
    rows = candidates(sample, None, trim)[0]
    return sample.dates[rows[statistics.baltagi_kao_wang(sample.factors, rows).argmax()]]


def factors_within_regimes(sample: Sample) -> int:
    """Return the most that IC2 finds in a long regime, and so without those that breaks add."""
    (periods, n), r = sample.values.shape, sample.factors.shape[1]
    if (least := max(_SHORTEST, 2 * r, periods // 10)) > periods // 2 or r == 1:
        return r
    costs, splits = likelihood.best_splits(sample.factors, min(4, periods // least - 1), least)
    count = np.argmin(costs + likelihood.break_penalty(sample.factors, n) * np.arange(len(costs)))
    spans = list(itertools.pairwise([0, *splits[max(1, int(count))], periods]))
    long = min(periods / 4, max(b - a for a, b in spans))
    return max(1, *(_count(sample.values[a:b], r) for a, b in spans if b - a >= long))


def _count(values: np.ndarray, most: int) -> int:
    moving = standardised(values)
    return ic2(moving, min(most, max(1, min(moving.shape) // 3)))
