"""Choose the links of the noise, and the series whose noise is autoregressive.

Links are chosen from the shocks that the likelihood's own estimate leaves, with their uncertainty:
principal components' residuals would be correlated by construction. A choice is kept only if the
refitted model gains more than a penalty for each link.

1. The model is fitted without links. `start=` competes with the usual start here, and the higher
   peak goes on.
2. Series are ordered along the strongest correlations of that fit's shocks. Each takes earlier ones
   as parents, while twice the gain in log-likelihood exceeds log T + 2 log n, or log T next to a
   parent that it has.
3. The choice is made again from the refitted model, and from starts in which no factor is spent on
   a cluster. Whole groups, found by clustering, are tried too. The highest likelihood wins, less a
   penalty for each link.

Where some series form a near identity, as in FRED-MD, links are chosen once, among series whose
noise is about equally persistent. Further search there finds higher peaks whose factors only
reproduce the identities. The columns' order and names play no part.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from bayesdfm.models.linear.estimators.curvature import information_blocks
from bayesdfm.models.linear.estimators.grouping import groups_in, narrow_factors, penalty
from bayesdfm.models.linear.estimators.polish import maximise, normalised
from bayesdfm.models.linear.estimators.problem import Estimate, Point, Problem
from bayesdfm.models.linear.estimators.residuals import filtered_by
from bayesdfm.models.linear.estimators.two_step import two_step_parameters
from bayesdfm.models.linear.noise_options import Request
from bayesdfm.models.linear.parts.correlation import CorrelatedNoise
from bayesdfm.models.linear.structure import LinearStructure
from bayesdfm.primitives.components.stock_watson import Rounds
from bayesdfm.primitives.regression.parents import (
    Errors,
    choose_parents,
    regress_on_parents,
    usual_threshold,
)
from bayesdfm.primitives.statespace.linear import LinearParameters
from bayesdfm.primitives.statespace.links import NO_PAIRS, root_of, scale_ratios
from bayesdfm.primitives.statespace.parameters import scaled

_ROUNDS = 7  # of choosing again from the refitted model's shocks
_ITERATIONS, _TOLERANCE = 200, 1e-5
_GLANCE = 30  # iterations, enough to find any near identity
_IDENTITY = 2.0  # times its floor: a variance below it belongs to one
_ALIKE = 0.4  # the largest difference between the persistences of linked noises, beside identities
_MOST_GROUPINGS = 12


class Chosen(NamedTuple):
    """A structure with its noise settled, and an estimate near its peak."""

    structure: LinearStructure
    estimate: Estimate
    score: float  # the log-likelihood, less the penalty for links


def choose_noise(
    structure: LinearStructure, request: Request, start: LinearParameters | None = None
) -> Chosen:
    """Begin with a structure without links, in which every series that may have AR noise has it.

    Links can hold a poor peak in place, so any `start` must first beat the usual one without them.
    """
    with threadpool_limits(1):
        problem, starts = Problem(structure), [two_step_parameters(structure, Rounds.START), start]
        climbs = [_climbed(problem, problem.begin(x)) for x in starts if x is not None]
        margin = usual_threshold(*problem.values.shape)
        best = climbs[-1 if climbs[-1].score > climbs[0].score + margin else 0]
        if request.groups is not None:
            found = _refitted(best, request.groups, False), _restarted(best, request.groups, False)
            best = max(filter(None, found), key=lambda x: x.score, default=best)
        elif request.links:
            best = _searched(best)
        return _needed_orders(best) if request.orders else best


def _searched(plain: Chosen) -> Chosen:
    """Choose once, then again, and from starts in which no factor is spent on a cluster."""
    best = max([plain, _refitted(plain, iterations=_GLANCE) or plain], key=lambda x: x.score)
    at_floor = best.estimate.noise_variance < _IDENTITY * best.structure.noise_floor()
    if at_floor[best.structure.pairs[:, 0]].any():
        # Identities also hold between one series' changes and others' levels. Links among those,
        # or more choosing, lead to higher peaks whose factors only reproduce lags of identities.
        persistence = plain.estimate.noise_ar.sum(axis=1)
        alike = np.abs(persistence[:, None] - persistence) < _ALIKE
        return max([plain, _refitted(plain, None, alike) or plain], key=lambda x: x.score)
    best = _settled(best)
    margin = usual_threshold(*best.structure.panel.values.shape)
    for rival in (_settled(x) for x in _rivals(best) if x):
        if rival.score > best.score + margin:
            best = rival
    return _grouped(best, plain) if len(best.structure.pairs) else best


def _grouped(best: Chosen, plain: Chosen) -> Chosen:
    """Try whole groups. A factor makes use of any link that is missing within a cluster."""
    sources = [_shocks(best), _shocks(plain), _own_shocks(plain)]
    tried: set[bytes] = set()
    for errors in sources:  # it grows
        for groups in groups_in(errors):
            if (
                (key := groups.tobytes()) in tried
                or groups.max() < 0
                or len(tried) >= _MOST_GROUPINGS
            ):
                continue
            tried.add(key)
            if found := _restarted(plain, groups, False):
                sources.append(_shocks(found))
                if found.score > best.score - len(groups) / 2:  # near enough to try more links
                    more = _refitted(found, groups) or found
                    best = max([best, found, more], key=lambda x: x.score)
    return best


def _own_shocks(x: Chosen) -> Errors:
    """Return the series' shocks as if there were no factors."""
    structure, n = x.structure, len(x.structure.mean)
    direct = np.where(np.isin(range(n), structure.panel.indirect), np.nan, structure.values())
    return Errors(filtered_by(x.estimate.noise_ar, direct), np.zeros((n, n)))


def _climbed(
    problem: Problem, first: Point, iterations: int = _ITERATIONS, groups: np.ndarray | None = None
) -> Chosen:
    climb, structure = maximise(problem, first, iterations, _TOLERANCE), problem.structure
    score = climb.path[-1] - penalty(structure, groups) / 2
    found = normalised(problem, climb.parameters)
    # A climb may end with shocks that lack their rank, from which no other could start.
    return Chosen(
        structure, found._replace(shock=found.shock + 1e-6 * np.eye(len(found.shock))), score
    )


def _at(x: Chosen) -> tuple[Problem, Point]:
    problem = Problem(x.structure)
    return problem, problem.evaluate(x.estimate) or problem.begin(x.estimate.linear)


def _shocks(x: Chosen) -> Errors:
    problem, point = _at(x)
    return problem.shocks(point)


def _with_pairs(structure: LinearStructure, pairs: np.ndarray) -> LinearStructure:
    if not len(pairs):
        return replace(structure, noise_pairs=None).with_parts(without=(CorrelatedNoise,))
    structure = replace(structure, noise_pairs=pairs)
    children = np.isin(range(len(structure.mean)), pairs[:, 0])
    return structure.with_parts(CorrelatedNoise(structure.noise_floor() * children))


def _refitted(
    old: Chosen,
    groups: np.ndarray | None = None,
    elsewhere: bool | np.ndarray = True,
    iterations: int = _ITERATIONS,
) -> Chosen | None:
    """Choose links from an estimate's shocks, and climb with them; unless they are the old ones."""
    pairs = choose_parents(shocks := _shocks(old), groups, elsewhere)
    if np.array_equal(pairs, old.structure.pairs):
        return None
    problem = Problem(_with_pairs(old.structure, pairs))
    unlinked = Estimate(*old.structure.unlinked(old.estimate.linear), old.estimate.effects)
    first = problem.relinked(unlinked, shocks)
    return first and _climbed(problem, first, iterations, groups)


def _settled(best: Chosen) -> Chosen:
    """Choose again while that helps. An early estimate has spent a factor on a cluster."""
    for _ in range(_ROUNDS):
        found = _refitted(best)
        if found is None or found.score <= best.score:
            break
        best = found
    return best


def _rivals(best: Chosen) -> Iterator[Chosen | None]:
    yield _links_first(best)
    for members in narrow_factors(best.structure, best.estimate.linear):
        yield _restarted(best, np.where(members, 0, -1), True)


def _links_first(old: Chosen) -> Chosen | None:
    """Link the series as if there were no factors, and take components of what that leaves."""
    structure = _with_pairs(old.structure, NO_PAIRS)
    values, n = structure.values(), len(structure.mean)
    if not len(pairs := choose_parents(errors := _own_shocks(old))):
        return None
    slopes, left = regress_on_parents(errors, pairs)
    root = root_of(pairs, slopes, n).toarray() / np.sqrt(left)[:, None]
    white = np.where(np.isnan(values), np.nan, np.nan_to_num(values) @ root.T)
    first = two_step_parameters(structure.holding(white), Rounds.START)
    problem, variance = Problem(_with_pairs(structure, pairs)), first.noise_variance * left
    first = first._replace(
        loadings=np.linalg.solve(root, first.loadings) * structure.free_loadings,
        noise_variance=variance,
        noise_links=slopes * scale_ratios(pairs, variance**0.5),
    )
    begun = problem.evaluate(Estimate(*first, 0 * old.estimate.effects))
    return begun and _climbed(problem, begun)


def _restarted(old: Chosen, groups: np.ndarray, elsewhere: bool) -> Chosen | None:
    """Start from components in which each group counts as one series, and link the groups."""
    structure = _with_pairs(old.structure, NO_PAIRS)
    sizes = np.where(groups < 0, 1, (groups[:, None] == groups).sum(axis=1))
    first = two_step_parameters(structure.holding(structure.values() / sizes), Rounds.START)
    first = scaled(first, 1.0 * sizes)
    start = Chosen(structure, Estimate(*first, 0 * old.estimate.effects), -np.inf)
    return _refitted(start, groups, elsewhere)


def _needed_orders(old: Chosen) -> Chosen:
    """Make the noise white where Schwarz's criterion prefers that."""
    (problem, point), ar = _at(old), old.estimate.noise_ar
    information = problem.cells / (1 - ar[:, 0] ** 2).clip(1e-3)
    for field, rows, block in information_blocks(problem, point):
        if field == "noise_ar":
            information[rows] = np.diag(block) / (1 - ar[rows, 0] ** 2).clip(0.05) ** 2
    needed = ar[:, 0] ** 2 * information > np.log(problem.cells)
    # A slower series hardly shows noise that alternates, so such a root only hides its variance.
    hidden = np.isin(range(len(ar)), old.structure.panel.indirect) & (ar[:, 0] < -0.95)
    if (needed := needed & ~hidden).all():
        return old
    problem = Problem(old.structure.with_orders(1 * needed))
    first = old.estimate._replace(
        noise_ar=(ar * needed[:, None])[:, : int(needed.any())],
        noise_variance=np.maximum(old.estimate.noise_variance, 0.01 * hidden),
    )
    return _climbed(problem, problem.evaluate(first) or problem.begin(first.linear))
