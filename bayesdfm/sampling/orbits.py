"""Split Hamiltonian Monte Carlo, for a posterior near a normal (Shahbaba and others, 2014).

The normal's share of each path is exact, so a few gradients carry a draw a quarter of a turn, to
where it is independent of the last. Metropolis's rule corrects for the rest of the density.
"""

import math
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import linalg

from bayesdfm.core.progress import Line
from bayesdfm.primitives.whitening import Whitened, orbit
from bayesdfm.sampling.chains import Plan, Run, rounded, side_by_side, whitened
from bayesdfm.sampling.density import Density
from bayesdfm.sampling.mode import Normal, root_of_inverse

_TURN = 1.85  # radians; a little over a quarter, for directions that are wider than the normal's
_FEWEST, _MOST = 2.0, 30.0  # steps
_NEAR = 4.5  # steps; if no more are needed, a few draws cannot better the normal
_CAREFUL = 0.08  # the share of paths with twice the steps, which frees a chain from a stiff place
_ROUNDS = 5  # of tuning
_DIVERGENT = 1000.0


class _Pace(NamedTuple):
    steps: float  # on average
    turn: float = _TURN


class _Stretch(NamedTuple):
    """Some iterations of one chain."""

    z: np.ndarray  # (draws, d)
    forces: np.ndarray
    statistics: dict[str, np.ndarray]


@dataclass
class _Crew:
    """Runs the chains on threads, and shows their progress."""

    plan: Plan
    line: Line
    density: Density
    seeds: np.random.SeedSequence
    done: int = 0
    began: float = field(default_factory=time.monotonic)

    def run(
        self, normal: Normal, starts: Sequence[np.ndarray], pace: _Pace, count: int
    ) -> list[_Stretch]:
        sampler, stop = self.plan.sampler, threading.Event()
        data = [whitened(self.density, normal) for _ in starts]
        total = len(starts) * (_ROUNDS * _round(self.plan) + sampler.draws)

        def chain(k: int, seed: np.random.SeedSequence) -> _Stretch:
            first, rng = normal.coordinates(starts[k]), np.random.default_rng(seed)
            return _iterate(data[k], first, pace, count, rng, stop.is_set)

        with ThreadPoolExecutor(sampler.workers()) as pool:
            jobs = [pool.submit(chain, *x) for x in enumerate(self.seeds.spawn(len(starts)))]
            try:
                while wait(jobs, timeout=0.1).not_done:
                    made = self.done + sum(int(x.draws[0]) for x in data)
                    self.line.bar(self.plan.label, made / total, time.monotonic() - self.began)
            finally:
                stop.set()
        self.done += count * len(starts)
        return [x.result() for x in jobs]


def run_orbits(
    density: Density,
    plan: Plan,
    starts: Sequence[np.ndarray],
    seeds: np.random.SeedSequence,
    steps: Sequence[int],
    line: Line,
) -> list[Run]:
    """Do as `run_chains` does. Tuning mends the normal, and chooses the number of steps."""
    crew, normal, pace = _Crew(plan, line, density, seeds), rounded(plan.normal), _Pace(3.5)
    refused = 1 - max(plan.sampler.target_accept, 0.8)
    seen: list[_Stretch] = []
    for k in range(_ROUNDS):
        found = crew.run(normal, starts, pace, _round(plan))
        starts, seen = [normal.points(x.z[-1]) for x in found], seen + found * bool(k)
        # The share of paths that are refused falls with the square of the steps.
        share = 1 - np.median([x.statistics["acceptance_rate"].mean() for x in found])
        change = np.clip(share / refused, 0.25, 4) ** (0.3 if k == _ROUNDS - 1 else 0.5)
        pace = pace._replace(steps=float(np.clip(pace.steps * change, _FEWEST, _MOST)))
        if k == _ROUNDS - 3 and pace.steps > _NEAR:
            normal, pace = _mended(normal, pace, seen)
    found = crew.run(normal, starts, pace, plan.sampler.draws)
    runs = [Run(x.z[None], {name: y[None] for name, y in x.statistics.items()}) for x in found]
    thinned = ([x.every(step) for x in runs] for step in steps)
    return [
        side_by_side([x._replace(points=normal.points(x.points)) for x in each]) for each in thinned
    ]


def _round(plan: Plan) -> int:
    """There is no metric to learn from scratch, so half of NUTS's tuning will do."""
    return max(plan.sampler.tune // (2 * _ROUNDS), 2)


def _iterate(
    data: Whitened,
    z: np.ndarray,
    pace: _Pace,
    count: int,
    rng: np.random.Generator,
    stopped: Callable[[], bool],
) -> _Stretch:
    force, rows = np.zeros(len(z)), []
    value, out = orbit(data, z, force, np.zeros(len(z)), 0.0, 0), np.empty((2, count, len(z)))
    for k in range(count):
        if stopped():
            raise KeyboardInterrupt
        steps = int(pace.steps + rng.random()) * (2 if rng.random() < _CAREFUL else 1)
        angle, momentum = pace.turn * rng.uniform(0.8, 1.2) / steps, rng.standard_normal(len(z))
        energy, there, pull = momentum @ momentum / 2 - value, z.copy(), force.copy()
        reached = orbit(data, there, pull, momentum, angle, steps)
        with np.errstate(all="ignore"):
            error = float(np.nan_to_num(momentum @ momentum / 2 - reached - energy, nan=np.inf))
        if rng.random() < (chance := math.exp(-max(error, 0))):
            z, force, value, energy = there, pull, reached, energy + error
        out[:, k], data.draws[0] = (z, force), k + 1
        rows.append((error > _DIVERGENT, energy, value, steps.bit_length(), steps, angle, chance))
    names = "diverging", "energy", "lp", "tree_depth", "n_steps", "step_size", "acceptance_rate"
    columns = map(np.array, zip(*rows, strict=True))
    return _Stretch(out[0], out[1], dict(zip(names, columns, strict=True)))


def _mended(normal: Normal, pace: _Pace, found: list[_Stretch]) -> tuple[Normal, _Pace]:
    """Go halfway to the normal whose gradient best fits that at the draws, if they suffice.

    The paths are lengthened for what is then still too wide.
    """
    z, forces = np.vstack([x.z for x in found]), np.vstack([x.forces for x in found])
    count, size = z.shape
    if count < 1.5 * size:
        return normal, pace
    z, forces = z - z.mean(axis=0), forces - forces.mean(axis=0)
    slopes = linalg.solve_continuous_lyapunov(
        z.T @ z + size / 4 * np.eye(size), z.T @ forces + forces.T @ z
    )
    values, vectors = np.linalg.eigh(np.eye(size) - slopes)
    values = values.clip(0.05, 100) ** 0.5
    back = np.linalg.inv(normal.root).T @ vectors * values**0.5
    longer = float(np.clip(values[0] ** -0.25, 1, 1.4))
    mended = normal._replace(root=root_of_inverse(back @ back.T)[0])
    return rounded(mended), _Pace(pace.steps * longer, _TURN * longer)
