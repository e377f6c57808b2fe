"""The EM iteration, accelerated by SQUAREM (Varadhan and Roland, 2008)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayesdfm.models.linear.em_step import Problem, em_step
from bayesdfm.models.linear.filtering import Run
from bayesdfm.primitives.statespace.linear import LinearParameters


class Climb(NamedTuple):
    """Where an iteration ended, and why."""

    parameters: LinearParameters
    path: list[float]
    converged: bool
    reason: str


def iterate(
    problem: Problem,
    current: Run,
    max_iter: int,
    tol: float,
    accelerate: bool,
    report: Callable[[list[float]], object],
) -> Climb:
    """Climb until three iterations together gain less than `tol` per observed cell."""
    path, trail, reach = [current.loglikelihood], [current.parameters], 4.0
    while len(path) <= max_iter:
        following = None
        if accelerate and len(trail) == 3:
            following, reach = _extrapolate(problem, trail, current.loglikelihood, reach)
            trail = [] if following else trail[-1:]
        current = following or em_step(problem, current)
        trail = [*trail[-2:], current.parameters]
        path.append(current.loglikelihood)
        report(path)
        if len(path) > 3 and path[-1] - path[-4] < tol * problem.cells.sum():
            return Climb(
                current.parameters,
                path,
                True,
                f"the gain fell below tol after {len(path) - 1} iterations",
            )
    return Climb(current.parameters, path, False, f"it reached max_iter={max_iter}")


def _extrapolate(
    problem: Problem, trail: list[LinearParameters], level: float, reach: float
) -> tuple[Run | None, float]:
    """Jump along two successive steps and take one more; refuse the result if it is lower."""
    first, second, third = (x._replace(noise_variance=np.log(x.noise_variance)) for x in trail)
    step = [b - a for a, b in zip(first, second, strict=True)]
    bend = [c - 2 * b + a for a, b, c in zip(first, second, third, strict=True)]
    sizes = [float(np.linalg.norm(np.concatenate(x, axis=None))) for x in (step, bend)]
    length = float(np.clip(sizes[0] / max(sizes[1], 1e-300), 1, reach))
    far = LinearParameters(
        *(a + 2 * length * s + length**2 * b for a, s, b in zip(first, step, bend, strict=True))
    )
    landed = problem.evaluate(
        far._replace(noise_variance=np.exp(far.noise_variance.clip(-200, 200)))
    )
    if landed is not None and (landed := em_step(problem, landed)).loglikelihood >= level:
        return landed, reach * (4 if length == reach else 1)
    return None, max(2.0, length / 2)
