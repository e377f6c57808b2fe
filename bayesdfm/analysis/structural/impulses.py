"""Impulse responses to identified common shocks."""

from collections.abc import Mapping
from functools import partial
from numbers import Real
from typing import Any, cast

import numpy as np

from bayesdfm import check, limits
from bayesdfm.aliases import Date, Names, Seed, Table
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
from bayesdfm.analysis.structural.instruments import instrumented
from bayesdfm.analysis.structural.responses import Identified, ImpulseResponses, Sizes
from bayesdfm.core.bootstrap import Design, with_noise_ar
from bayesdfm.core.forms import Form
from bayesdfm.core.protocols import MovingAverage, Refit, Refittable, SampledVAR
from bayesdfm.core.results.base import Result
from bayesdfm.core.structure import Structure
from bayesdfm.data.calendar.lookup import locate
from bayesdfm.data.panel import Panel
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
    instrument: Mapping[Any, Table] | None = None,
    narrative: Mapping[Any, Any] | None = None,
    size: Mapping[Any, Any] | None = None,
) -> ImpulseResponses:
    """Identify common shocks, and trace their effects on every series (Forni et al., 2009).

    Parameters
    ----------
    fit : result of PCA, TwoStep, EM, FAVAR, OneSidedGDFM or a linear Bayesian model
        A FAVAR with ``slow`` series needs no restriction.
    recursive : list of series
        Each names a shock, which raises it on impact and leaves those before it unmoved.
    long_run : list of series
        The same for the sum of the responses over all horizons (Blanchard and Quah, 1989).
    signs : dict from series to 1 or -1, or from each shock's name to such a dict
        Rotations are drawn uniformly, and kept if the responses have these signs (Uhlig, 2005).
        A 0 holds a series unmoved on impact.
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
    instrument : dict from one series to a Series or DataFrame
        Identifies one shock, which raises that series, by external instruments that are correlated
        with it alone (Stock and Watson, 2012). See the result's `first_stage_f`.
    narrative : dict from date to 1 or -1, or from each shock's name to such a dict
        With `signs`: a shock's own sign at some dates (Antolin-Diaz and Rubio-Ramirez, 2018).
    size : dict from a series to a number, or from each shock's name to such a dict
        Scale a shock to move that series by so much on impact, such as ``{"FEDFUNDS": 0.25}``. The
        short form is for the shock that the series names, or the only one.

    Notes
    -----
    Each bootstrap panel has resampled factor innovations, AR(1) noise with innovations resampled by
    date, and the data's gaps; the model is estimated again, and its VAR cleared of least-squares
    bias (Kilian, 1998). The estimate itself is not corrected, so it can lie off the middle of its
    band. The bootstrap takes the innovations to have one variance throughout. With instruments,
    each draw also reweighs the dates.

    `variance_decomposition` gives white noise its residuals' first autocorrelation, and
    `historical_decomposition` uses each date's own loadings.

    `OneSidedGDFM` has no VAR: its own responses are rotated. The lag window shortens them, so the
    bands pass them through whatever is left predictable in the estimated shocks. They also allow
    for responses that its small VARs miss, up to the square root of the sample's length. The
    estimate itself is not corrected, and with a very persistent factor it lies toward the inner
    edge of its band, or beyond.

    Rotations are uniform given each draw of the parameters, and the draws are not reweighted. If
    none of `max_rotations` passes, the error says so.

    With `size` the estimate is a median. If the factors explain under a tenth of a series that
    identifies a shock, a warning says so.

    References
    ----------
    - Forni, Giannone, Lippi and Reichlin (2009), Opening the black box, Econometric Theory 25,
      1319.
    - Blanchard and Quah (1989), Uhlig (2005) and Stock and Watson (2016), for the restrictions;
      Kilian (1998), for the bands.

    Examples
    --------
    >>> data = bd.datasets.us_coincident().loc["1985":"2019"]
    >>> found = bd.impulse_responses(bd.TwoStep().fit(data), recursive=["INDPRO"], draws=0)
    >>> found.responses.dims
    ('horizon', 'series', 'shock')
    """
    state = checked_state(fit, lags, date)
    structure, panel, rank = state.structure, state.structure.panel, state.structure.rank
    check.count("horizon", horizon, 0, 2000)
    check.count("sign_horizon", sign_horizon, 0, horizon)
    if sign_horizon and signs is None:
        raise SpecificationError("sign_horizon needs signs.")
    if narrative is not None and signs is None:
        raise SpecificationError("narrative needs signs.")
    check.count("draws", draws, int(isinstance(state, SampledVAR)))
    check.count("max_rotations", max_rotations, 1)
    ways = {"recursive": recursive, "long_run": long_run, "signs": signs, "instrument": instrument}
    scheme = as_scheme(state, ways, sign_horizon, narrative)
    sizes = _sizes(panel, scheme, size)
    if len(scheme.names) > rank:
        raise SpecificationError(f"{len(scheme.names)} shocks are named, but the fit has {rank}.")
    n_shocks, seed = rank if n_shocks is None else n_shocks, check.seed(seed)
    least = rank if scheme.kind == "observed" else len(scheme.names)
    check.count("n_shocks", n_shocks, least, rank)
    cells = (horizon + 1) * len(panel.columns) * (len(scheme.names) + 2)
    limits.check_draws(draws, cells, "Lower draws or horizon.")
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
        if scheme.narrative is not None or scheme.instruments is not None:
            forms = [_with_factors(x, form) for x in forms]
        drawn = identify(forms, 1)
    _check_loaded(fit, scheme)
    for k, (row, _) in sizes.items():
        impact = responses_to(centre[0].form.parameters, centre[0].impact, 0, cumulation)[0, row]
        if abs(impact @ centre[0].rotation[:, k]) < 1e-8:
            raise SpecificationError(
                f"size names '{panel.columns[row]}', which '{scheme.names[k]}' leaves unmoved."
            )
    found = ImpulseResponses(fit, scheme.names, horizon, cumulation, centre, drawn, draws, sizes)
    if found.first_stage_f < 10:
        warn(
            f"The instrument is weak: the first stage's F is {found.first_stage_f:.1f}, under 10. "
            "The responses may be biased, and their bands too narrow.",
            FitWarning,
        )
    return found


def _sizes(panel: Panel, scheme: Scheme, given: object) -> Sizes:
    """Read the argument `size`."""
    out, names = Sizes(), scheme.names
    if not isinstance(given, Mapping | None):
        raise SpecificationError("size must be a dict from a series to its response on impact.")
    for key, x in (given or {}).items():
        nested = isinstance(x, Mapping) and len(x) == 1
        series, value = next(iter(x.items())) if nested else (key, x)
        shock = names[0] if len(names) == 1 and not nested else str(key)
        check.choice("size", shock, names)
        check.between("size", abs(value) if isinstance(value, Real) else value)
        out[names.index(shock)] = panel.position(series, "size"), float(value)
    return out


def _with_factors(replicate: Form, fitted: Form) -> Form:
    """Give a bootstrap's estimate the data's own factors, in its rotation, to date its shocks."""
    turn = np.linalg.lstsq(replicate.stacked_loadings(), fitted.stacked_loadings(), rcond=None)[0]
    return replicate._replace(factors=fitted.factors @ turn.T)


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
        impact, strength = form.impact(n_shocks), np.nan
        if scheme.kind == "signs":
            responses = responses_to(form.parameters, impact, scheme.sign_horizon, cumulation)
            shocks = impact[:0] if scheme.narrative is None else form.shocks(impact)
            rotations = sign_rotations(responses, shocks, scheme, each, tries, rng)
        elif (z := scheme.instruments) is not None:
            given = (
                form.shocks(impact),
                form.parameters.loadings[scheme.rows[0], : len(impact)] @ impact,
                z,
            )
            rotation, strength = instrumented(*given, np.ones(len(z)))
            # Each draw weighs the dates anew, for the error in the instruments' own covariances.
            rotations = [
                instrumented(*given, rng.exponential(size=len(z)))[0] if each == 1 else rotation
            ]
        else:
            rotations = [exact_rotation(form, impact, scheme)]
        found += [Identified(form, impact, rotation, strength) for rotation in rotations]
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
