"""Impulse responses to identified common shocks."""

from collections.abc import Mapping
from functools import partial
from typing import Any, cast

import numpy as np

from bayesdfm import check, limits
from bayesdfm.aliases import Date, Names, Seed
from bayesdfm.analysis.parallel import in_parallel
from bayesdfm.analysis.structural import window_bias
from bayesdfm.analysis.structural.cumulation import Cumulation, cumulation_of
from bayesdfm.analysis.structural.identification import (
    Scheme,
    as_scheme,
    checked_state,
    exact_rotation,
    point_form,
    responses_to,
    sign_rotations,
)
from bayesdfm.analysis.structural.responses import Identified, ImpulseResponses
from bayesdfm.core.bootstrap import Design, with_noise_ar
from bayesdfm.core.forms import Form
from bayesdfm.core.protocols import MovingAverage, Refit, Refittable, SampledVAR
from bayesdfm.core.results.base import Result
from bayesdfm.core.structure import Structure
from bayesdfm.data.calendar.lookup import locate
from bayesdfm.data.transforms import How
from bayesdfm.errors import FitWarning, SpecificationError, listed, warn
from bayesdfm.streams import Stream, generator

_LEAST_SHARE = 0.1  # of the variance of a series that identifies a shock

_PER_JOB = 25


def impulse_responses(
    fit: Result,
    *,
    recursive: Names | None = None,
    long_run: Names | None = None,
    signs: Mapping[Any, int | str | Mapping[Any, int | str]] | None = None,
    sign_horizon: int = 0,
    n_shocks: int | None = None,
    horizon: int = 24,
    cumulate: Names | How | bool | None = None,
    lags: int | None = None,
    date: Date | None = None,
    draws: int = 500,
    max_rotations: int = 10_000,
    seed: Seed = 0,
    n_jobs: int | None = None,
    progress: bool = True,
) -> ImpulseResponses:
    """Identify common shocks, and trace their effects on every series (Forni et al., 2009).

    Parameters
    ----------
    fit : result of PCA, TwoStep, EM, FAVAR, OneSidedGDFM or a linear Bayesian model
        A FAVAR with ``slow`` series needs none of the next three arguments.
    recursive : list of series
        Each names a shock, which raises it on impact and leaves those before it unmoved.
    long_run : list of series
        The same for the sum of the responses over all horizons (Blanchard and Quah, 1989).
    signs : dict from series to 1 or -1, or from each shock's name to such a dict
        Rotations are drawn uniformly, and kept if the responses have these signs (Uhlig, 2005).
    sign_horizon : int
        The signs hold from impact through this horizon, after any cumulating.
    n_shocks : int, optional
        Keep only so many principal components of the common innovations. By default all.
    horizon : int
    cumulate : list of series, True for all, or a mapping from series to their transformation
        Which responses to add up. A mapping, as for `transform`, gives the levels' responses, in
        percent for any rate of growth.
    lags : int
        The order of the VAR, for a PCA fit.
    date : date, optional
        Where to take drifting loadings and volatility; by default at their means.
    draws : int
        Bootstrap replications, which may be none, or the most posterior draws to use.
    max_rotations : int
        The most to try for each of them.
    seed, n_jobs, progress
        As in `monte_carlo`.
    """
    state = checked_state(fit, lags, date)
    structure, panel, rank = state.structure, state.structure.panel, state.structure.rank
    check.count("horizon", horizon, 0, 2000)
    check.count("sign_horizon", sign_horizon, 0, horizon)
    if sign_horizon and signs is None:
        raise SpecificationError("sign_horizon needs signs.")
    check.count("draws", draws, int(isinstance(state, SampledVAR)))
    check.count("max_rotations", max_rotations, 1)
    ways = {"recursive": recursive, "long_run": long_run, "signs": signs}
    scheme = as_scheme(state, ways, sign_horizon)
    if len(scheme.names) > rank:
        raise SpecificationError(f"{len(scheme.names)} shocks are named, but the fit has {rank}.")
    n_shocks, seed = rank if n_shocks is None else n_shocks, check.seed(seed)
    least = rank if scheme.kind == "observed" else len(scheme.names)
    check.count("n_shocks", n_shocks, least, rank)
    size = (horizon + 1) * len(panel.columns) * (len(scheme.names) + 2)
    limits.check_draws(draws, size, "Lower draws or horizon.")
    cumulation, rng = cumulation_of(panel, cumulate), generator(seed, Stream.ROTATIONS)

    def identify(forms: list[Form], each: int) -> list[Identified]:
        return _identify(forms, scheme, n_shocks, cumulation, each, max_rotations, rng)

    if isinstance(state, SampledVAR):
        row = None if date is None else locate(panel.index, date, "date")
        centre = drawn = identify(
            [Form(*x, k) for k, x in enumerate(state.var_draws(draws, row))], 1
        )
    else:
        form, refit = point_form(state, lags), cast(Refittable, state).refitter()
        centre = identify([with_noise_ar(form, structure)], 200)
        run = partial(_bootstrap_forms, structure, refit, form, draws, seed, n_jobs, progress)
        forms = run() if draws else []
        if isinstance(state, MovingAverage):
            forms = window_bias.corrected(forms, form, structure.values(), rng)
        drawn = identify(forms, 1)
    _check_loaded(fit, scheme)
    return ImpulseResponses(fit, scheme.names, horizon, cumulation, centre, drawn, draws)


def _check_loaded(fit: Result, scheme: Scheme) -> None:
    """A series that the factors hardly explain has loadings, and so a shock, that are chance."""
    shares = fit.variance_explained.iloc[scheme.rows]
    if scheme.kind != "observed" and len(weak := shares[shares < _LEAST_SHARE]):
        warn(
            f"The factors explain only {weak.max():.0%} of series {listed(weak.index)}, so it "
            "identifies no shock. Use another series, or make it an observed factor of a FAVAR.",
            FitWarning,
        )


def _identify(
    forms: list[Form],
    scheme: Scheme,
    n_shocks: int,
    cumulation: Cumulation,
    each: int,
    tries: int,
    rng: np.random.Generator,
) -> list[Identified]:
    """Rotate every form's shocks; under sign restrictions, in up to `each` ways."""
    found, failed = [], 0
    for form in forms:
        impact = form.impact(n_shocks)
        if scheme.kind == "signs":
            responses = responses_to(form.parameters, impact, scheme.sign_horizon, cumulation)
            rotations = sign_rotations(responses, scheme, each, tries, rng)
        else:
            rotations = [exact_rotation(form, impact, scheme)]
        found += [Identified(form, impact, rotation) for rotation in rotations]
        failed += not rotations
        if not found and failed == min(len(forms), 100):
            raise SpecificationError(
                f"None of the {failed * tries:,} rotations tried satisfies the sign restrictions. "
                "Relax them, lower sign_horizon, or raise n_shocks or max_rotations."
            )
    if failed > 0.05 * len(forms):
        warn(
            f"In {failed} of {len(forms)} draws no rotation in {tries:,} satisfies the sign "
            "restrictions. Those draws are left out.",
            FitWarning,
        )
    return found


def _bootstrap_forms(
    structure: Structure,
    refit: Refit,
    form: Form,
    draws: int,
    seed: int,
    n_jobs: int | None,
    progress: bool,
) -> list[Form]:
    """Return forms for `draws` simulated panels. Their factors are not kept."""
    design = Design(structure, refit, form)
    seeds = np.random.SeedSequence([seed, Stream.BOOTSTRAP]).spawn(draws)
    jobs = [(seeds[k : k + _PER_JOB],) for k in range(0, draws, _PER_JOB)]
    found = in_parallel(design.replicate, jobs, n_jobs, progress)
    return [Form(x, form.factors[:0]) for each in found for x in each]
