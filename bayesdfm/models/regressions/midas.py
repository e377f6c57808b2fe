"""Factor-MIDAS: a slower series regressed on the latest values of faster factors.

Each of the target's periods that is still to come has an equation of its own. In the sample, the
factors end as many rows before each period does as they end now before that one.
"""

import itertools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, special

from bayesdfm.core.protocols import Fitted
from bayesdfm.core.structure import Structure
from bayesdfm.errors import DataError, quietly
from bayesdfm.models.linear.engine import LinearEngine
from bayesdfm.models.linear.estimators.two_step import centred, normalise, two_step_parameters
from bayesdfm.models.linear.model import TwoStep, set_up
from bayesdfm.models.regressions.regimes import Regimes, fit_regimes, starts_for
from bayesdfm.primitives.components.stock_watson import CLASSICAL, Rounds
from bayesdfm.primitives.regression.least_squares import regress

_SHAPES = list(
    itertools.product([-10.0, -3.0, 0.0, 3.0, 10.0], [-20.0, -5.0, 0.0])
)  # to start from
_BOUNDS = [-100.0, -200.0], [100.0, 0.0]  # the weights have at most one hump


@dataclass(frozen=True, eq=False)
class MIDASState(Fitted):
    """One equation for each of H periods, in the target's units."""

    target: int
    factors: np.ndarray  # (T, r)
    loadings: np.ndarray  # (n, r)
    steps: np.ndarray  # (H,) the target's periods after the one that holds the data's last row
    leads: np.ndarray  # (H,) rows from the latest factors in an equation to its period's end
    slopes: np.ndarray  # (H, 1 + own lags + r * lags) with each factor's lags together
    own_lags: int
    prediction: np.ndarray  # (H,)
    prediction_covariance: np.ndarray  # (H, H)
    r2: np.ndarray  # (H,)
    # With regimes: the chance of recession in each of the target's periods, the H last included.
    recession: np.ndarray | None = None
    regime_gaps: np.ndarray | None = None  # (H,) by which an equation's constant is lower then


class Shape(NamedTuple):
    """The size and form of the equations."""

    lags: int
    own_lags: int
    almon: bool
    horizon: int
    switching: bool = False


class _Equation(NamedTuple):
    slopes: np.ndarray
    prediction: float
    sd: float
    r2: float
    residuals: np.ndarray  # by origin, and zero outside the sample
    regimes: Regimes | None = None


def _faster_factors(structure: Structure, i: int) -> LinearEngine:
    """Return the two-step fit of all series but i."""
    panel = structure.panel
    model = TwoStep(structure.n_factors, standardize=structure.standardize, fill=structure.fill)
    values, columns = np.delete(panel.values, i, 1), panel.columns.delete(i)
    with quietly():
        linear = centred(
            set_up(model, replace(panel, values=values, columns=columns, aggregated=()), "")
        )
    return LinearEngine(linear, normalise(linear, two_step_parameters(linear, Rounds.TWO_STEP)))


def _doubt(faster: LinearEngine, last: int) -> np.ndarray:
    """Return the standard deviations (T, r) that the gaps up to row `last` add to the factors."""
    structure, values = faster.structure, faster.structure.values()
    if structure.fill == CLASSICAL or not np.isnan(values[: last + 1]).any():
        return np.zeros(faster.factors.shape)
    values[: last + 1] = 0  # the variances depend on which cells were seen, not on their values
    whole = LinearEngine(structure.holding(values), faster.parameters)
    each = np.eye(structure.n_factors)
    return np.sqrt((faster.variances(each) - whole.variances(each)).clip(0))


def fit_midas(structure: Structure, i: int, shape: Shape) -> tuple[MIDASState, bool]:
    """Fit the equations of series i, on the factors of the others. Say if they converged."""
    panel, faster = structure.panel, _faster_factors(structure, i)
    factors, values = faster.factors, faster.structure.values()
    last = int(np.flatnonzero(~np.isnan(values).all(axis=1))[-1])  # the factors know no later row
    loadings, doubt = regress(structure.values(), factors)[0], _doubt(faster, last)
    rows = panel.own_periods(i, shape.horizon)[0]
    y = panel.padded(panel.overrun(rows))[rows, i]
    released, found = int(np.flatnonzero(~np.isnan(y))[-1]), []
    periods = np.arange(released + 1, len(rows))
    leads = (rows[periods] - last).clip(0)

    def regressors(period: int, lead: int) -> np.ndarray:
        behind = max(period - released, 1) + np.arange(shape.own_lags)
        own = _taken(y, np.arange(period + 1)[:, None] - behind)
        lagged = _taken(
            factors[: last + 1], rows[: period + 1, None] - lead - np.arange(shape.lags)
        )
        return np.c_[np.ones(len(own)), own, lagged.transpose(0, 2, 1).reshape(len(own), -1)]

    name, history = str(panel.columns[i]), None
    if shape.switching:
        x, known = regressors(released, max(rows[released] - last, 0)), y[: released + 1]
        history = _switching(known, x, _equation(known, x, shape, name), shape, True, None).regimes
    for period, lead in zip(periods, leads, strict=True):
        x, known = regressors(int(period), lead), y[: period + 1]
        equation = _equation(known, x, shape, name)
        if history is not None:
            equation = _switching(known, x, equation, shape, lead < panel.lengths[i], history)
        unknown = _taken(doubt, rows[period] - lead - np.arange(shape.lags)).T
        effects = equation.slopes[1 + shape.own_lags :].reshape(unknown.shape) * unknown
        found.append(equation._replace(sd=np.sqrt(equation.sd**2 + (effects**2).sum())))
    # The errors that go together are those made at one origin.
    errors = np.array([x.residuals[k:] / np.linalg.norm(x.residuals) for k, x in enumerate(found)])
    sd, terms = np.array([x.sd for x in found]), 1 + shape.own_lags + factors.shape[1] * shape.lags
    state = MIDASState(
        structure=structure.with_scree(values),
        target=i,
        factors=factors,
        loadings=loadings,
        steps=periods - (len(rows) - 1 - shape.horizon),
        leads=leads,
        slopes=np.reshape([x.slopes for x in found], (-1, terms)),
        own_lags=shape.own_lags,
        prediction=np.array([x.prediction for x in found]),
        prediction_covariance=np.outer(sd, sd) * (errors @ errors.T),
        r2=np.array([x.r2 for x in found]),
    )
    if history is None:
        return state, True
    chains = [x.regimes for x in found if x.regimes]
    recession = np.r_[history.chances, [x.chances[-1] for x in chains]]
    gaps = np.array([x.constants[1] - x.constants[0] for x in chains])
    converged = all(x.converged for x in [history, *chains])
    return replace(state, recession=recession, regime_gaps=gaps), converged


def _switching(
    y: np.ndarray,
    x: np.ndarray,
    linear: _Equation,
    shape: Shape,
    timely: bool,
    history: Regimes | None,
) -> _Equation:
    """Add regimes to an equation, which keeps its lags' weights. They start from any `history`."""
    own = 1 + shape.own_lags
    terms = np.c_[x[:, 1:own], x[:, own:] @ linear.slopes[own:]]
    starts = starts_for(y, terms[:, -1])
    if history is not None:
        starts = [np.pad(history.chances, (0, len(y) - len(history.chances)), "edge")]
    fits = (fit_regimes(y, terms, timely, start) for start in starts)
    best = max(fits, key=lambda fit: (fit.chances.mean() < 0.5, fit.loglikelihood))
    gap, chance = best.constants[1] - best.constants[0], best.chances[-1]
    constants = best.constants[1] - gap * best.chances
    slopes = np.r_[constants[-1], best.slopes[:-1], best.slopes[-1] * linear.slopes[own:]]
    used = linear.residuals != 0
    residuals = np.where(used, y - constants - terms @ best.slopes, 0)
    within = residuals @ residuals + gap**2 * (best.chances * (1 - best.chances)) @ used
    variance = linear.sd**2 * within / (linear.residuals @ linear.residuals)
    sd, r2 = (
        np.sqrt(variance + chance * (1 - chance) * gap**2),
        1 - within / used.sum() / y[used].var(),
    )
    return _Equation(slopes, x[-1] @ slopes, sd, r2, residuals, best)


def _taken(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return values at any rows, with NaN beyond their ends."""
    out = values[rows.clip(0, len(values) - 1)]
    out[(rows < 0) | (rows >= len(values))] = np.nan
    return out


def almon_weights(shape: np.ndarray, lags: int) -> np.ndarray:
    """Return exponential Almon weights (r, lags), of parameters (r, 2) for lags scaled to one."""
    return special.softmax(shape @ (np.arange(lags) / lags) ** np.c_[1:3], axis=1)


def _equation(y: np.ndarray, x: np.ndarray, shape: Shape, name: str) -> _Equation:
    """Regress, and predict the last row. The variance allows for the coefficients' errors."""
    own = 1 + shape.own_lags
    r, used = (x.shape[1] - own) // shape.lags, ~np.isnan(np.c_[y, x]).any(axis=1)
    almon = shape.almon and shape.lags > 3  # fewer have no more slopes than the weights would
    count = own + r * (3 if almon else shape.lags)
    if used.sum() < count + 5:
        raise DataError(
            f"Too few rows: series '{name}' has {used.sum()} for an equation with {count} "
            f"coefficients. Lower the lags or factors{'' if almon else ', or use Almon weights'}."
        )
    if np.isnan(x[-1]).any():
        raise DataError(f"Series '{name}' has a gap among its last values. Lower own_lags.")
    if almon:
        slopes, directions = _almon_slopes(y[used], x[used], own, r)
    else:
        slopes, directions = np.linalg.lstsq(x[used], y[used], rcond=None)[0], np.eye(x.shape[1])
    residuals = np.where(used, y - x @ slopes, 0)
    lever = x[-1] @ directions @ np.linalg.pinv(x[used] @ directions, 1e-8)
    variance = residuals @ residuals / (used.sum() - count) * (1 + lever @ lever)
    r2 = 1 - residuals[used].var() / y[used].var()
    return _Equation(slopes, x[-1] @ slopes, np.sqrt(variance), r2, residuals)


def _almon_slopes(y: np.ndarray, x: np.ndarray, own: int, r: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the slopes by nonlinear least squares, and the directions in which they are free."""
    lags, size = (x.shape[1] - own) // r, y.std() or 1.0

    def basis(shape: np.ndarray) -> np.ndarray:
        return linalg.block_diag(np.eye(own), *almon_weights(shape.reshape(r, 2), lags)[..., None])

    def slopes(shape: np.ndarray) -> np.ndarray:
        return (columns := basis(shape)) @ np.linalg.lstsq(x @ columns, y, rcond=None)[0]

    def errors(shape: np.ndarray) -> np.ndarray:
        return (y - x @ slopes(shape)) / size

    starts = np.zeros((r, 2))
    for k in range(r):  # the sum of squares has several minima
        trials = [np.r_[starts[:k], [each], starts[k + 1 :]] for each in _SHAPES]
        starts = min(trials, key=lambda trial: float((errors(trial) ** 2).sum()))
    bounds = [np.tile(end, r) for end in _BOUNDS]
    best = optimize.least_squares(errors, starts.ravel() - [0, 1e-3] * r, bounds=bounds).x
    turns = [
        np.r_[np.zeros(own), np.tile((np.arange(lags) / lags) ** power, r)] for power in (1, 2)
    ]
    weights = basis(best)
    return slopes(best), np.hstack([weights, *(weights[:, own:] * x[:, None] for x in turns)])
