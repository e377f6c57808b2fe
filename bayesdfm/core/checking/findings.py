"""The checks. Each is set so that a panel without its fault trips it about once in a hundred."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import stats

from bayesdfm.aliases import Name
from bayesdfm.core.checking.evidence import (
    Modelled,
    autocorrelations,
    factor_analysis,
    fits_on,
    leftovers_of,
    mean_squares_of,
    prewhitened,
)
from bayesdfm.core.protocols import State
from bayesdfm.data.panel import Panel
from bayesdfm.errors import listed
from bayesdfm.primitives.regression.parents import usual_threshold
from bayesdfm.primitives.regression.shared_noise import Excess, Standardised

WEAK = 0.1  # a share of variance that says next to nothing
_CHANCE = 0.005
_COPY = 0.979  # an R squared: a correlation of 0.99
_EDGE = 1.2  # times the largest eigenvalue that noise would have
_MOST_NAMED = 8
REMEDIES = {
    "shared noise": "correlated_noise=True",
    "persistent noise": "idiosyncratic='auto'",
    "too few factors": "a larger n_factors",
    "too many factors": "a smaller n_factors",
    "factor is one series": "correlated_noise=True, or drop the series or its near copies",
    "factor is one cluster": "correlated_noise=True",
    "unexplained target": "a larger n_factors or loading_lags, or other indicators",
    "weak anchor": "other anchors",
    "fat tails": "fat_tails=True, or remove_outliers",
    "changing volatility": "stochastic_volatility=True",
}
WITH_LINKS = dict.fromkeys(
    ["shared noise", "factor is one series", "factor is one cluster"],
    "dropping a total or its parts, or other groups in correlated_noise",
)
WITHOUT_SCALES = {
    "fat tails": "remove_outliers, or a BayesianDFM with fat_tails=True",
    "changing volatility": "a BayesianDFM with stochastic_volatility=True",
}


class Finding(NamedTuple):
    """One fault."""

    kind: str
    series: tuple[Name, ...]  # the worst first
    size: float


@dataclass(frozen=True, eq=False)
class Evidence:
    """A fit, and what several checks need of it."""

    state: State
    modelled: Modelled
    shares: np.ndarray  # (n,) of variance that the factors explain

    @cached_property
    def shocks(self) -> Standardised:
        """The noise's, as the model would have them be independent standard normals."""
        return leftovers_of(self.state, self.modelled)

    @cached_property
    def excess(self) -> Excess:
        """Their correlations, without the persistence and outliers that would overstate them."""
        values = prewhitened(self.shocks.values)
        ranks = stats.rankdata(values, axis=0, nan_policy="omit") - 0.5
        scores = stats.norm.ppf(ranks / (~np.isnan(values)).sum(axis=0).clip(1))
        return self.shocks._replace(
            values=scores * np.sqrt(mean_squares_of(self.shocks.values))
        ).excess()

    @cached_property
    def factor_shocks(self) -> np.ndarray:
        """What a VAR leaves of the factors, shape (T - lags, r), with unit variance."""
        factors = np.nan_to_num(self.state.factors)
        past = np.c_[np.ones(len(factors) - 2), factors[1:-1], factors[:-2]]
        left = factors[2:] - past @ np.linalg.lstsq(past, factors[2:], rcond=None)[0]
        return left / np.sqrt(mean_squares_of(left))

    def named(self, sizes: np.ndarray, chosen: np.ndarray) -> tuple[Name, ...]:
        """Return the chosen series, those with the largest sizes first."""
        order = np.argsort(-sizes, kind="stable")
        return tuple(self.state.structure.panel.columns[order[chosen[order]][:_MOST_NAMED]])


def findings(x: Evidence) -> list[Finding]:
    """Run every check."""
    checks = _too_few, _too_many, _narrow, _shared, _persistent, _weak, _tails, _volatility
    return [y for each in checks for y in each(x) if y.kind not in x.modelled.meant]


def _shared(x: Evidence) -> Iterator[Finding]:
    """The size is the strongest correlation left between two series' noise."""
    pairs = max(np.count_nonzero(x.excess.ratios) / 2, 1)
    bound = stats.chi2.isf(_CHANCE / pairs, 1) / usual_threshold(*x.shocks.values.shape)
    sure = x.excess.ratios > bound
    if sure.any():
        sizes = (np.abs(x.excess.correlations) * sure).max(axis=1)
        yield Finding("shared noise", x.named(sizes, sizes > 0), sizes.max())


def _persistent(x: Evidence) -> Iterator[Finding]:
    """The size is the strongest first autocorrelation."""
    values, rows, covariance = x.shocks
    (rho, counts), leverage = autocorrelations(values), (rows @ covariance * rows).sum(axis=1)
    # The smoother leaves a series that it leans on some autocorrelation of its own making.
    bound = stats.norm.isf(_CHANCE / 2 / len(rho)) / np.sqrt(counts.clip(1)) + leverage / 4
    if (chosen := (np.abs(rho) > bound) & (leverage < 0.5)).any():
        yield Finding("persistent noise", x.named(np.abs(rho), chosen), np.abs(rho[chosen]).max())


def _spectrum(values: np.ndarray, taken: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the eigenvalues of residuals' correlations over noise's largest, and the vectors."""
    used = (~np.isnan(values)).sum(axis=0) > len(values) / 4
    z = np.nan_to_num(values) * used
    z = z[z.any(axis=1)] / np.sqrt((z**2).sum(axis=0).clip(1e-300))
    n, (_, roots, vectors) = used.sum(), np.linalg.svd(z, full_matrices=False)
    edge = (1 + np.sqrt(n / max(len(z), 1))) ** 2 * n / max(n - taken, 1)
    return roots**2 / edge, vectors


def _too_few(x: Evidence) -> Iterator[Finding]:
    """The size is the residuals' largest eigenvalue, over that of pure noise."""
    values = prewhitened(x.shocks.values)
    roots, vectors = _spectrum(values, x.state.structure.n_factors)
    if len(roots) < 4 or roots[0] < _EDGE:
        return
    apart = (roots[:-1] / roots[1:].clip(1e-12))[:3].max() > 1.5  # clusters come many alike
    if apart and 1 / (vectors[0] ** 4).sum() > (~np.isnan(values)).any(axis=0).sum() / 5:
        weights = np.abs(vectors[0])
        yield Finding("too few factors", x.named(weights, weights > 0), roots[0])


def _too_many(x: Evidence) -> Iterator[Finding]:
    """The size is that ratio for the residuals of a static model with one factor fewer."""
    structure, r = x.state.structure, x.state.structure.n_factors
    values = np.delete(structure.values(), structure.panel.indirect, axis=1)
    if x.modelled.blocks or values.shape[1] < 2 * r + 2:
        return
    left = values / np.sqrt(mean_squares_of(values))
    if r > 1:
        _, sizes, axes = np.linalg.svd(np.nan_to_num(left), full_matrices=False)
        rows = (axes.T * sizes)[:, : r - 1] / np.sqrt(len(left))
        left = factor_analysis(left, rows, 1 - (rows**2).sum(axis=1)).values
    if (root := _spectrum(left, r - 1)[0][0]) < _EDGE:
        yield Finding("too many factors", (), root)


def _copied(panel: Panel, fits: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Mark the series (n,) that a factor is a copy of, from what `fits_on` gives."""
    others = np.delete(fits, np.r_[fits.argmax(), panel.indirect].astype(int))
    if len(others) < 2 or np.median(others) > 0.9:  # then all the series are precise
        return np.zeros(len(fits), dtype=bool)
    leverage = (rows * np.linalg.pinv(rows).T).sum(axis=1)
    alone = fits == fits.max() if rows.shape[1] == 1 else leverage > 0.9
    return alone & (fits > _COPY)


def nearness(panel: Panel, factors: np.ndarray) -> np.ndarray:
    """Return each series' highest R squared (n,) on a single factor."""
    return np.max([fits_on(panel, x[:, None])[0] for x in factors.T], axis=0)


def one_series_faults(panel: Panel, factors: np.ndarray) -> list[str]:
    """Warn of those, where a factor is one by itself and not only in a combination."""
    chosen = _copied(panel, *fits_on(panel, factors))
    if not chosen.any() or not (chosen := chosen & (nearness(panel, factors) > _COPY)).any():
        return []
    return [
        f"A factor is just series {listed(panel.columns[chosen])}. Other series may share its "
        "noise, or be its parts: link them with correlated_noise, or drop them."
    ]


def _narrow(x: Evidence) -> Iterator[Finding]:
    """The size is the R squared of the series that the factor follows most."""
    panel, factors = x.state.structure.panel, x.state.factors
    fits, rows = fits_on(panel, factors)
    if (chosen := _copied(panel, fits, rows)).any():
        yield Finding("factor is one series", x.named(fits, chosen), fits[chosen].max())
        return
    n = int(rows.any(axis=1).sum())
    if x.modelled.blocks or n < 8 * factors.shape[1]:
        return
    # A cluster's factor takes nearly all from its members, and the other series hardly load on it.
    share, members, weights = max(_narrow_directions(rows, n // 4), key=lambda found: found[0])
    explained = weights / (1 + weights)
    rest = explained[~members].sum() / (n - members.sum())
    if share > 0.9 and rest < 0.15 * explained[members].mean():
        members &= weights > 0.1 * weights.max()
        yield Finding("factor is one cluster", x.named(weights, members), fits[members].max())


def _narrow_directions(
    rows: np.ndarray, count: int
) -> Iterator[tuple[float, np.ndarray, np.ndarray]]:
    """Seek combinations of the factors that rest on `count` series, from their loadings (n, r).

    Give those series' share of the information, their marks (n,), and each series' information.
    """
    basis, sizes, _ = np.linalg.svd(rows, full_matrices=False)
    for direction in basis[np.argsort(-(basis**2).sum(axis=1))[: 3 * len(sizes)]]:
        for _ in range(8):
            weights = (basis @ direction) ** 2
            members = weights >= np.sort(weights)[-count]
            direction = np.linalg.svd(basis[members], full_matrices=False)[2][0]
        weights = (basis @ direction) ** 2
        yield (
            weights[members].sum(),
            members,
            weights / ((direction / sizes.clip(1e-12)) ** 2).sum(),
        )


def weak_shares(panel: Panel, n_factors: int) -> np.ndarray:
    """Return the shares (n,) of variance that say next to nothing, with what chance explains."""
    return WEAK + np.minimum(2 * n_factors / (~np.isnan(panel.values)).sum(axis=0).clip(1), WEAK)


def _weak(x: Evidence) -> Iterator[Finding]:
    """The size is the share of variance that the factors explain."""
    panel, columns = x.state.structure.panel, np.arange(len(x.shares))
    weak = x.shares < weak_shares(panel, x.state.structure.n_factors)
    if (chosen := np.isin(columns, list(panel.slower)) & weak).any():
        yield Finding("unexplained target", x.named(-x.shares, chosen), x.shares[chosen].min())
    shares = np.where(
        np.isin(columns, panel.indirect), x.shares, fits_on(panel, x.state.factors)[0]
    )
    if (chosen := np.isin(columns, x.modelled.anchors) & (shares < WEAK)).any():
        yield Finding("weak anchor", x.named(-shares, chosen), shares[chosen].min())


def _tails(x: Evidence) -> Iterator[Finding]:
    """The size is the largest shock, in standard deviations."""
    if x.modelled.tails:
        return
    z = x.shocks.values / np.sqrt(mean_squares_of(x.shocks.values))
    cells, largest = max((~np.isnan(z)).sum(), 1), np.nan_to_num(np.abs(z)).max(axis=0)
    common = np.abs(x.factor_shocks).max() * (not x.modelled.volatility)
    bound = stats.norm.isf(_CHANCE / 2 / (cells + x.factor_shocks.size))
    kurtosis = np.nansum(z**4) / cells - 3
    if max(largest.max(), common) > bound or kurtosis > 0.2 + 4 * np.sqrt(24 / cells):
        chosen = largest >= min(bound, largest.max()) if largest.max() > common else largest > bound
        yield Finding("fat tails", x.named(largest, chosen), max(largest.max(), common))


def _volatility(x: Evidence) -> Iterator[Finding]:
    """The size is the ratio of a shock's usual sizes, in the wildest and the calmest quarter."""
    if x.modelled.volatility:
        return
    n, sizes = x.shocks.values.shape[1], np.abs(np.c_[x.shocks.values[2:], x.factor_shocks])
    ratios, statistics = np.ones(sizes.shape[1]), np.full(sizes.shape[1], np.nan)
    for i, own in enumerate(sizes.T):
        if len(own := own[~np.isnan(own)]) >= 40 and np.ptp(own):
            quarters = np.array_split(own, 4)
            means = [part.mean() for part in quarters]
            statistics[i] = np.var(means, ddof=1) * 3 * len(own) / 4 / own.var()
            ratios[i] = max(means) / max(min(means), 1e-12)
    tested = ~np.isnan(statistics)
    chances = np.where(tested, stats.chi2.sf(np.nan_to_num(statistics), 3), 1.0)
    chosen = chances < _CHANCE / np.repeat([n, len(chances) - n], [n, len(chances) - n])
    together = stats.chi2.sf(np.nansum(statistics[:n]), 3 * max(tested[:n].sum(), 1)) < _CHANCE / 5
    if chosen.any() or together:
        size = ratios[chosen].max() if chosen.any() else np.median(ratios[tested])
        yield Finding("changing volatility", x.named(ratios[:n], chosen[:n]), size)
