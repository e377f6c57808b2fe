"""The starting point of a linear model, and the factors' scale and rotation."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np
from threadpoolctl import threadpool_limits

from bayesdfm.aliases import Name
from bayesdfm.core.checking.findings import WEAK
from bayesdfm.errors import FitWarning, SpecificationError, listed, warn
from bayesdfm.models.linear.estimators.polish import maximise
from bayesdfm.models.linear.estimators.problem import Problem
from bayesdfm.models.linear.estimators.two_step import normalise, two_step_parameters
from bayesdfm.models.linear.filtering import run
from bayesdfm.models.linear.structure import LinearStructure, mixable
from bayesdfm.primitives.components.rotations import signs, varimax
from bayesdfm.primitives.components.stock_watson import Rounds
from bayesdfm.primitives.dynamics import var
from bayesdfm.primitives.dynamics.var import ar_rows, damped, partial_from_ar
from bayesdfm.primitives.statespace.cells import common_part
from bayesdfm.primitives.statespace.linear import LinearParameters
from bayesdfm.primitives.statespace.parameters import (
    as_system,
    common_variances,
    noise_variances,
    rotated,
)


class Levels(NamedTuple):
    """A hierarchy's start. Rows are the n series and then the r factors, which load on columns."""

    free: np.ndarray  # (n + r, r)
    loadings: np.ndarray  # (n + r, r)
    persistence: np.ndarray  # (r,) first autocorrelation of each factor's own part
    factors: np.ndarray  # (T, r) whose own parts have unit shocks
    additive: np.ndarray  # (T, r) those of EM's additive estimate


@dataclass(frozen=True, eq=False)
class Start:
    """The EM estimate that a posterior is built around, in the rotation that identifies it."""

    structure: LinearStructure  # the plain model that it is an estimate of
    parameters: LinearParameters
    held: np.ndarray  # (n, r) the loadings that anchors fix
    sparse: bool = False
    hierarchy: Levels | None = None

    @property
    def levels(self) -> Levels:
        """What a hierarchy has besides."""
        return cast(Levels, self.hierarchy)

    @property
    def loadings(self) -> np.ndarray:
        """Those (n, r) on the factors that results show."""
        n = len(self.held)
        return self.hierarchy.loadings[:n] if self.hierarchy else self.parameters.loadings

    @property
    def factors(self) -> np.ndarray:
        """Those factors (T, r)."""
        r = self.structure.n_factors
        return self.hierarchy.factors if self.hierarchy else self._states[:, :r]

    @cached_property
    def noise(self) -> np.ndarray:
        """What the smoother leaves (T, n)."""
        common = common_part(self._states, self.parameters.loadings, self.structure.stack())
        return self.structure.values() - common

    @cached_property
    def loading_steps(self) -> np.ndarray:
        """As `loading_steps` has them."""
        return loading_steps(self.structure, self.parameters)

    @cached_property
    def state_covariance(self) -> np.ndarray:
        """That of the factors and the lags in their VAR."""
        transition, shock = var.companion(self.parameters.coefficients), self.parameters.shock
        return var.stationary_covariance(
            transition, np.pad(shock, (0, len(transition) - len(shock)))
        )

    @cached_property
    def _states(self) -> np.ndarray:
        return run(self.structure.data(), self.parameters).smoothed.means


def identified_start(
    structure: LinearStructure,
    start: LinearParameters,
    anchors: Sequence[Name] | None,
    sparse: bool,
) -> Start:
    """Rotate an EM estimate to any anchors, or else by varimax if the loadings are sparse."""
    if anchors is not None:
        _warn_of_weak(structure, start, anchors)
        return Start(structure, *anchored(structure, start, anchors), sparse)
    held = np.zeros(start.loadings.shape, dtype=bool)
    return Start(structure, sparsest(structure, start) if sparse else start, held, sparse)


def _warn_of_weak(
    structure: LinearStructure, start: LinearParameters, anchors: Sequence[Name]
) -> None:
    """A loading of one cannot be zero, so such an anchor is given a share that it lacks."""
    common, noise = (
        x(as_system(structure.unlinked(start)))[0] for x in (common_variances, noise_variances)
    )
    shares = 1 - noise / (noise + common.sum(axis=1))
    if weak := [x for x in anchors if shares[structure.panel.position(x, "anchors")] < WEAK]:
        warn(
            f"Anchor {listed(weak)} hardly loads on the factors, which distorts their scale and "
            "its own share of variance. Choose other anchors.",
            FitWarning,
        )


def qml_start(structure: LinearStructure, variant: int = 0) -> LinearParameters:
    """Return the EM estimate from one of the starts."""
    problem = Problem(structure)
    with threadpool_limits(1):
        first = problem.begin(two_step_parameters(structure, Rounds.START, variant))
        found = maximise(problem, first, 300, 1e-6).parameters.linear
    return inside_bounds(structure, found)


def inside_bounds(structure: LinearStructure, found: LinearParameters) -> LinearParameters:
    """Normalise an estimate, and move it off the boundaries that EM may end on."""
    limit = max(1 - 3 / len(structure.panel.index), 0.8)
    found = normalise(structure, found._replace(coefficients=damped(found.coefficients, limit)))
    least = 0.01 if len(structure.pairs) else 0.0  # about what the prior then leaves a shock
    return found._replace(
        noise_ar=ar_rows(partial_from_ar(found.noise_ar).clip(-0.995, 0.995)),
        noise_variance=np.maximum(found.noise_variance, structure.clear_of_floor()),
        shock=found.shock + np.diag(least + 1e-4 * (np.diag(found.shock) + 1e-2)),
    )


def sparsest(structure: LinearStructure, start: LinearParameters) -> LinearParameters:
    """Rotate each block without further zeros by varimax."""
    basis, allowed = np.eye(structure.n_factors), mixable(structure)
    for block, _, _ in structure.spans():
        if allowed[block, block].all():
            basis[block, block] = varimax(start.loadings[:, block])
    return rotated(start, basis * signs(start.loadings @ basis))


def anchored(
    structure: LinearStructure, start: LinearParameters, anchors: Sequence[Name]
) -> tuple[LinearParameters, np.ndarray]:
    """Rotate so that each anchor has a one on its factor and zeros on the others; mark those."""
    names, allowed = structure.factor_names, mixable(structure)
    if len(anchors) != len(names) or len(set(anchors)) < len(anchors):
        raise SpecificationError(
            f"anchors must name a different series for each of {listed(names)}."
        )
    rows = np.array([structure.panel.position(name, "anchors") for name in anchors])
    basis, held = np.zeros(allowed.shape), np.zeros(start.loadings.shape, dtype=bool)
    for k, name in enumerate(names):
        others = np.flatnonzero(allowed[:, k])
        corner = start.loadings[np.ix_(rows[others], others)]
        if not structure.free_loadings[rows[k], k]:
            raise SpecificationError(
                f"anchors gives '{anchors[k]}' to {name}, on which it does not load."
            )
        largest = np.abs(start.loadings[:, others]).max()
        if np.linalg.svd(corner, compute_uv=False)[-1] < 1e-3 * largest:
            raise SpecificationError(
                f"anchors {listed(anchors)} do not tell the factors apart. Choose series that "
                "load strongly, each on a different factor."
            )
        basis[others, k], held[rows[others], k] = np.linalg.solve(corner, others == k), True
    start = rotated(start, basis)
    return start._replace(loadings=np.where(held, start.loadings.round(), start.loadings)), held


def loading_steps(structure: LinearStructure, start: LinearParameters) -> np.ndarray:
    """Return roughly the standard error (n,) of a series' loading on a factor of unit variance."""
    values = structure.values()
    variance = structure.unlinked(start).noise_variance * structure.spread**2
    variance = np.maximum(variance, 0.01 * np.nanmean(values**2, axis=0))
    return np.sqrt(variance / (~np.isnan(values)).sum(axis=0)) / structure.gain
