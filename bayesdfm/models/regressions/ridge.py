"""Slower series regressed on the indicators themselves, whose gaps a factor model fills."""

from dataclasses import dataclass, fields, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import optimize, stats

from bayesdfm.core.prediction.forecast import Cells, Spread
from bayesdfm.core.prediction.impacts import by_differences
from bayesdfm.core.protocols import Explained, Refit
from bayesdfm.core.saving.fields import saved_as
from bayesdfm.data.panel import Panel
from bayesdfm.errors import DataError
from bayesdfm.models.linear.engine import LinearEngine
from bayesdfm.models.linear.structure import LinearStructure
from bayesdfm.models.regressions.structure import BridgeStructure
from bayesdfm.streams import NOISE_WITHIN, fixed_generator

_HALF_LIFE = 10.0  # years
_PENALTIES = 2.0 ** np.arange(7)  # in periods' worth of data
_WILD = 9.0  # the mean square, in ordinary variances, past which a period is discounted
_DF, _FEWEST, _REUSES = 5, 12, 8
_AS_T = 0.8  # the scale of that Student-t, in standard deviations of the discounted errors
_MEMORY = 8  # of the target's periods, after which earlier data no longer bear on a cell's error


class Equations(NamedTuple):
    """One for each of s slower series, on the sums of all n series in the input's units."""

    slopes: np.ndarray  # (s, n)
    centres: np.ndarray  # (s, n) the sums at which a series is at its mean
    means: np.ndarray  # (s,)
    scales: np.ndarray  # (s,) of the errors' Student-t
    doubts: np.ndarray  # (s, n, n) the slopes' covariance, over the errors' variance


class _Sketch(LinearEngine):
    pairs = 125  # each path is used with several draws of the equation's error


@dataclass(frozen=True, eq=False)
class RidgeEngine(LinearEngine):
    """The factor model sees the faster series alone, and the equations give the slower ones."""

    structure: BridgeStructure
    equations: Equations = saved_as("ridge_{}")

    def refitter(self) -> Refit:
        """Return the factor model's estimator; see `Refittable`."""
        own = {x.name: getattr(self.structure, x.name) for x in fields(LinearStructure)}
        return LinearEngine(LinearStructure(**own), self.parameters).refitter()

    def terms(self, k: int, horizon: int) -> np.ndarray:
        """Return equation k's sums (T + horizon, n) less their centres, with gaps filled."""
        panel, every = self.structure.panel, slice(0, len(self.structure.mean))
        filled = super().cells(np.arange(len(panel.index) + horizon), every, False).mean
        return _sums(panel, panel.indirect[k], filled) - self.equations.centres[k]

    def cells(self, rows: np.ndarray, columns: slice, simulate: bool = True) -> Cells:
        """See `Engine`."""
        panel, x, rng = self.structure.panel, self.equations, fixed_generator(NOISE_WITHIN)
        wanted, horizon = range(len(panel.columns))[columns], panel.overrun(rows)
        own = [(k, i) for k, i in enumerate(panel.indirect) if i in wanted]
        mean, draws = super().cells(rows, columns, simulate and not own)
        if simulate and own:
            errors = self._errors(rows)
            late = (rows - horizon - len(panel.index)).clip(-errors.shape[1])
            draws = mean + errors[:, late, columns]
        for k, i in own:
            terms, j = self.terms(k, horizon)[rows], wanted.index(i)
            mean[:, j] = x.means[k] + terms @ x.slopes[k]
            if simulate:
                size = x.scales[k] * np.sqrt(1 + (terms @ x.doubts[k] * terms).sum(axis=1))
                noise = size * rng.standard_t(_DF, (len(draws) // 2, len(rows)))
                paths = np.zeros((horizon + len(panel.index), len(errors)))
                paths[-errors.shape[1] :] = (errors @ x.slopes[k]).T
                draws[..., j] = mean[:, j] + panel.added_up(i, paths)[rows].T + np.r_[noise, -noise]
        both = panel.as_released(np.concatenate([mean[None], draws]), rows, columns)
        return Cells(both[0], both[1:])

    def predict(self, rows: np.ndarray, columns: slice) -> tuple[np.ndarray, Spread]:
        """See `Exact`. The equations' errors are not normal, so they are drawn."""
        return self.cells(rows, columns).with_spread()

    def explain(self, old: Panel, new: Panel, cell: tuple[int, int]) -> Explained:
        """The prediction is linear in the data, so differences are exact."""

        def predicted(panel: Panel) -> float:
            at = np.array(cell[:1]), slice(cell[1], cell[1] + 1)
            return self.on(panel).cells(*at, simulate=False).mean.item()

        if cell[1] not in old.indirect:
            return super().explain(old, new, cell)
        return by_differences(self, old, new, predicted)

    def log_densities(self) -> np.ndarray:
        """Add each slower value's density, given the faster series."""
        structure, x, total = self.structure, self.equations, super().log_densities()
        for k, i in enumerate(structure.panel.indirect):
            errors = structure.panel.values[:, i] - x.means[k] - self.terms(k, 0) @ x.slopes[k]
            scaled = stats.t.logpdf(errors, _DF, scale=x.scales[k]) + np.log(structure.scale[i])
            total = total + np.nan_to_num(scaled)
        return total

    def _errors(self, rows: np.ndarray) -> np.ndarray:
        """Draw the faster cells less their means (D, last rows, n), through the latest row."""
        structure, panel = self.structure, self.structure.panel
        periods, every = len(panel.index), slice(0, len(panel.columns))
        first = max(0, periods - int(_MEMORY * panel.lengths.max()))
        late = replace(panel, values=panel.values[first:], index=panel.index[first:])
        engine = _Sketch(structure.on(late), self.parameters)
        mean, draws = engine.cells(np.arange(periods - first + panel.overrun(rows)), every)
        half = np.tile(np.nan_to_num(draws - mean)[: engine.pairs], (_REUSES, 1, 1))
        errors = np.r_[half, -half]
        errors[..., panel.indirect] = 0
        return np.pad(
            errors, ((0, 0), (min(first, 1), 0), (0, 0))
        )  # one blank row for earlier ones


def with_equations(engine: LinearEngine, panel: Panel) -> RidgeEngine:
    """Apply a factor model to a panel, and fit an equation to each of its slower series."""
    structure = BridgeStructure(**vars(engine.structure.on(panel)))
    filler, every = LinearEngine(structure, engine.parameters), slice(0, len(panel.columns))
    filled, found = filler.cells(np.arange(len(panel.index)), every, False).mean, []
    for i in panel.indirect:
        rows = np.flatnonzero(~np.isnan(panel.values[:, i]))
        if len(rows) < _FEWEST:
            raise DataError(f"Series '{panel.columns[i]}' has too few values, {len(rows)}.")
        recency = 0.5 ** ((rows[-1] - rows) / panel.per_year / _HALF_LIFE)
        found.append(_equation(_sums(panel, i, filled)[rows], panel.values[rows, i], recency))
    return RidgeEngine(
        structure, engine.parameters, Equations(*map(np.array, zip(*found, strict=True)))
    )


def _sums(panel: Panel, i: int, filled: np.ndarray) -> np.ndarray:
    """Add up the faster series as series i does. The slower ones are no regressors."""
    faster = np.where(np.isin(range(filled.shape[1]), panel.indirect), 0, filled)
    return panel.added_up(i, faster, held=True)


def _ordinary_squares(x: np.ndarray) -> np.ndarray:
    low, middle, high = np.quantile(x, [0.1, 0.5, 0.9], axis=0)
    return ((x - middle) / np.where(high > low, (high - low) / 2.56, np.inf)) ** 2


def _equation(x: np.ndarray, y: np.ndarray, recency: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return one row of `Equations`. Wild periods and large errors count for less."""
    used = np.ptp(x, axis=0) > 0
    size = np.maximum(_ordinary_squares(x[:, used]).mean(axis=1), _ordinary_squares(y))
    weights = prior = recency / np.maximum(1, size / _WILD)
    for _ in range(3):
        centre, mean, roots = weights @ x / weights.sum(), weights @ y / weights.sum(), weights**0.5
        a, b = (x - centre)[:, used] * roots[:, None], (y - mean) * roots
        # Each slope is held to the sign of its series' correlation with the target.
        units = np.sqrt((a**2).sum(axis=0) / weights.sum()) * np.where(a.T @ b < 0, -1, 1)
        trials = map(partial(_ridge, a / units, b, weights / weights.sum()), _PENALTIES)
        errors, slopes, doubt = min(trials, key=lambda trial: trial[0] @ trial[0])
        variance = max(errors @ errors / weights.sum(), 1e-12 * y.var())
        weights = prior * np.minimum(1, (_DF + 1) / (_DF - 1 + errors**2 / weights / variance))
    back = np.eye(len(used))[used] / units[:, None]
    return slopes @ back, centre, mean, _AS_T * np.sqrt(variance), back.T @ doubt @ back


def _ridge(
    a: np.ndarray, b: np.ndarray, shares: np.ndarray, penalty: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the errors when each period is left out, the slopes, and their covariance."""
    eye = np.eye(a.shape[1])
    slopes = optimize.nnls(np.r_[a, penalty**0.5 * eye], np.pad(b, (0, len(eye))))[0]
    active = a * (slopes > 0)
    inverse = np.linalg.inv(active.T @ active + penalty * eye) * (slopes > 0)
    leverage = shares + (active @ inverse * active).sum(axis=1)
    return (b - a @ slopes) / (1 - leverage), slopes, inverse
