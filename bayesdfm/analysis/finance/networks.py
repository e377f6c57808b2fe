"""Sparse networks among what the factors leave."""

import numpy as np
import pandas as pd

from bayesdfm import check, limits
from bayesdfm.core.options import warn_unused
from bayesdfm.core.results.base import Result, state_of
from bayesdfm.errors import DataError, FitWarning, SpecificationError, ignoring, listed, warn
from bayesdfm.primitives.components.completion import first_autocorrelations
from bayesdfm.primitives.components.extraction import principal_components
from bayesdfm.primitives.components.rows import well_seen
from bayesdfm.primitives.components.stock_watson import Rounds
from bayesdfm.primitives.dynamics.var import best_autoregression, complete_lags, lag_matrix

_MOST_AR = 4
_FEWEST = 10  # observations of a series


def idiosyncratic_network(
    fit: Result,
    *,
    penalty: float | None = None,
    lags: int = 0,
    prewhiten: bool = True,
    method: str = "graphical",
) -> pd.DataFrame:
    """Estimate sparse links among what the factors leave: within a period, or from the past.

    Parameters
    ----------
    fit : any result
    penalty : float, optional
        On the inverse of the correlation matrix, or on the VAR's slopes. By default it is chosen by
        BIC; in the VAR for each equation.
    lags : int
        Zero gives partial correlations, by the graphical lasso. More give a sparse VAR of the
        standardised residuals (Barigozzi and Hallin, 2017).
    prewhiten : bool
        For partial correlations, take the shocks of each clearly persistent series' autoregression.
        Persistent series are correlated by chance far more than the penalty allows for.
    method : {"graphical", "nodewise"}
        The second finds partial correlations by a lasso of each series on the others. Two series
        are linked if each is in the other's equation (Meinshausen and Bühlmann, 2006).

    Returns
    -------
    DataFrame, shape (n, n)
        Zero on the diagonal and between unlinked series. For a VAR, the summed slopes of each row's
        series on the lags of each column's. Its ``attrs`` hold the ``penalty``, or the median one.

    Notes
    -----
    The VAR's terms come from the lasso and its slopes from least squares. Lags of opposite sign may
    cancel in their sum.

    References
    ----------
    - Barigozzi and Hallin (2017), Networks, dynamic factors, and the volatility analysis of high-
      dimensional financial series, JRSS C 66, 581.

    Examples
    --------
    >>> X = bd.datasets.us_indicators().loc["1985":"2019"]
    >>> links = bd.idiosyncratic_network(bd.PCA(2).fit(X))
    >>> links["INDPRO"].idxmax()
    'IPMANSICS'
    """
    if not isinstance(fit, Result):
        raise SpecificationError("fit must be a fitted model, such as PCA(3).fit(returns).")
    residuals = fit.idiosyncratic
    check.count("lags", lags, 0, len(residuals) // 4)
    check.flag("prewhiten", prewhiten)
    check.choice("method", method, ["graphical", "nodewise"])
    if lags:
        warn_unused("with lags", method=(method, "graphical"))
    limits.check_matrix(residuals.shape[1])
    if (few := residuals.count() < _FEWEST).any() or len(few) < 2:
        raise DataError(
            f"A network needs two series of ten observations: see {listed(few.index[few])}."
        )
    scores = residuals.where(_clear_cells(fit)).to_numpy()
    if prewhiten and not lags:
        scores = np.column_stack([_shocks(x - np.nanmean(x)) for x in scores.T])
    scores = (scores - np.nanmean(scores, axis=0)) / np.nanstd(scores, axis=0).clip(1e-300)
    if penalty is not None:
        check.between("penalty", penalty)
    if lags or method == "nodewise":
        links, penalty = _lassos(scores, lags, penalty)
        links = links if lags else np.sign(links) * np.sqrt((links * links.T).clip(0, 1))
    else:
        links, penalty = _partial(scores, penalty)
    np.fill_diagonal(links, 0)
    out = pd.DataFrame(links, residuals.columns, residuals.columns)
    out.attrs["penalty"] = float(penalty)
    return out


def _shocks(x: np.ndarray) -> np.ndarray:
    """Return those (T,) of a centred series, or the series if it has little persistence."""
    rows = complete_lags(x, _MOST_AR)
    if len(rows) < 5 * _MOST_AR or abs(first_autocorrelations(x[:, None])[0]) < 0.25:
        return x
    slopes = best_autoregression(rows, _MOST_AR, constant=False).slopes
    return np.r_[np.full(len(slopes), np.nan), np.convolve(x, np.r_[1, -slopes], "valid")]


def _clear_cells(fit: Result) -> np.ndarray:
    """Mark the cells (T, n) outside thin periods, whose residuals hold part of the factors."""
    structure = state_of(fit).structure
    values = structure.panel.scores()
    count = min(structure.n_factors, *values.shape)
    known = principal_components(values, count, rounds=Rounds.START).known
    clear = well_seen(known)[:, None] & ~np.isnan(values)
    return clear | (clear.sum(axis=0) < _FEWEST)


def _lassos(scores: np.ndarray, lags: int, penalty: float | None) -> tuple[np.ndarray, float]:
    """The lasso picks each equation's terms, and least squares then takes off its shrinkage.

    Without lags, the terms are the other series. BIC is the extended one, which charges
    for the number of candidates too.
    """
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import lasso_path

    cells, n = np.nan_to_num(scores), scores.shape[1]
    every = lag_matrix(cells, lags) if lags else cells
    slopes, chosen = np.zeros((n, every.shape[1])), []
    for i, (series, row) in enumerate(zip(scores[lags:].T, slopes, strict=True)):
        if (seen := ~np.isnan(series)).sum() < 5:
            continue
        y, past = series[seen], np.asfortranarray(every[seen])
        past[:, i] *= bool(lags)
        grid = np.geomspace(1, 2 / np.sqrt(len(y)), 30) if penalty is None else np.array([penalty])
        charge = np.log(past.size)
        with ignoring(ConvergenceWarning):
            penalties, path = lasso_path(past, y, alphas=grid, precompute=False)[:2]
        best = np.inf, 0.0
        for each, used in zip(penalties, path.T != 0, strict=True):
            found = np.linalg.lstsq(past[:, used], y, rcond=None)[0]
            left = max(((y - past[:, used] @ found) ** 2).sum(), 1e-300)
            if (bic := len(y) * np.log(left) + charge * used.sum()) < best[0]:
                best, row[:], row[used] = (bic, each), 0, found
        chosen.append(best[1])
    return slopes.reshape(n, -1, n).sum(axis=1), float(np.median(chosen))


def _partial(scores: np.ndarray, penalty: float | None) -> tuple[np.ndarray, float]:
    """Return the partial correlations of standardised (T, n) values, and the penalty.

    A pair's correlation is scaled by the root of its share of the periods, so that chance gives all
    pairs alike and one penalty suits them. The links are scaled back.
    """
    scores = scores[~np.isnan(scores).all(axis=1)]
    seen, cells = 1.0 * ~np.isnan(scores), np.nan_to_num(scores)
    squares, reach = (cells**2).T @ seen, np.sqrt((seen.T @ seen).clip(1) / len(seen))
    correlation = reach * (cells.T @ cells) / np.sqrt(squares * squares.T).clip(1e-300)
    np.fill_diagonal(correlation, 1)
    largest = max(np.abs(np.triu(correlation, 1)).max(), 1e-6)
    best = np.inf, np.eye(len(correlation)), largest, True
    for each in largest * np.geomspace(1, 0.03, 20) if penalty is None else [penalty]:
        try:
            precision, converged = _graphical_lasso(correlation, each)
        except FloatingPointError:
            if penalty is None:
                break
            raise SpecificationError(f"penalty={penalty} is too small for these data.") from None
        fit_term = (correlation * precision).sum() - np.linalg.slogdet(precision)[1]
        bic = len(scores) * fit_term + np.log(len(scores)) * np.count_nonzero(np.triu(precision, 1))
        if bic < best[0]:
            best = bic, precision, each, converged
        elif each < best[2] / 2:
            break
    _, precision, chosen, converged = best
    if not converged:
        warn("The graphical lasso did not converge. Raise penalty.", FitWarning)
    links = 0.0 - precision / np.sqrt(np.outer(np.diag(precision), np.diag(precision)))
    return (links / reach).clip(-1, 1), chosen


def _graphical_lasso(correlation: np.ndarray, penalty: float) -> tuple[np.ndarray, bool]:
    from sklearn.covariance import graphical_lasso
    from sklearn.exceptions import ConvergenceWarning

    with ignoring(ConvergenceWarning):
        _, precision, steps = graphical_lasso(
            correlation, penalty, tol=1e-3, enet_tol=1e-7, max_iter=200, return_n_iter=True
        )
    return precision, steps < 200
