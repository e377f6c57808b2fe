"""From one pass of the adaptive filter to Gaussian models, on which the smoother can work."""

from collections.abc import Callable
from functools import cached_property
from typing import cast

import numpy as np

from bayesdfm.errors import DataError
from bayesdfm.models.linear.bayesian.structure import PosteriorStructure
from bayesdfm.models.linear.kernels import ADAPTIVE
from bayesdfm.models.linear.parts.scales import Jumps
from bayesdfm.primitives.adaptive.filter import adaptive_filter
from bayesdfm.primitives.adaptive.paths import ORDINARY, chain, draw_levels, draw_own, refilter
from bayesdfm.primitives.adaptive.scales import DF
from bayesdfm.primitives.adaptive.sums import ENTRIES
from bayesdfm.primitives.statespace.layout import sums_in
from bayesdfm.primitives.statespace.linear import LinearModel
from bayesdfm.primitives.statespace.rows import arrange_varying, prepare_rows
from bayesdfm.primitives.statespace.system import System
from bayesdfm.primitives.statespace.timeline import step_into
from bayesdfm.primitives.statespace.varying import collapse_rows

_LEAST_REACH = 1.25  # of those levels, in logarithms: the fit's own were sized for brief changes


class Gaps:
    """A panel as the adaptive filter and the smoother take it, and where it has no data."""

    def __init__(self, structure: PosteriorStructure, values: np.ndarray) -> None:
        self.data, missing = ADAPTIVE.arrange(structure, values), np.isnan(values)
        self.panel = arrange_varying(values, structure.arranged(values))
        jumps = structure.part(Jumps)
        self.lasting = chain(jumps.period_months, True) if jumps and jumps.lasting_jumps else None
        self.dates, periods = structure.panel.index, len(missing)
        rows = np.arange(periods)[:, None]
        self.informed = int(np.max((rows + 1) * ~missing))  # the periods through the last cell
        closing = np.minimum.accumulate(np.where(missing, periods, rows)[::-1])[::-1]
        # Autoregressive noise keeps one scale through a gap, that of the cell which ends it.
        bridged = missing & (closing < periods) & (self.panel.observations.orders > 0)
        self.source, self.open = np.where(bridged, closing, rows), missing & ~bridged

    def start(self, rows: np.ndarray, columns: slice, wanted: np.ndarray) -> int:
        """Return the latest period from which a smoother gets the `wanted` cells right."""
        panel, sums = self.panel, self.data.sums
        missing, seen = panel.kind[:, columns] < 0, panel.observations
        firsts = np.where(wanted, rows[:, None], len(missing) - 1).min(axis=0)
        order = len(seen.lagged) - 1
        for j in np.flatnonzero((panel.summed[columns] < 0) & wanted.any(axis=0) & bool(order)):
            runs = np.convolve(~missing[: firsts[j] + 1, j], np.ones(order))[: firsts[j]] == order
            firsts[j] = np.flatnonzero(runs)[-1] + 1 - order if runs.any() else 0
        # The state before it must have no copies, and be that of a quarter's first month.
        plain = ((sums.wait - np.arange(len(missing))) % 3 == 1) | (not len(sums.series))
        for x in (seen, self.data.panel.observations):
            plain &= (x.timeline.size == x.size) & (x.timeline.previous == x.size)
        return int(np.flatnonzero(plain[: min(firsts.min() + 1, self.informed)]).max(initial=0))


class FilterRun:
    """The filter at one set of parameters."""

    def __init__(self, gaps: Gaps, system: System) -> None:
        self.gaps, self.data, self.system = gaps, gaps.data, system
        self.found, self.n = adaptive_filter(gaps.data, system), len(system.adaptation.gains)
        for t in np.flatnonzero(~np.isfinite(self.found.loglikelihoods))[:1]:
            raise DataError(
                f"The filter breaks down at {gaps.dates[t]}. Check that the values up to then are "
                "in the units of the fitted ones."
            )

    @cached_property
    def given(self) -> System:
        """The Gaussian model with the variances by which the filter updated its state."""
        n, spreads = self.n, -0.5 * np.log(self.found.precisions)
        shocks = np.zeros((len(spreads), len(self.system.dynamics.shock_root)))
        shocks[:, : spreads.shape[1] - n] = spreads[:, n:]
        return self.system.changed(
            shock_volatility=shocks,
            cell_volatility=np.take_along_axis(spreads[:, :n], self.gaps.source, axis=0),
            carried_volatility=0.5 * np.log(self.found.carried),
        )

    @cached_property
    def _refiltered(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The factors' scales under the chain that lasts: probabilities, moves and levels."""
        moves, start = cast(tuple[np.ndarray, np.ndarray], self.gaps.lasting)
        levels = self.system.adaptation.levels[1:].copy()
        ordinary = levels[:, : len(ORDINARY)]
        ordinary *= np.maximum(_LEAST_REACH / ordinary[:, -1:], 1)
        return refilter(self.found, moves, start, levels, self.data.fat), moves, levels

    def _levels(self, rng: np.random.Generator, start: int = 0) -> np.ndarray:
        """Draw the chains' log scales (T - start, 1 + s)."""
        filtered, levels = self.found.probabilities[start + 1 :], self.system.adaptation.levels
        uniforms = rng.random(filtered.shape[:2])
        out = draw_levels(filtered, self.data.markov, levels, uniforms)
        if self.gaps.lasting is not None:
            filtered, moves, levels = self._refiltered
            out[:, 1:] = draw_levels(filtered[start:], moves, levels, uniforms[:, 1:].copy())
        return out

    def scales(self, rng: np.random.Generator, start: int = 0) -> np.ndarray:
        """Draw the log scales (T - start, n + s) of each series' noise and each factor's shock."""
        found, data, p = self.found, self.data, self.system.adaptation
        levels = self._levels(rng, start)
        normals, informed = rng.standard_normal((len(levels), self.n)), self.gaps.informed - start
        own = draw_own(found.own[start:], p.gains, data.memory[0], max(informed, 0), normals)
        return np.hstack([levels[:, :1] + own / 2, levels[:, 1:]])

    def weights(self, rng: np.random.Generator) -> np.ndarray:
        """Return the Student-t weights (T, n + s), given a draw of the scales."""
        levels = self._levels(rng)
        levels = levels[:, np.r_[np.zeros(self.n, dtype=int), 1 : levels.shape[1]]]
        return (DF + 1) / (DF + self.found.squares * np.exp(-2 * levels))

    def scenario(self, rng: np.random.Generator, start: int = 0) -> System:
        """Return `given`, with drawn variances from `start` on wherever no data bear on shocks."""
        n, given = self.n, self.given
        scales, later = self.scales(rng, start), max(self.gaps.informed, start)
        cells, shocks = (
            given.measurement.cell_volatility.copy(),
            given.dynamics.shock_volatility.copy(),
        )
        carried = given.measurement.carried_volatility.copy()
        carried[later:] = scales[later - start :, :n]
        if self.data.fat:
            scales += 0.5 * np.log(DF / rng.chisquare(DF, scales.shape))
        np.copyto(cells[start:], scales[:, :n], where=self.gaps.open[start:])
        shocks[later:, : scales.shape[1] - n] = scales[later - start :, n:]
        return given.changed(
            shock_volatility=shocks, cell_volatility=cells, carried_volatility=carried
        )

    def smoothable(self, start: int) -> Callable[[System], LinearModel]:
        """Return what makes a scenario's model from one period on, given all the earlier data."""
        panel, m = self.gaps.panel, self.gaps.panel.observations.size

        def model(system: System) -> LinearModel:
            fixed = prepare_rows(panel, system)
            return collapse_rows(panel, system, fixed, len(panel.values) - start)[0]

        if not start:
            return model
        plain = model(self.given)
        space, kept = plain.state_space, self.data.panel.observations.size
        forward, feeding = step_into(space.timeline, 0, space.transition)
        lift = forward @ self._lift(plain, start) if len(self.data.sums.series) else forward
        initial = lift @ self.found.covariances[start, :kept, :kept] @ lift.T
        initial += feeding @ space.shocks[0] @ feeding.T
        # The smoother starts from a mean of zero, so the true one enters as a score.
        score = np.linalg.lstsq(initial, lift @ self.found.means[start, :kept], rcond=1e-13)[0]
        line = space.timeline._replace(width=np.r_[m, space.timeline.width[1:]])

        def informed(system: System) -> LinearModel:
            space = (out := model(system)).state_space
            space.score[0, :m] += score
            return out._replace(state_space=space._replace(timeline=line, initial=initial))

        return informed

    def _lift(self, model: LinearModel, start: int) -> np.ndarray:
        """Map the filter's state in a quarter's first month to one of the smoother's.

        Lags that the filter has dropped are zero, and a sum's oldest noise makes up its cumulator.
        """
        seen, sums = self.gaps.panel.observations, self.data.sums
        loadings = self.given.measurement.loadings
        out = np.zeros((seen.size, self.data.panel.observations.size))
        out[: sums.first, : sums.first] = np.eye(sums.first)
        for q, x in enumerate(sums_in(seen.summed)):
            i, first, months = x.series, x.noise, x.months
            entry, own = sums.first + ENTRIES * q, loadings[min(start + 1, len(loadings) - 1), i]
            out[first, entry] = 1.0
            if months > 3:
                earlier = sum(
                    sums.weights[q, k + 2] * own @ out[k * seen.n_factors :][: len(own)]
                    for k in (1, 2)
                )
                rest = np.eye(len(out.T))[entry + 1] - earlier
                out[first + 2] = rest / model.design[i, first + 4]
        return out
