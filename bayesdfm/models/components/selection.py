"""How many factors, shocks and lags a panel has."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesdfm import check
from bayesdfm.aliases import Table
from bayesdfm.core.options import warn_unused
from bayesdfm.data.checks.usable import as_panel, check_enough_series
from bayesdfm.errors import FitWarning, SpecificationError, as_text, listed, warn
from bayesdfm.models.components.edge_test import edge_distribution, onatski_p_values
from bayesdfm.models.components.predictive import predictive_scores
from bayesdfm.models.components.result import Selection
from bayesdfm.models.components.stability import (
    Pooled,
    abc,
    dynamic_shares,
    hallin_liska,
    noise_edge,
)
from bayesdfm.primitives.components.counting import (
    bai_ng,
    ic2,
    most_factors,
    prefilled_by_count,
    seen_shape,
)
from bayesdfm.primitives.components.eigen import eigenvalues
from bayesdfm.primitives.components.extraction import principal_components
from bayesdfm.primitives.components.rows import THIN, row_weights, well_seen_with_lags
from bayesdfm.primitives.components.stand_in import fitted_stand_in
from bayesdfm.primitives.components.stock_watson import FILLS
from bayesdfm.primitives.dynamics import var
from bayesdfm.primitives.regression.least_squares import regress


def select_factors(
    data: Table,
    *,
    max_factors: int = 10,
    standardize: bool = True,
    n_orderings: int | None = 50,
    fill: str = "expected",
    model: object = None,
) -> Selection:
    """Estimate the number of static factors in (T, n) data.

    Parameters
    ----------
    data : DataFrame
    max_factors : int
    standardize : bool
    n_orderings : int or None
        ``ABC`` is the commonest answer from so many random orders of the series, or fewer in a very
        large panel. None takes a single shuffle of their names.
    fill : {"expected", "stock-watson"}
        As in `PCA`. With the first, ``IC1`` to ``IC3`` judge each number's own fit to the observed
        cells, and the others take the eigenvalues that the complete panel is expected to have.
    model : EM or TwoStep, optional
        Such as ``EM(correlated_noise=True, idiosyncratic="auto")``. It is fitted with each number
        of factors to the first three quarters of the data, and scored on the rest.

    Returns
    -------
    Selection
        ``IC1``, ``IC2``, ``IC3`` (Bai and Ng, 2002) are minimised. ``ABC`` (Alessi, Barigozzi and
        Capasso, 2010) is IC1 with its penalty rescaled until subsamples agree. ``ER`` and ``GR``
        (Ahn and Horenstein, 2013) are maximised. ``Onatski`` (2010) is the gap to the next
        eigenvalue over its threshold; the last above one is chosen. ``Predictive`` is the `model`'s
        mean one-step log density; the fewest factors within two standard errors of the best are
        chosen. Scoring stops once two more factors have not helped.

    Notes
    -----
    No criterion depends on the series' names or order. ``ABC`` compares nested sets of series, and
    on real data the answer depends on which those are. So it gives the commonest answer over many
    random orders, and ``spread`` has the share of each.

    References
    ----------
    - Bai and Ng (2002), Determining the number of factors in approximate factor models,
      Econometrica 70, 191.
    - Alessi, Barigozzi and Capasso (2010), Improved penalization for determining the number of
      factors in approximate factor models.
    - Ahn and Horenstein (2013), Eigenvalue ratio test for the number of factors.
    - Onatski (2010), Determining the number of factors from empirical distribution of eigenvalues,
      REStat 92, 1004.

    Examples
    --------
    >>> data = bd.simulate.forni("M1", n_series=50, seed=1).data
    >>> bd.select_factors(data).choices["IC2"]
    2
    """
    check.count("max_factors", max_factors, 1)
    check.count("n_orderings", 1 if n_orderings is None else n_orderings, 1)
    values = _scores(data, standardize, fill, max_factors, n_orderings is None)
    table = pd.DataFrame(bai_ng(values, min(max_factors, min(values.shape) - 1), standardize))
    count = max(1, int(table["IC2"][: most_factors(values) + 1].argmin()))
    values = fitted_stand_in(values, count, standardize)
    spectrum = eigenvalues(values)
    spectrum = spectrum[spectrum > 1e-12 * spectrum[0]]
    most = min(max_factors, len(spectrum) - 1)
    if most < 1:
        raise SpecificationError("Choosing a number of factors needs at least two distinct series.")
    table = table[: most + 1].copy()
    table["ABC"] = (pooled := abc(values, most, n_orderings or 1)).criterion
    choices = _least(table)
    # A mock eigenvalue in front lets the ratios choose zero.
    extended = np.r_[spectrum.sum() / np.log(min(values.shape)), spectrum]
    rest = np.cumsum(extended[::-1])[::-1]
    growth = np.r_[np.log(rest[:-1] / rest[1:]), np.inf]
    for name, x in [("ER", extended), ("GR", growth)]:
        table[name] = (x[:-1] / x[1:])[: most + 1]
        choices[name] = int(table[name].argmax())
    if len(spectrum) >= most + 5:
        table["Onatski"], choices["Onatski"] = edge_distribution(spectrum, most)
    if model is not None:
        table["Predictive"], choices["Predictive"] = predictive_scores(model, data, most)
    found = _selection(table, choices, "factors", "max_factors")
    return replace(found, spread=_spread("ABC", pooled, "factors"))


def select_lags(
    data: Table,
    *,
    n_factors: int | None = None,
    max_lags: int = 12,
    standardize: bool = True,
    fill: str = "expected",
) -> Selection:
    """Choose the order of the VAR of the principal components by ``AIC`` and ``BIC``.

    Every order from zero to `max_lags` is fitted to the same periods. `n_factors` defaults to the
    choice of IC2 in `select_factors`. `fill` is as in `PCA`.

    References
    ----------
    - Akaike (1974) and Schwarz (1978).

    Examples
    --------
    >>> data = bd.datasets.us_coincident().loc["1985":"2019"]
    >>> bd.select_lags(data, n_factors=1).choices
    {'AIC': 4, 'BIC': 3}
    """
    check.count("max_lags", max_lags, 1)
    values = _scores(data, standardize, fill)
    table = _lag_criteria(*_factors(values, n_factors, standardize), max_lags)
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
    n_orderings: int | None = 21,
    standardize_residuals: bool = True,
    significance: float | None = None,
    fill: str = "expected",
) -> Selection:
    """Estimate how many common shocks drive (T, n) data.

    Parameters
    ----------
    data : DataFrame
    n_factors, lags : int, optional
        By default the choices of IC2 in `select_factors` and of BIC in `select_lags`.
    max_shocks : int
        For the criteria that use the spectrum.
    window : int, optional
        Of their Bartlett estimate; by default ``round(sqrt(T) / 2)``.
    min_share : float
        For the rule ``share``, which warns where the panel is too small for it.
    standardize : bool
    n_orderings : int or None
        For ``HL``, as in `select_factors`.
    standardize_residuals : bool
        For ``AW``, as Watson does.
    significance : float, optional
        Add Onatski's test, at this level.
    fill : str
        As in `PCA`.

    Returns
    -------
    Selection
        ``BN1`` and ``BN2`` (Bai and Ng, 2007) measure the eigenvalues left in the covariance of
        the VAR's residuals, over their bound ``min(n, T) ** -0.4``; the first below one is chosen.
        ``AW`` (Amengual and Watson, 2007) is IC2 for the data less their forecast by the factors.
        ``HL`` (Hallin and Liška, 2007) has its penalty rescaled until subsamples agree, which
        ``plot("stability")`` shows. ``share`` (Forni, Hallin, Lippi and Reichlin, 2000) counts the
        dynamic principal components with at least `min_share` of the variance. ``Onatski`` (2009)
        has the p-value of each number against more; the first that is not rejected is chosen.

    Notes
    -----
    ``HL`` is the commonest answer over random orders of the series, as ``ABC`` is in
    `select_factors`; see ``plot("stability")``. ``Onatski`` is a sequence of tests, which on real
    panels often stops early. ``share`` warns where noise alone could reach its threshold, as it can
    with fewer than about 100 series and 200 periods.

    References
    ----------
    - Bai and Ng (2007), Determining the number of primitive shocks in factor models, JBES 25, 52.
    - Amengual and Watson (2007), Consistent estimation of the number of dynamic factors in a large
      N and T panel.
    - Hallin and Liška (2007), Determining the number of factors in the general dynamic factor
      model, JASA 102, 603.
    - Onatski (2009), Testing hypotheses about the number of factors in large factor models,
      Econometrica 77, 1447.
    - Forni, Hallin, Lippi and Reichlin (2000), The generalized dynamic-factor model: identification
      and estimation, REStat 82, 540.

    Examples
    --------
    >>> sample = bd.simulate.forni("M3", n_periods=400, seed=1)
    >>> bd.select_shocks(sample.data).choices["HL"]
    2
    """
    check.count("n_orderings", 1 if n_orderings is None else n_orderings, 1)
    check.between("significance", 0.05 if significance is None else significance, 0, 1)
    check.flag("standardize_residuals", standardize_residuals)
    values = _scores(data, standardize, fill, by_name=n_orderings is None)
    factors, known = _factors(values, n_factors, standardize)
    if lags is None:
        lags = max(1, int(_lag_criteria(factors, known, 12)["BIC"].argmin()))
    check.count("lags", lags, 1, _most_lags(factors))
    r, shock = factors.shape[1], var.fit_var(factors, lags, row_weights(known, lags))[1]
    squares = np.r_[np.linalg.eigvalsh(shock)[::-1] ** 2, 0]
    distances = {"BN1": squares, "BN2": np.cumsum(squares[::-1])[::-1]}
    bound = min(seen_shape(values)) ** 0.4
    table = pd.DataFrame({k: np.sqrt(x / squares.sum()) * bound for k, x in distances.items()})
    choices = {name: max(1, int((table[name] < 1).argmax())) for name in distances}
    surprises = _surprises(values, factors, known, lags, standardize_residuals)
    table["AW"] = pd.Series(bai_ng(surprises, r, centred=False)["IC2"])
    choices["AW"] = int(table["AW"].argmin())
    values = fitted_stand_in(values, r, standardize)
    window = max(2, round(len(values) ** 0.5 / 2)) if window is None else window
    check.count("window", window, 2, len(values) // 2)
    check.count("max_shocks", max_shocks, 1)
    check.between("min_share", min_share, 0, 1)
    most = min(max_shocks, values.shape[1] // 2)
    p_values = onatski_p_values(values, most) if significance and most > 1 else np.zeros(0)
    if not len(p_values):
        warn_unused("in a panel too small for Onatski's test", significance=(significance, None))
    if most < 2:
        return Selection(table.rename_axis("shocks"), choices)
    pooled = hallin_liska(values, window, most, n_orderings or 1)
    shares = np.r_[np.nan, dynamic_shares(values, window, most)]
    table = table.join(pd.DataFrame({"HL": pooled.criterion, "share": shares}), how="outer")
    choices |= {"HL": int(pooled.criterion.argmin()), "share": int((shares >= min_share).sum())}
    if _noise_may_count(shares, values.shape, window, min_share):
        warn(
            f"With {values.shape[1]} series and {len(values)} periods, noise alone can give a "
            f"dynamic component {min_share:.0%} of the variance, so the rule 'share' finds too "
            "many shocks. Go by the other criteria.",
            FitWarning,
        )
    if significance and len(p_values):
        table["Onatski"] = pd.Series(p_values)
        choices["Onatski"] = int(np.r_[p_values > significance, True].argmax())
    return Selection(
        table.rename_axis("shocks"), choices, pooled.stability, _spread("HL", pooled, "shocks")
    )


def _least(table: pd.DataFrame) -> dict[str, int]:
    return {str(name): int(x.argmin()) for name, x in table.items()}


def _selection(table: pd.DataFrame, choices: dict[str, int], what: str, argument: str) -> Selection:
    if edge := [name for name, count in choices.items() if count == table.index[-1]]:
        warn(
            f"The choice of {listed(edge)} lies on the boundary, at {table.index[-1]} {what}. "
            f"Raise {argument}; if it stays there, the criterion does not suit this panel.",
            FitWarning,
        )
    return Selection(table.rename_axis(what), choices)


def _scores(
    data: Table, standardize: bool, fill: str, most: int = 10, by_name: bool = False
) -> np.ndarray:
    """Return standardised data, with the series in an order that their values alone decide."""
    check.flag("standardize", standardize)
    check.choice("fill", fill, FILLS)
    panel = as_panel(data, min_periods=8)
    values = panel.scores(standardize)
    shadow = np.abs(np.sin(np.arange(len(values)) ** 2.0) @ np.nan_to_num(values))
    order = np.argsort(panel.columns.map(as_text) if by_name else shadow)
    return prefilled_by_count(values[:, order], most, fill)


def _spread(name: str, pooled: Pooled, what: str) -> pd.DataFrame:
    if not pooled.settled:
        warn(
            f"{name} finds no number of {what} on which sets of the series agree, and gives the "
            f"nearest. There may be too few series, or more than max_{what}.",
            FitWarning,
        )
    return pd.DataFrame({name: pooled.shares}).rename_axis(what)


def _noise_may_count(shares: np.ndarray, shape: tuple[int, ...], window: int, least: float) -> bool:
    """Tell whether white noise in what the clear components leave would give one of `least`."""
    edge = noise_edge(shape, window)
    clear = shares[shares > max(least, edge)]
    return bool(edge * (1 - clear.sum()) > least)


def _factors(values: np.ndarray, count: int | None, centred: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return components, scaled so that ``L'L / n = I``, and the share (T,) that is known."""
    if count is None:
        count = max(1, ic2(values, min(10, min(values.shape) // 3), centred))
    check.count("n_factors", count, 1, len(values) // 3)
    check_enough_series(count, values.shape[1])
    found = principal_components(values, count, centred=centred)
    return found.factors * np.sqrt((found.loadings**2).mean(axis=0)), found.known


def _surprises(
    values: np.ndarray, factors: np.ndarray, known: np.ndarray, lags: int, standardize: bool
) -> np.ndarray:
    """Return the data less their forecast by the factors, where that rests on no thin period."""
    past = var.lag_matrix(factors, lags)
    past = np.c_[past, np.ones(len(past))] if standardize else past
    rows = well_seen_with_lags(known, lags, least=2 * past.shape[1])[lags:]
    values = values[lags:][rows]
    values = values[:, (~np.isnan(values)).sum(axis=0) >= min(len(values), past.shape[1] + 3)]
    left = regress(values, past[rows])[1]
    if standardize:
        left /= np.nanstd(left, axis=0).clip(1e-8 * np.nanstd(values, axis=0))
    return left


def _most_lags(factors: np.ndarray) -> int:
    return max(1, len(factors) // (2 * factors.shape[1] + 2))


def _lag_criteria(factors: np.ndarray, known: np.ndarray, most: int) -> pd.DataFrame:
    most, r = min(most, _most_lags(factors)), factors.shape[1]
    weights = 1.0 * well_seen_with_lags(known, most, least=2 * r * most)
    weights *= row_weights(known, most).clip(THIN**4)
    periods, orders = weights[most:].sum() ** 2 / (weights[most:] ** 2).sum(), np.arange(most + 1)
    covariances = [
        var.fit_var(factors[most - p :], p, weights[most - p :])[1] for p in range(most + 1)
    ]
    fit = np.linalg.slogdet(np.array(covariances))[1]
    size = orders * r**2 / periods
    return pd.DataFrame({"AIC": fit + 2 * size, "BIC": fit + np.log(periods) * size})
