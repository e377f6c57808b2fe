"""Run NUTS on a model, judge the run, and extend it if that will help."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pymc as pm
import xarray as xr
from threadpoolctl import threadpool_limits

from bayesdfm.aliases import Named
from bayesdfm.core.diagnosis import ENOUGH, diagnose, shortfalls
from bayesdfm.core.draws import Chains, Draws
from bayesdfm.core.progress import Line, duration
from bayesdfm.sampling.chains import ORBITS, Plan, Run, run_chains
from bayesdfm.sampling.density import Density, compile_density, starting_point
from bayesdfm.sampling.mode import (
    MOST_DENSE,
    Normal,
    find_mode,
    misfit,
    plausible,
    rough_normal,
    typical_normal,
)
from bayesdfm.sampling.options import Sampler
from bayesdfm.sampling.orbits import run_orbits

_SPREAD = 1.5  # of the starting points, in posterior standard deviations
_SMALL = 40  # parameters; so few mix well in any reasonable coordinates
_DEPTH = 10
_MOST_QUICK = 1500  # parameters, for trees of seven steps
Judge = Callable[[Run, int], Draws]  # takes the thinning too


def sample(
    model: pm.Model,
    sampler: Sampler,
    seed: int,
    relabel: Callable[[xr.Dataset], xr.Dataset],
    rivals: Sequence[Named],
    longest: int,
    line: Line,
    costly: bool = False,
) -> Draws:
    """Return draws of the posterior, with the sampler's statistics and diagnostics.

    Chains start around the model's own initial point and its `rivals` in turn, more widely spread
    than the posterior. Unless `sampler.thin` is set, a run of 2,000 draws or more that has not
    converged is extended, to at most `longest` times its length, and thinned to the same size.
    `relabel` is applied to the draws before they are judged. For a `costly` density, fewer steps
    are spent on finding the posterior's shape.
    """

    def judge(run: Run, thin: int) -> Draws:
        posterior, statistics = relabel(density.expand(run.points)), run.sample_stats()
        chains = Chains(statistics.assign_attrs(thin=thin), diagnose(posterior, statistics))
        return Draws(posterior, seed, chains)

    density, seeds = compile_density(model), np.random.SeedSequence(seed)
    sampler.check_size(len(density.start))
    others = [np.concatenate(starting_point(model, x), axis=None) for x in rivals]
    estimates = [density.start, *(x for x in others if np.isfinite(density(x)[0]))]
    thin = sampler.thin or 1
    with threadpool_limits(1):
        line.say("Finding the posterior's shape")
        plan = Plan(
            *_metric(density, sampler, seeds, line, costly), _longer(sampler, thin), "Sampling"
        )
        starts, began = _starts(density, plan, estimates, seeds), time.monotonic()
        (run,) = _runner(plan)(density, plan, starts, seeds.spawn(1)[0], [thin], line)
        if sampler.chains < 2 or sampler.chains * sampler.draws < 2000 or sampler.thin:
            return judge(run, thin)
        pace = time.monotonic() - began
        return _extended(density, plan, run, judge, longest, seeds, pace, line, costly)


def _extended(
    density: Density,
    plan: Plan,
    run: Run,
    judge: Judge,
    longest: int,
    seeds: np.random.SeedSequence,
    pace: float,
    line: Line,
    costly: bool,
) -> Draws:
    """Go on from each chain's last draw. `pace` is the seconds that the first run took."""
    draws, sampler, thin, hope = judge(run, 1), plan.sampler, 1, math.inf
    while not draws.converged and len(draws.modes) < 2:
        found = draws.chains.diagnostics
        wanted = max(2, math.ceil(2.5 * ENOUGH / found.min_ess)) if found.min_ess > 0 else 2
        # The first run says little of the need, since its coordinates are about to be mended.
        times = min(wanted, 4 if thin == 1 else longest, max(longest, 2) // thin)
        nearly = (
            costly and thin == 1 and found.min_ess > ENOUGH / 2
        )  # then more of the same will do
        times = min(times, 2) if nearly else times
        if times < 2 or hope * longest < ENOUGH:
            break
        added = thin * (times - 1)
        line.note(
            f"{' '.join(shortfalls(found))} Extending the run to {thin * times} times its "
            f"length, about {duration(added * pace)} more."
        )
        if found.divergences >= 0.002 * found.draws:
            sampler = replace(sampler, target_accept=0.6 + 0.4 * sampler.target_accept)
        normal = typical_normal(density, run.points) if plan.depth == _DEPTH else plan.normal
        depth = plan.depth if nearly or (costly and thin == 1) else _DEPTH
        plan, began = Plan(normal, depth, _longer(sampler, added), "Extending"), time.monotonic()
        later, alone = _runner(plan)(
            density, plan, list(run.points[:, -1]), seeds.spawn(1)[0], [thin, added], line
        )
        run, thin = run.then(later).every(times), thin * times
        pace = (time.monotonic() - began) / added
        if (draws := judge(run, thin)).faults():
            # If the new draws alone settle the matter, the earlier ones count as tuning.
            if not (newer := judge(alone, added)).faults() or len(newer.modes) > 1:
                return newer
            both = (newer, added), (draws, thin)
            hope = max(x.chains.diagnostics.min_ess / length for x, length in both)
    return draws


def _runner(plan: Plan) -> Callable[..., list[Run]]:
    return run_orbits if plan.depth == ORBITS else run_chains


def _longer(sampler: Sampler, times: int) -> Sampler:
    return replace(sampler, draws=sampler.draws * times, tune=sampler.tune * min(times, 3))


def _metric(
    density: Density, sampler: Sampler, seeds: np.random.SeedSequence, line: Line, costly: bool
) -> tuple[Normal, int]:
    """Return coordinates to sample in, and a limit on the depth of NUTS's trees.

    The curvature at the mode serves if it describes the posterior. Otherwise, as where a scale
    parameter makes a funnel, the curvature is averaged over the draws of a short first run.
    """
    size = len(density.start)
    if size > MOST_DENSE:
        return rough_normal(density), _DEPTH
    normal, is_peak = find_mode(density)
    if size <= _SMALL and not costly:
        return normal, _DEPTH
    errors = misfit(density, normal) if is_peak else np.full(1, np.inf)
    slack = 4 if costly else 1
    near = errors.sum() < 0.1 * size and errors[1:5].sum() < 10
    if sampler.method == "auto" and is_peak and (costly or near):
        return normal, ORBITS
    if errors.sum() < 0.1 * size * slack:
        # Seven steps cross a standard normal of some hundred dimensions. NUTS would double them
        # once more, only to find that it has turned round.
        round_enough = errors[:5].sum() < 10 * slack
        quick = size < _MOST_QUICK and round_enough and sampler.target_accept <= 0.8
        return normal, 3 if quick else _DEPTH
    short = replace(sampler, draws=60, tune=min(sampler.tune, 100))
    plan = Plan(rough_normal(density), 5, short, "Finding the posterior's shape")
    if costly and is_peak:
        plan = plan._replace(normal=normal, depth=4, sampler=replace(short, tune=40))
    starts = _starts(density, plan, [plan.normal.centre], seeds)
    (run,) = run_chains(density, plan, starts, seeds.spawn(1)[0], [1], line)
    return typical_normal(density, run.points), _DEPTH


def _starts(
    density: Density, plan: Plan, estimates: list[np.ndarray], seeds: np.random.SeedSequence
) -> list[np.ndarray]:
    """Draw a point for each chain, around each of the estimates in turn."""
    normal, starts, rng = plan.normal, [], np.random.default_rng(seeds.spawn(1)[0])
    for k in range(plan.sampler.chains):
        estimate = estimates[k % len(estimates)]
        # A hopeless point is moved toward the first estimate's mode, or toward another estimate.
        near = normal._replace(centre=estimate) if k % len(estimates) else normal
        z = rng.normal(near.coordinates(estimate), _SPREAD)
        starts.append(near.points(plausible(density, near, z)))
    return starts
