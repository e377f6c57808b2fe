"""A fit as a VAR in factors, and the rotations that make its shocks structural."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesdfm import check
from bayesdfm.aliases import Date
from bayesdfm.analysis.structural.cumulation import Cumulation
from bayesdfm.analysis.structural.instruments import read_instruments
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
from bayesdfm.data.calendar.lookup import locate
from bayesdfm.data.frames import as_names
from bayesdfm.data.panel import Panel
from bayesdfm.errors import FitWarning, SpecificationError, listed, warn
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

    kind: str  # "recursive", "long_run", "signs", "instrument" or "observed"
    names: list[str]  # of the shocks
    rows: list[int]  # the series that are restricted
    signs: np.ndarray  # (rows, shocks) of 1, -1, and 0 where free
    sign_horizon: int = 0
    zeros: np.ndarray | None = None  # (rows, shocks) true where the impact is zero
    narrative: np.ndarray | None = None  # (T, shocks) the signs of the shocks themselves, or 0
    instruments: np.ndarray | None = None  # (T, any) with NaN where they are unknown


def as_scheme(
    state: State, given: Mapping[str, Any], sign_horizon: int, narrative: object
) -> Scheme:
    """Read the one identifying argument that is not None."""
    chosen, panel = [k for k, x in given.items() if x is not None], state.structure.panel
    if not chosen and isinstance(state, SelfIdentified) and (rows := state.observed_shocks()):
        return Scheme("observed", [str(x) for x in panel.columns[rows]], rows, np.zeros(0))
    if len(chosen) != 1:
        raise SpecificationError(
            "Identify the shocks by one of recursive, long_run, signs and instrument, or fit a "
            "FAVAR with slow."
        )
    if (kind := chosen[0]) == "signs":
        return _sign_scheme(panel, given[kind], sign_horizon, narrative)
    if kind == "instrument":
        row, values = read_instruments(panel, given[kind])
        return Scheme(kind, [str(panel.columns[row])], [row], np.zeros(0), instruments=values)
    rows = [panel.position(name, kind) for name in as_names(given[kind])]
    if not rows or len(set(rows)) < len(rows):
        raise SpecificationError(f"{kind} must name one or more different series.")
    return Scheme(kind, [str(x) for x in panel.columns[rows]], rows, np.zeros(0))


def _by_shock(given: object, argument: str, only: str | None) -> Mapping[Any, Mapping[Any, Any]]:
    """Read a dict for each shock, or a plain one for the `only` shock."""
    if (
        only
        and isinstance(given, Mapping)
        and not any(isinstance(x, Mapping) for x in given.values())
    ):
        given = {only: given}
    if not isinstance(given, Mapping) or not all(
        isinstance(x, Mapping) and x for x in given.values()
    ):
        keys = "dates" if argument == "narrative" else "series"
        raise SpecificationError(
            f"{argument} must be a dict from {keys} to 1 or -1, or one for each shock."
        )
    return given


def _sign(name: object, sign: object, zero: bool) -> int:
    if sign not in (1, -1, "+", "-", *[0] * zero):
        raise SpecificationError(f"The sign of '{name}' must be 1 or -1, not {sign!r}.")
    return 0 if sign == 0 else 1 if sign in (1, "+") else -1


def _sign_scheme(panel: Panel, signs: object, sign_horizon: int, narrative: object) -> Scheme:
    signs = _by_shock(signs, "signs", "shock")
    names, table = [str(x) for x in signs], np.full((len(panel.columns), len(signs)), np.nan)
    for k, restrictions in enumerate(signs.values()):
        for name, sign in restrictions.items():
            table[panel.position(name, "signs"), k] = _sign(name, sign, zero=True)
    dated, only = np.zeros((len(panel.index), len(names))), names[0] * (len(names) == 1)
    for shock, dates in _by_shock(narrative or {}, "narrative", only if narrative else "").items():
        check.choice("narrative", str(shock), names)
        for date, sign in dates.items():
            at = locate(panel.index, date, "narrative"), names.index(str(shock))
            dated[at] = _sign(date, sign, zero=False)
    every = np.r_[np.nan_to_num(table), dated]
    for name in np.array(names)[~every.any(axis=0)]:
        raise SpecificationError(f"Shock '{name}' has only zeros. Give some series a sign.")
    for j, k in itertools.combinations(range(len(names)), 2):
        same = any((every[:, j] == x * every[:, k]).all() for x in (1, -1))
        if same and ((table[:, j] == 0) == (table[:, k] == 0)).all():
            warn(
                f"Shocks '{names[j]}' and '{names[k]}' have the same restrictions, or opposite "
                "ones, so nothing tells them apart.",
                FitWarning,
            )
    rows = np.flatnonzero(~np.isnan(table).all(axis=1))
    own = np.nan_to_num(table[rows]), sign_horizon, table[rows] == 0
    return Scheme("signs", names, rows.tolist(), *own, dated if dated.any() else None)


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
    responses: np.ndarray,
    shocks: np.ndarray,
    scheme: Scheme,
    wanted: int,
    tries: int,
    rng: np.random.Generator,
) -> list[np.ndarray]:
    """Draw up to `wanted` uniform (q, k) rotations that give (H, n, q) responses their signs.

    `shocks` (T, q) are those before rotating, for any narrative restrictions.
    """
    restricted, found = responses[: scheme.sign_horizon + 1, scheme.rows], []
    signs = np.tile(scheme.signs, (len(restricted), 1))
    terms = restricted.reshape(len(signs), -1)
    if scheme.narrative is not None:
        dates = scheme.narrative.any(axis=1)
        if not shocks[dates].any(axis=1).all():
            raise SpecificationError("narrative names a date before the VAR has all its lags.")
        terms, signs = np.r_[terms, shocks[dates]], np.r_[signs, scheme.narrative[dates]]
    for tried in range(0, tries, _BATCH):
        shape = min(_BATCH, tries - tried), responses.shape[2], len(scheme.names)
        rotations = _orthonormal(rng.standard_normal(shape), restricted[0], scheme)
        signed = terms @ rotations * signs
        right, mirrored = (((x > 0) | (signs == 0)).all(axis=1) for x in (signed, -signed))
        found += list((rotations * np.where(right, 1, -1)[:, None])[(right | mirrored).all(axis=1)])
        if len(found) >= wanted:
            break
    return found[:wanted]


def _orthonormal(draws: np.ndarray, impacts: np.ndarray, scheme: Scheme) -> np.ndarray:
    """Turn normal draws (batch, q, k) into columns that leave some series' impacts at zero.

    The shock with most zeros comes first (Arias, Rubio-Ramirez and Waggoner, 2018).
    """
    zeros = np.zeros(scheme.signs.shape, bool) if scheme.zeros is None else scheme.zeros
    done = draws[..., :0]
    for k in np.argsort(-zeros.sum(axis=0), kind="stable"):
        held = np.broadcast_to(impacts[zeros[:, k]].T, (*draws.shape[:2], zeros[:, k].sum()))
        if held.shape[2] + done.shape[2] >= draws.shape[1]:
            raise SpecificationError(
                f"Shock '{scheme.names[k]}' has too many zeros for {draws.shape[1]} shocks."
            )
        basis, triangle = np.linalg.qr(np.dstack([held, done, draws[..., [k]]]))
        draws[..., k] = basis[..., -1] * np.sign(triangle[:, -1, -1:])
        done = np.dstack([done, draws[..., k]])
    return draws
