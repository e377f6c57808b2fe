"""A linear model at one set of parameters."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import ClassVar

import numpy as np
from threadpoolctl import threadpool_limits

from bayesdfm.core.forms import Form
from bayesdfm.core.orientation import Orientation
from bayesdfm.core.prediction.forecast import Cells, Spread, normal_widths
from bayesdfm.core.progress import climbing
from bayesdfm.core.protocols import Explained, Fitted, Refit
from bayesdfm.core.results.optimum import Convergence
from bayesdfm.core.saving.fields import saved_as
from bayesdfm.core.structure import Adjusted, Structure
from bayesdfm.data.panel import Panel
from bayesdfm.models.linear import cells, filtering, outside, resampling
from bayesdfm.models.linear.bands import Doubts
from bayesdfm.models.linear.estimators.bai_li import bai_li_parameters
from bayesdfm.models.linear.estimators.em import iterate
from bayesdfm.models.linear.estimators.polish import (
    maximise,
    normalised,
    quasi_newton,
    standard_errors,
)
from bayesdfm.models.linear.estimators.problem import Estimate, Problem
from bayesdfm.models.linear.estimators.two_step import two_step_parameters
from bayesdfm.models.linear.parts.mean import known_effects, moved
from bayesdfm.models.linear.smoother import Smoother, by_projection
from bayesdfm.models.linear.structure import LinearStructure
from bayesdfm.primitives.components.stock_watson import Rounds
from bayesdfm.primitives.regression.shared_noise import Standardised
from bayesdfm.primitives.statespace.linear import LinearParameters
from bayesdfm.primitives.statespace.parameters import as_system
from bayesdfm.streams import fixed_generator


@dataclass(frozen=True, eq=False)
class LinearEngine(Fitted):
    """The Kalman smoother at a point estimate."""

    structure: LinearStructure
    parameters: LinearParameters

    loading_bands: ClassVar[bool] = False
    pairs: ClassVar[int] = 500  # of mirrored paths, behind forecasts in levels

    @cached_property
    def run(self) -> filtering.Run:
        """The filter and the smoother on the data."""
        return filtering.run(self.structure.data(), self.parameters)

    @property
    def factors(self) -> np.ndarray:
        return self.run.smoothed.means[:, : self.structure.n_factors]

    @property
    def loadings(self) -> np.ndarray:
        return self.parameters.loadings

    @property
    def common_weights(self) -> np.ndarray:
        """The loadings on the stacked factors, and on their sums."""
        return self.run.model.design[:, : self.structure.stack().width(self.loadings.shape[1])]

    @property
    def common(self) -> np.ndarray:
        weights = self.common_weights
        return self.structure.in_units(self.run.smoothed.means[:, : weights.shape[1]] @ weights.T)

    @property
    def effects(self) -> np.ndarray:
        return known_effects(self.structure)

    @property
    def n_parameters(self) -> int:
        """Those that the likelihood can tell apart, and every mean that was taken off."""
        structure = outside.restricted(self.structure)
        return sum(part.count(structure) for part in structure.parts)

    def smoothers(self, values: np.ndarray) -> tuple[int, list[Smoother]]:
        return 1, [self._smoother(values)]

    def factors_ahead(self, horizon: int) -> tuple[np.ndarray, Spread]:
        ahead = LinearEngine(self.structure.extended(horizon), self.parameters)
        sd = np.sqrt(ahead.variances(np.eye(self.structure.n_factors)))

        def simulate() -> np.ndarray:
            smoother, rng = ahead._smoother(ahead.structure.values()), fixed_generator()
            paths = [smoother.draw(rng).factors[-horizon:] for _ in range(2 * self.pairs)]
            return np.array(paths)[..., : self.structure.n_factors]

        return ahead.factors[-horizon:], Spread(sd=sd[-horizon:], simulate=simulate)

    @cached_property
    def doubts(self) -> Doubts:
        """What the smoother's variances leave out."""
        return Doubts(self.structure, self.run)

    def variances(
        self, weights: np.ndarray, filtered: bool = False, robust: bool = False
    ) -> np.ndarray:
        """Return the variances (T, k) of `weights` times the state's leading entries."""
        early, late = self.run.filtered, self.run.smoothed
        known = early.filtered_covariances if filtered else late.covariances
        node = (early if filtered else late).node
        if robust:
            m = len(self.run.model.state_space.transition)
            known, node = self.doubts.state_covariances(known[node, :m, :m]), np.arange(len(node))
        return filtering.combination_variance(weights, known, node)

    def band_widths(self, rotation: np.ndarray, prob: float) -> np.ndarray:
        return normal_widths(self.variances(rotation.T, robust=True), prob)

    @cached_property
    def replications(self) -> list[LinearParameters]:
        """The bootstrap's estimates, without any links."""
        # The smoothed mean would leave residuals without any noise along the loadings.
        drawn = self._smoother(self.structure.values()).draw(fixed_generator()).factors
        form = Form(self.structure.unlinked(self.parameters), drawn[:, : self.structure.n_factors])
        return resampling.replications(self.structure, self.refitter(), form)

    def refitter(self) -> Refit:
        """Return the estimator; see `Refittable`."""
        return self._refitting(_by_em)

    def _refitting(self, estimator: Callable[..., LinearParameters]) -> Refit:
        own = partial(estimator, outside.restricted(self.structure))
        return partial(outside.refitted, self.structure, own) if self.structure.outside else own

    def leftovers(self) -> Standardised:
        return self.doubts.standardised

    def widening(self, rows: np.ndarray, columns: slice, variance: np.ndarray) -> np.ndarray:
        """Return the factor on some cells' standard deviations, whose `variance` is the model's."""
        structure, overrun = self.structure, self.structure.panel.overrun(rows)
        found = filtering.run(structure.data(overrun), self.parameters) if overrun else self.run
        weights, m = self.common_weights[columns], len(found.model.state_space.transition)
        own = found.smoothed.covariances[found.smoothed.node, :m, :m]
        more = self.doubts.state_covariances(own) - own
        added = filtering.combination_variance(weights, more, rows)
        added += self.doubts.of_regressions(found.smoothed.means[rows], columns)
        # The noise's variance was fitted too, on what the series' own parameters left.
        counts = (~np.isnan(self.doubts.measured[:, columns])).sum(axis=0).clip(1)
        fitted = (
            structure.free_loadings[columns].sum(axis=1)
            + structure.free_ar[columns].sum(axis=1)
            + 3
        )
        freedom = counts / np.maximum(counts - fitted, counts / 3)
        ahead = structure.n_factors * structure.lags / len(structure.panel.index)
        added /= np.where(variance > 0, variance / structure.scale[columns] ** 2, np.inf)
        return np.sqrt(freedom + added + ahead * (rows >= len(structure.panel.index))[:, None])

    def constant_sets(self, most: int) -> list[LinearParameters]:
        return [self.structure.unlinked(self.parameters)]

    def cells(self, rows: np.ndarray, columns: slice, simulate: bool = True) -> Cells:
        adjusted = self.structure.adjusted(self.structure.panel.overrun(rows))
        return self._cells(self._smoother(adjusted.values), adjusted, rows, columns, simulate)

    def predict(self, rows: np.ndarray, columns: slice) -> tuple[np.ndarray, Spread]:
        """One pass of the filter gives the means and the exact variances."""
        panel = self.structure.panel
        adjusted = self.structure.adjusted(panel.overrun(rows))
        smoother = self._smoother(adjusted.values)
        if self.structure.linked[columns].any():  # then a cell's noise depends on many others
            mean, draws = self._cells(smoother, adjusted, rows, columns, simulate=True)
            return mean, Spread(sd=np.sqrt(((draws - mean) ** 2).mean(axis=0)))
        sd = filtering.cell_sd(smoother.model, smoother.filtered, adjusted.values, rows, columns)
        unknown = np.isnan(panel.padded(panel.overrun(rows))[rows, columns])
        mean = self._cells(smoother, adjusted, rows, columns, simulate=False).mean
        return mean, Spread(sd=self.structure.scale[columns] * sd * unknown)

    def explain(self, old: Panel, new: Panel, cell: tuple[int, int]) -> Explained:
        """The old vintage's smoother is kept for further news."""
        # It is resumed in place, so it is lent and not shared.
        key, (known, smoother) = old.values.tobytes(), vars(self).pop("_kept", (b"", None))
        if known != key:
            smoother = self._smoother(self.structure.on(old).values())
        explained = by_projection(self.structure, [smoother], old, new, cell)
        vars(self)["_kept"] = key, smoother
        return explained

    def log_densities(self) -> np.ndarray:
        seen = filtering.period_terms(self.structure.data(), self.run.parameters)
        return seen[None] + self.unseen_densities(list(self.structure.outside))

    def unseen_densities(self, series: list[int]) -> np.ndarray:
        """Return the log densities (T,) of series that the filter lacks, given its factors."""
        structure, weights = self.structure, self.common_weights[series]
        errors = Structure.adjusted(structure).values[:, series]
        errors -= self.run.filtered.filtered_means[:, : weights.shape[1]] @ weights.T
        variance = self.parameters.noise_variance[series] * structure.panel.squares[series]
        variance = variance + (self.variances(weights, filtered=True) if series else 0)
        return -0.5 * np.nansum(errors**2 / variance + np.log(2 * np.pi * variance), axis=1)

    def _smoother(self, values: np.ndarray) -> Smoother:
        parameters = as_system(self.parameters)
        return Smoother(self.structure, self.structure.arranged(values), parameters)

    def _cells(
        self,
        smoother: Smoother,
        adjusted: Adjusted,
        rows: np.ndarray,
        columns: slice,
        simulate: bool,
    ) -> Cells:
        fill = partial(cells.filled, self.structure, adjusted, smoother.system)
        mean, rng = fill(smoother.mean(), columns, None)[rows], fixed_generator()
        draws = np.empty((self.pairs * simulate, *mean.shape))
        for draw in draws:
            draw[:] = fill(smoother.draw(rng), columns, rng)[rows]
        both = np.concatenate([mean[None], draws, 2 * mean - draws])
        both = self.structure.panel.as_released(both, rows, columns)
        return Cells(both[0], both[1:])


@dataclass(frozen=True, eq=False)
class Widened:
    """An engine's predictions, with uncertainty that allows for its `doubts`."""

    engine: LinearEngine

    @property
    def structure(self) -> LinearStructure:
        return self.engine.structure

    def predict(self, rows: np.ndarray, columns: slice) -> tuple[np.ndarray, Spread]:
        mean, spread = self.engine.predict(rows, columns)
        sd = np.asarray(spread.sd)
        return mean, Spread(sd=sd * self.engine.widening(rows, columns, sd**2))

    def cells(self, rows: np.ndarray, columns: slice, simulate: bool = True) -> Cells:
        mean, draws = self.engine.cells(rows, columns, simulate)
        if not simulate:
            return Cells(mean, draws)
        variance = np.nan_to_num(draws.var(axis=0)) * (np.ptp(draws, axis=0) > 0)
        return Cells(mean, mean + (draws - mean) * self.engine.widening(rows, columns, variance))


@dataclass(frozen=True, eq=False)
class TwoStepEngine(LinearEngine):
    """Parameters from principal components, or from the static model's likelihood."""

    first_step: str = "components"

    def refitter(self) -> Refit:
        return self._refitting(_in_two_steps if self.first_step == "components" else _by_bai_li)


@dataclass(frozen=True, eq=False)
class EMEngine(LinearEngine):
    """Parameters at a maximum of the likelihood."""

    convergence: Convergence
    errors: LinearParameters | None = saved_as("se_{}")
    effect_errors: np.ndarray | None = None  # (n, 1 + k) of the scaled series


def estimate(
    structure: LinearStructure,
    start: LinearParameters,
    max_iter: int,
    tol: float,
    accelerate: bool = True,
    polish: bool = False,
    progress: bool = False,
    orientation: Orientation | None = None,
) -> EMEngine:
    """Climb by EM, and then by quasi-Newton steps if they are asked for or needed."""
    problem = Problem(structure)
    # The products are small, and BLAS threads would only wait for each other.
    with climbing(progress) as report, threadpool_limits(1):
        climb = maximise(problem, problem.begin(start), max_iter, tol, accelerate, polish, report)
        found = normalised(problem, climb.parameters, orientation)
        varimax = orientation is not None and orientation.varimax
        errors = standard_errors(problem, found, varimax) if polish else None
    convergence = Convergence(np.array(climb.path), climb.converged, climb.reason)
    structure = moved(structure, found.effects)
    if errors is None:
        return EMEngine(structure, found.linear, convergence, None)
    return EMEngine(structure, found.linear, convergence, errors.linear, errors.effects)


def _in_two_steps(structure: LinearStructure, values: np.ndarray, _: object) -> LinearParameters:
    return two_step_parameters(replace(structure.holding(values), noise_pairs=None), Rounds.START)


def _by_bai_li(structure: LinearStructure, values: np.ndarray, _: object) -> LinearParameters:
    return bai_li_parameters(replace(structure.holding(values), noise_pairs=None))


def _by_em(
    structure: LinearStructure, values: np.ndarray, start: LinearParameters
) -> LinearParameters:
    problem = Problem(structure.holding(values))
    if len(structure.pairs):
        first = problem.begin(start._replace(noise_links=np.zeros(len(structure.pairs))))
        return structure.unlinked(maximise(problem, first, 100, 1e-5).parameters.linear)
    if (current := problem.evaluate(Estimate(*start, 0 * problem.free_effects))) is None:
        return _in_two_steps(structure, values, start)
    climb = iterate(problem, current, 10 if structure.panel.cumulates else 100, 1e-5, True, len)
    if structure.rank < structure.n_factors or structure.panel.cumulates:
        climb = quasi_newton(problem, climb, 150, 1e-5, len)
    return climb.parameters.linear
