"""How many factors, shocks and lags a panel has."""

import numpy as np
import pandas as pd

from bayesdfm import check
from bayesdfm.aliases import Table
from bayesdfm.data.checks.usable import as_panel, check_enough_series
from bayesdfm.errors import FitWarning, SpecificationError, listed, warn
from bayesdfm.models.components.result import Selection
from bayesdfm.primitives.dynamics import var
from bayesdfm.primitives.regression.components import (
    eigenvalues,
    principal_components,
    within_range,
)
from bayesdfm.primitives.spectral import spectra


def select_factors(data: Table, *, max_factors: int = 10, standardize: bool = True) -> Selection:
    """Estimate the number of static factors in (T, n) data.

    Parameters
    ----------
    data : DataFrame
        Gaps are filled from as many principal components as IC2 picks, within each series' range.
    max_factors : int
    standardize : bool

    Returns
    -------
    Selection
        ``IC1``, ``IC2``, ``IC3`` (Bai and Ng, 2002) are minimised. ``ABC`` (Alessi, Barigozzi and
        Capasso, 2010) is IC1 with its penalty rescaled until subsamples agree. ``ER`` and ``GR``
        (Ahn and Horenstein, 2013) are maximised. ``Onatski`` (2010) is the gap to the next
        eigenvalue over its threshold; the last above one is chosen.
    """
    check.count("max_factors", max_factors, 1)
    values = _balanced(data, standardize, max_factors)
    spectrum = eigenvalues(values)
    spectrum = spectrum[spectrum > 1e-12 * spectrum[0]]
    most = min(max_factors, len(spectrum) - 1)
    if most < 1:
        raise SpecificationError("Choosing a number of factors needs at least two distinct series.")
    table = _bai_ng(spectrum, values.shape, most)
    table["ABC"] = _rescaled(values, spectrum, most)
    choices = _least(table)
    # A mock eigenvalue in front lets the ratios choose zero.
    extended = np.r_[spectrum.sum() / np.log(min(values.shape)), spectrum]
    rest = np.cumsum(extended[::-1])[::-1]
    growth = np.r_[np.log(rest[:-1] / rest[1:]), np.inf]
    for name, x in [("ER", extended), ("GR", growth)]:
        table[name] = (x[:-1] / x[1:])[: most + 1]
        choices[name] = int(table[name].argmax())
    if len(spectrum) >= most + 5:
        table["Onatski"], choices["Onatski"] = _edge_distribution(spectrum, most)
    return _selection(table, choices, "factors", "max_factors")


def default_factors(frame: pd.DataFrame, standardize: bool) -> int:
    """Return the choice of IC2, among no more factors than a panel of this size can tell."""
    most = int(np.clip(min(frame.shape) // 4, 1, 10))
    return select_factors(frame, max_factors=most, standardize=standardize).choices["IC2"]


def select_lags(
    data: Table, *, n_factors: int | None = None, max_lags: int = 12, standardize: bool = True
) -> Selection:
    """Choose the order of the VAR of the principal components by ``AIC`` and ``BIC``.

    Every order from zero to `max_lags` is fitted to the same periods. `n_factors` defaults to the
    choice of IC2 in `select_factors`.
    """
    check.count("max_lags", max_lags, 1)
    table = _lag_criteria(_factors(data, n_factors, standardize)[1], max_lags)
    return _selection(table, _least(table), "lags", "max_lags")


def select_shocks(
    data: Table,
    *,
    n_factors: int | None = None,
    lags: int | None = None,
    max_shocks: int = 8,
    window: int | None = None,
    min_share: float = 0.05,
    standardize: bool = True,
) -> Selection:
    """Estimate how many common shocks drive (T, n) data.

    Parameters
    ----------
    data : DataFrame
    n_factors, lags : int, optional
        By default the choices of IC2 in `select_factors` and of BIC in `select_lags`.
    max_shocks : int
        For the two criteria that use the spectrum.
    window : int, optional
        Of their Bartlett estimate; by default ``round(sqrt(T) / 2)``.
    min_share : float
        For the rule ``share``.
    standardize : bool

    Returns
    -------
    Selection
        ``BN1`` and ``BN2`` (Bai and Ng, 2007) measure the eigenvalues left in the covariance of
        the VAR's residuals, over their bound ``min(n, T) ** -0.4``; the first below one is chosen.
        ``AW`` (Amengual and Watson, 2007) is IC2 for the data less their forecast by the factors.
        ``HL`` (Hallin and Liška, 2007) has its penalty rescaled until subsamples agree, which
        ``plot("stability")`` shows. ``share`` (Forni, Hallin, Lippi and Reichlin, 2000) counts the
        dynamic principal components with at least `min_share` of the variance.
    """
    values, factors = _factors(data, n_factors, standardize)
    if lags is None:
        lags = max(1, int(_lag_criteria(factors, 12)["BIC"].argmin()))
    check.count("lags", lags, 1, _most_lags(factors))
    r, past = factors.shape[1], var.lag_matrix(factors, lags)
    squares = np.r_[np.linalg.eigvalsh(var.fit_var(factors, lags)[1])[::-1] ** 2, 0]
    distances = {"BN1": squares, "BN2": np.cumsum(squares[::-1])[::-1]}
    bound = min(values.shape) ** 0.4
    table = pd.DataFrame({k: np.sqrt(x / squares.sum()) * bound for k, x in distances.items()})
    choices = {name: max(1, int((table[name] < 1).argmax())) for name in distances}
    surprises = values[lags:] - past @ np.linalg.lstsq(past, values[lags:], rcond=None)[0]
    table["AW"] = _bai_ng(eigenvalues(surprises), surprises.shape, r)["IC2"]
    choices["AW"] = int(table["AW"].argmin())
    window = max(2, round(len(values) ** 0.5 / 2)) if window is None else window
    check.count("window", window, 2, len(values) // 2)
    check.count("max_shocks", max_shocks, 1)
    check.between("min_share", min_share, 0, 1)
    if (most := min(max_shocks, values.shape[1] // 2)) < 2:
        return Selection(table.rename_axis("shocks"), choices)
    criterion, stability = _hallin_liska(values, window, most)
    shares = np.r_[np.nan, _dynamic_shares(values, window, most)]
    table = table.join(pd.DataFrame({"HL": criterion, "share": shares}), how="outer")
    choices |= {"HL": int(criterion.argmin()), "share": int((shares >= min_share).sum())}
    return Selection(table.rename_axis("shocks"), choices, stability)


def _least(table: pd.DataFrame) -> dict[str, int]:
    return {str(name): int(x.argmin()) for name, x in table.items()}


def _ic2(values: np.ndarray, most: int) -> int:
    return _least(_bai_ng(eigenvalues(values), values.shape, most))["IC2"]


def _selection(table: pd.DataFrame, choices: dict[str, int], what: str, argument: str) -> Selection:
    if edge := [name for name, count in choices.items() if count == table.index[-1]]:
        warn(
            f"The choice of {listed(edge)} lies on the boundary, at {table.index[-1]} {what}. "
            f"Raise {argument}; if it stays there, the criterion does not suit this panel.",
            FitWarning,
        )
    return Selection(table.rename_axis(what), choices)


def _balanced(data: Table, standardize: bool, most: int) -> np.ndarray:
    """Return standardised data without gaps, in an order that does not depend on the input's."""
    check.flag("standardize", standardize)
    panel = as_panel(data, min_periods=8)
    values = panel.scores(standardize)[:, np.argsort(panel.columns.astype(str))]
    filled, tried = np.nan_to_num(values), {0}
    while np.isnan(values).any():
        count = _ic2(filled, min(most, min(values.shape) // 2))
        if count in tried:
            break
        filled = within_range(principal_components(values, count, max_iter=50).filled, values)
        tried.add(count)
    return filled


def _factors(data: Table, count: int | None, standardize: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the balanced data and their components, scaled so that ``L'L / n = I``."""
    values = _balanced(data, standardize, 10)
    if count is None:
        count = max(1, _ic2(values, min(10, min(values.shape) // 3)))
    check.count("n_factors", count, 1, len(values) // 3)
    check_enough_series(count, values.shape[1])
    found = principal_components(values, count)
    return values, found.factors * np.sqrt((found.loadings**2).mean(axis=0))


def _bai_ng(spectrum: np.ndarray, shape: tuple[int, ...], most: int) -> pd.DataFrame:
    (periods, n), least = shape, min(shape)
    left = np.r_[np.cumsum(spectrum[::-1])[::-1], 0][: most + 1].clip(1e-14 * spectrum[0])
    rate = (n + periods) / (n * periods)
    penalties = {
        "IC1": -rate * np.log(rate),
        "IC2": rate * np.log(least),
        "IC3": np.log(least) / least,
    }
    return pd.DataFrame({k: np.log(left) + np.arange(most + 1) * x for k, x in penalties.items()})


def _rescaled(values: np.ndarray, spectrum: np.ndarray, most: int) -> np.ndarray:
    """Return IC1 at the first multiple of its penalty where nested sets of series agree."""
    (periods, n), multiples = values.shape, np.arange(1, 501) / 100
    shuffled, criteria = values[:, np.random.default_rng(0).permutation(n)], []
    for size in np.unique(np.linspace(min(n, max(0.75 * n, most + 1)), n, 10).astype(int)):
        own = spectrum if size == n else eigenvalues(shuffled[:, :size])
        rate = (size + periods) / (size * periods)
        extra = np.outer(multiples - 1, -rate * np.log(rate) * np.arange(most + 1))
        criteria.append(_bai_ng(own, (periods, size), most)["IC1"].to_numpy() + extra)
    return criteria[-1][_first_stable(np.argmin(criteria, axis=2), most)]


def _edge_distribution(spectrum: np.ndarray, most: int) -> tuple[np.ndarray, int]:
    gaps, count = np.r_[np.nan, -np.diff(spectrum[: most + 1])], most
    for _ in range(20):
        ranks = count + np.arange(5)
        slope = np.polyfit(ranks ** (2 / 3), spectrum[ranks], 1)[0]
        ratios = gaps / max(2 * abs(slope), 1e-14 * spectrum[0])
        before, count = count, int(np.flatnonzero(ratios >= 1).max(initial=0))
        if count == before:
            break
    return ratios, count


def _most_lags(factors: np.ndarray) -> int:
    return max(1, len(factors) // (2 * factors.shape[1] + 2))


def _lag_criteria(factors: np.ndarray, most: int) -> pd.DataFrame:
    most, r = min(most, _most_lags(factors)), factors.shape[1]
    periods, orders = len(factors) - most, np.arange(most + 1)
    covariances = [var.fit_var(factors[most - p :], p)[1] for p in range(most + 1)]
    fit = np.linalg.slogdet(np.array(covariances))[1]
    size = orders * r**2 / periods
    return pd.DataFrame({"AIC": fit + 2 * size, "BIC": fit + np.log(periods) * size})


_MULTIPLES = np.arange(1, 301) / 100


def _dynamic_shares(values: np.ndarray, window: int, count: int) -> np.ndarray:
    """Return the shares of variance of the first `count` dynamic principal components."""
    rule = spectra.fourier_grid(window)
    weights = spectra.lag_weights("bartlett", window, len(values))
    roots = spectra.leading_eigenpairs(values, weights, rule.frequencies, count)[0]
    return rule.widths @ roots / (values**2).mean(axis=0).sum()


def _hallin_liska(values: np.ndarray, window: int, most: int) -> tuple[np.ndarray, pd.DataFrame]:
    """Return the logarithmic criterion for 0 to `most` shocks, and the table of its stability.

    The penalty's multiple is the first at which nested sets of series agree on fewer than `most`.
    """
    periods, n = values.shape
    shuffled, criteria = values[:, np.random.default_rng(0).permutation(n)], []
    for size in np.unique(np.linspace(min(n, max(0.7 * n, most + 1)), n, 7).astype(int)):
        left = 1 - np.r_[0, np.cumsum(_dynamic_shares(shuffled[:, :size], window, most))]
        rate = min(size, window**2, np.sqrt(periods / window))
        penalty = (window**-2.0 + np.sqrt(window / periods) + 1 / size) * np.log(rate)
        penalties = np.outer(_MULTIPLES, penalty * np.arange(most + 1))
        criteria.append(np.log(left.clip(1e-12)) + penalties)
    chosen, index = np.argmin(criteria, axis=2), pd.Index(_MULTIPLES, name="multiple")
    table = pd.DataFrame({"shocks": chosen[-1], "variance": chosen.var(axis=0)}, index)
    return criteria[-1][_first_stable(chosen, most)], table


def _first_stable(chosen: np.ndarray, most: int) -> int:
    """Return the first multiple from which choices (subsamples, multiples) agree best.

    Agreement must last over five multiples, and not be the trivial one at the largest number.
    """
    windows = np.lib.stride_tricks.sliding_window_view(chosen, 5, axis=1)
    return int(np.argmin(np.where(chosen[-1, :-4] < most, windows.var(axis=(0, 2)), np.inf)))
