"""Set a switching model up on a panel: adjust the data, fix the signs, and find a start."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import linalg

from bayesdfm.data.adjustment import adjust, fit_adjustment
from bayesdfm.data.calendar.periods import periods_per_year
from bayesdfm.data.covariates import fit_covariates
from bayesdfm.data.panel import Panel
from bayesdfm.errors import DataError, SpecificationError
from bayesdfm.frequentist.structure import lagged_loadings
from bayesdfm.results.storage import Record
from bayesdfm.results.switching_setup import SwitchingSetup

_RECESSION_YEARS, _EXPANSION_YEARS = 10 / 12, 5.0
_MAX_STATE = 60


def set_up(
    panel: Panel,
    settings: Mapping[str, Any],
    loading_lags: int | Mapping[Any, int],
    procyclical: Any,
    covariates: Any,
) -> SwitchingSetup:
    """Return the setup for validated `settings`, which hold the model's plain options."""
    r, n, years = settings["n_factors"], len(panel.columns), settings["local_mean_years"]
    if r > 1 and n <= 2 * r:
        raise SpecificationError(
            f"n_factors={r} needs at least {2 * r + 1} series, and there are {n}."
        )
    window = None if years is None else max(2, round(years * periods_per_year(panel.index)))
    rule = SwitchingSetup(Record(panel, {**settings, "window": window}, {})).rule()
    adjustment = fit_adjustment(panel.values, rule, settings["standardize"])
    components = _components(adjust(panel.values, adjustment, rule).values, r)

    first = (
        int(np.argmax(components[:, 0]))
        if procyclical is None
        else panel.position(procyclical, "procyclical")
    )
    rest = (
        components
        - np.outer(components @ components[first], components[first])
        / (components[first] ** 2).sum()
    )
    anchors = [first, *linalg.qr(rest.T, pivoting=True, mode="r")[1][: r - 1].tolist()]
    free = lagged_loadings(panel, loading_lags, r)
    for k in range(1, r):
        free[anchors[k], k + 1 : r] = 0  # fixes the rotation of the factors that do not switch

    names, table = fit_covariates(covariates, panel.index)
    more = {
        "window": window,
        "anchors": anchors,
        "loading_lags": free.shape[1] // r - 1,
        "covariates": names,
    }
    arrays = adjustment._asdict() | {"free_loadings": free, **table}
    setup = SwitchingSetup(Record(panel, {**settings, **more}, arrays))
    data = setup.data()
    if data.observations.timeline.size.max() > max(_MAX_STATE, 2 * data.observations.size):
        series = data.observations.kind_series[data.observations.kind_lags[:, -1].argmax()]
        raise DataError(
            f"Series '{panel.columns[series]}' has too many gaps for noise of order "
            f"{settings['noise_order']}. Use idiosyncratic='ar1' or 'white', or drop it."
        )
    return setup


def typical_cycle(setup: SwitchingSetup) -> tuple[np.ndarray, float]:
    """Return the regimes' durations in periods, and the step between their means, a priori.

    The step is in standard deviations of the factor's shock. Averaging over longer periods
    cancels part of the shocks, so the step grows as the frequency falls, up to a quarter.
    """
    per_year, count = periods_per_year(setup.record.panel.index), setup["n_regimes"]
    durations = per_year * np.geomspace(_RECESSION_YEARS, _EXPANSION_YEARS, count)
    step = 2.0 * (12 / max(per_year, 4)) ** 0.25 / np.sqrt(count - 1)
    return np.maximum(durations, 1.5), float(step)


def starting_values(setup: SwitchingSetup) -> dict[str, np.ndarray]:
    """Return parameters from principal components and a typical cycle."""
    values, r, anchors = setup.adjusted().values, setup["n_factors"], setup["anchors"]
    components, coords = _components(values, r), setup.coords()
    if r > 2:
        components[:, 1:] = components[:, 1:] @ linalg.qr(components[anchors[1:], 1:].T)[0]
    components *= np.where(components[anchors, range(r)] < 0, -1, 1)
    sd = np.nanstd(values, axis=0)
    durations, step = typical_cycle(setup)
    shapes = {name: [len(coords[dim]) for dim in dims] for name, dims in setup.free_dims().items()}
    loadings = np.zeros(shapes["loadings"])
    loadings[:, :r] = 0.6 * sd[:, None] * components
    loadings[anchors, range(r)] = np.maximum(loadings[anchors, range(r)], 0.1 * sd[anchors])
    start = {
        "loadings": loadings,
        "noise_sd": sd * np.sqrt(1 - 0.7 * (components**2).sum(axis=1).clip(max=1)),
        "expansion_mean": 0.3,
        "regime_gap": step,
        "relative_sd": 1.0,
        "stay": 1 - 1 / durations,
        "destination": 1 / (setup["n_regimes"] - 1),
    }
    return {name: np.zeros(shape) + start.get(name, 0.0) for name, shape in shapes.items()}


def _components(values: np.ndarray, count: int) -> np.ndarray:
    """Return correlations with the leading principal components; most are positive on the first."""
    scores = np.nan_to_num((values - np.nanmean(values, axis=0)) / np.nanstd(values, axis=0))
    _, singular, vectors = np.linalg.svd(scores, full_matrices=False)
    components = vectors[:count].T * singular[:count] / np.sqrt(len(values))
    return components * np.where(components.sum(axis=0) < 0, -1, 1)
