"""A fit as a VAR in factors, and the rotations that make its shocks structural."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayesdfm import check
from bayesdfm.aliases import Date, Names
from bayesdfm.analysis.structural.cumulation import Cumulation
from bayesdfm.core.forms import Form, on_series
from bayesdfm.core.protocols import (
    MovingAverage,
    Parametric,
    Refittable,
    SampledVAR,
    SelfIdentified,
    State,
)
from bayesdfm.core.results.base import Result, state_of
from bayesdfm.data.frames import as_names
from bayesdfm.data.panel import Panel
from bayesdfm.errors import SpecificationError, listed
from bayesdfm.models.components.structure import PCAState
from bayesdfm.primitives.dynamics.var import run_var
from bayesdfm.primitives.statespace.linear import LinearParameters


def point_form(state: State, lags: int | None) -> Form:
    """Return the form of a point estimate, fitting a VAR of order `lags` if it has none."""
    if isinstance(state, Parametric):
        return Form(state.constant_sets(1)[0], state.factors)
    if isinstance(state, MovingAverage):
        return Form(state.moving_average(), state.factors)
    if lags is None or not isinstance(state, PCAState):
        raise SpecificationError("A PCA fit has no VAR, so lags must give its order.")
    periods, r = state.factors.shape
    check.count("lags", lags, 0, (periods - r - 1) // (r + 1))
    return Form(state.with_var(lags), state.factors)


def checked_state(fit: Result, lags: int | None, date: Date | None) -> State:
    """Refuse what has no linear VAR, and arguments that do not suit the fit."""
    if not isinstance(fit, Result) or not isinstance(state_of(fit), Refittable | SampledVAR):
        raise SpecificationError(
            "fit must be a result of PCA, TwoStep, EM, FAVAR, OneSidedGDFM or a linear Bayesian "
            f"model, not {type(fit).__name__}."
        )
    state = state_of(fit)
    if lags is not None and isinstance(state, Parametric | MovingAverage):
        raise SpecificationError("lags is for PCA. This fit has a VAR of its own.")
    if date is not None and not state.structure.varies:
        raise SpecificationError("date is for fits whose loadings or volatility change.")
    return state


_BATCH = 250  # rotations tried at once


@dataclass(frozen=True)
class Scheme:
    """Restrictions on some shocks."""

    kind: str  # "recursive", "long_run", "signs" or "observed"
    names: list[str]  # of the shocks
    rows: list[int]  # the series that are restricted
    signs: np.ndarray  # (rows, shocks) of 1, -1, and 0 where free
    sign_horizon: int = 0


def as_scheme(state: State, given: Mapping[str, Names], sign_horizon: int) -> Scheme:
    """Read the one identifying argument that is not None."""
    chosen, panel = [k for k, x in given.items() if x is not None], state.structure.panel
    if not chosen and isinstance(state, SelfIdentified) and (rows := state.observed_shocks()):
        return Scheme("observed", [str(x) for x in panel.columns[rows]], rows, np.zeros(0))
    if len(chosen) != 1:
        raise SpecificationError(
            "Identify the shocks by one of recursive, long_run and signs, or fit a FAVAR with slow."
        )
    if (kind := chosen[0]) == "signs":
        return _sign_scheme(panel, given[kind], sign_horizon)
    rows = [panel.position(name, kind) for name in as_names(given[kind])]
    if not rows or len(set(rows)) < len(rows):
        raise SpecificationError(f"{kind} must name one or more different series.")
    return Scheme(kind, [str(x) for x in panel.columns[rows]], rows, np.zeros(0))


def _sign_scheme(panel: Panel, signs: object, sign_horizon: int) -> Scheme:
    if isinstance(signs, Mapping) and not any(isinstance(x, Mapping) for x in signs.values()):
        signs = {"shock": signs}
    tables = signs.values() if isinstance(signs, Mapping) else ()
    if not isinstance(signs, Mapping) or not all(isinstance(x, Mapping) and x for x in tables):
        raise SpecificationError(
            "signs must be a dict from series to 1 or -1, or one for each shock."
        )
    table = np.zeros((len(panel.columns), len(signs)))
    for k, restrictions in enumerate(signs.values()):
        for name, sign in restrictions.items():
            if sign not in (1, -1, "+", "-"):
                raise SpecificationError(f"The sign of '{name}' must be 1 or -1, not {sign!r}.")
            table[panel.position(name, "signs"), k] = 1 if sign in (1, "+") else -1
    rows = np.flatnonzero(table.any(axis=1))
    return Scheme("signs", [str(x) for x in signs], rows.tolist(), table[rows], sign_horizon)


def responses_to(
    parameters: LinearParameters, impact: np.ndarray, horizon: int, cumulation: Cumulation
) -> np.ndarray:
    """Return the responses (horizon + 1, n, q) to shocks that move the factors by `impact`."""
    shocks = np.zeros((horizon + 1, *impact.T.shape))
    shocks[0] = impact.T
    paths = run_var(parameters.coefficients, shocks)
    return cumulation.applied(on_series(paths, parameters.loadings))


def exact_rotation(form: Form, impact: np.ndarray, scheme: Scheme) -> np.ndarray:
    """Return the (q, k) rotation that makes the named series' effects lower triangular."""
    loadings, coefficients = form.parameters.loadings, form.parameters.coefficients
    r = len(impact)
    if scheme.kind == "observed":
        effects = impact
    elif scheme.kind == "recursive":
        effects = loadings[scheme.rows, :r] @ impact
    else:
        total = np.linalg.solve(np.eye(r) - coefficients.reshape(r, -1, r).sum(axis=1), impact)
        effects = loadings[scheme.rows].reshape(len(scheme.rows), -1, r).sum(axis=1) @ total
    rotation, triangle = np.linalg.qr(effects.T)
    if (np.abs(np.diag(triangle)) <= 1e-10 * np.linalg.norm(effects, axis=1)).any():
        raise SpecificationError(
            f"Series {listed(scheme.names)} do not respond to as many distinct shocks."
        )
    return (rotation * np.sign(np.diag(triangle)))[:, -len(scheme.rows) :]


def sign_rotations(
    responses: np.ndarray, scheme: Scheme, wanted: int, tries: int, rng: np.random.Generator
) -> list[np.ndarray]:
    """Draw up to `wanted` uniform (q, k) rotations that give (H, n, q) responses their signs."""
    restricted, found = responses[: scheme.sign_horizon + 1, scheme.rows], []
    for tried in range(0, tries, _BATCH):
        shape = min(_BATCH, tries - tried), responses.shape[2], len(scheme.names)
        rotations, triangle = np.linalg.qr(rng.standard_normal(shape))
        rotations *= np.sign(np.einsum("bkk->bk", triangle))[:, None]
        signed = restricted @ rotations[:, None] * scheme.signs  # (batch, H, rows, k)
        free = scheme.signs == 0
        right, mirrored = (((x > 0) | free).all(axis=(1, 2)) for x in (signed, -signed))
        found += list((rotations * np.where(right, 1, -1)[:, None])[(right | mirrored).all(axis=1)])
        if len(found) >= wanted:
            break
    return found[:wanted]
