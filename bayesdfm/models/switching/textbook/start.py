"""Where the estimators of the textbook model start, and which series fix its signs."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from bayesdfm.data.panel import Panel
from bayesdfm.data.spreading import spread_out
from bayesdfm.models.switching.search import Search, widest
from bayesdfm.models.switching.textbook.structure import SwitchingStructure
from bayesdfm.primitives.components.extraction import principal_components
from bayesdfm.primitives.components.stock_watson import Rounds
from bayesdfm.primitives.regimes.switching import switching_loglikelihood

_RECESSION_YEARS, _EXPANSION_YEARS = 10 / 12, 5.0


def choose_anchors(
    panel: Panel, values: np.ndarray, n_factors: int, procyclical: int | None
) -> list[int]:
    """Return a series for each factor, of adjusted (T, n) values."""
    components = _components(panel, values, n_factors)
    first = int(np.argmax(components[:, 0])) if procyclical is None else procyclical
    own = components[first]
    rest = components - np.outer(components @ own, own) / (own**2).sum()
    return [first, *linalg.qr(rest.T, pivoting=True, mode="r")[1][: n_factors - 1].tolist()]


def block_anchors(
    panel: Panel, values: np.ndarray, members: np.ndarray, procyclical: int | None
) -> list[int]:
    """Return one for each of two factors that load on series of their own, as (n, 2) marks."""
    first, second = _by_block(panel, values, members).argmax(axis=0).tolist()
    return [first if procyclical is None else procyclical, second]


def _by_block(panel: Panel, values: np.ndarray, members: np.ndarray) -> np.ndarray:
    values = spread_out(panel, values) if panel.cumulates else values
    out, plain = np.zeros(members.shape), replace(panel, aggregated=())
    for k, own in enumerate(members.T > 0):
        out[own, k] = _components(plain, values[:, own], 1)[:, 0]
    return out


def typical_cycle(structure: SwitchingStructure) -> tuple[np.ndarray, float]:
    """Return the regimes' durations in periods, and the step between their means, a priori.

    The step is in standard deviations of the factor's shock. Averaging over longer periods
    cancels part of the shocks, so the step grows as the frequency falls, up to a quarter.
    """
    per_year, count = structure.panel.per_year, structure.n_regimes
    durations = per_year * np.geomspace(_RECESSION_YEARS, _EXPANSION_YEARS, count)
    step = 2.0 * (12 / max(per_year, 4)) ** 0.25 / np.sqrt(count - 1)
    return np.maximum(durations, 1.5), float(step)


def starting_values(structure: SwitchingStructure) -> dict[str, np.ndarray]:
    """Return parameters from principal components and a typical cycle."""
    values, r, anchors = structure.adjusted().values, structure.n_factors, structure.anchors
    components, coords = _components(structure.panel, values, r), structure.coords()
    if structure.second_switches:
        components = _by_block(structure.panel, values, structure.free_loadings[:, :2])
    if r > 2:
        components[:, 1:] = components[:, 1:] @ linalg.qr(components[anchors[1:], 1:].T)[0]
    components *= np.where(components[anchors, range(r)] < 0, -1, 1)
    sd = np.nanstd(values, axis=0)
    durations, step = typical_cycle(structure)
    shapes = {name: [len(coords[x]) for x in dims] for name, dims in structure.free_dims().items()}
    loadings = np.zeros(shapes["loadings"])
    loadings[:, :r] = 0.6 * sd[:, None] * components
    loadings[anchors, range(r)] = np.maximum(loadings[anchors, range(r)], 0.1 * sd[anchors])
    start = {
        "loadings": loadings / structure.gain[:, None],
        "noise_sd": sd
        / structure.spread
        * np.sqrt(1 - 0.7 * (components**2).sum(axis=1).clip(max=1)),
        "expansion_mean": 0.3,
        "regime_gap": step,
        "relative_sd": 1.0,
        "stay": 1 - 1 / durations,
        "destination": 1 / (structure.n_regimes - 1),
        "second_mean": 0.3,
        "second_gap": step,
        "second_stay": 1 - 1 / durations,
    }
    return {name: np.zeros(shape) + start.get(name, 0.0) for name, shape in shapes.items()}


def textbook_search(structure: SwitchingStructure, noiseless: bool = False) -> Search:
    """`noiseless` holds the noise at a thousandth of its usual start: the series is the factor."""
    start, lower, upper = widest(starting_values(structure))
    lower["loadings"][structure.anchors, range(structure.n_factors)] = 0
    for name, free in [
        ("loadings", structure.free_loadings),
        ("noise_pacf", structure.free_noise()),
        ("loading_shift", structure.free_shifts()),
    ]:
        if name in start:
            lower[name][free == 0] = upper[name][free == 0] = 0
    if noiseless:
        upper["noise_sd"] = lower["noise_sd"]
    return Search(start, lower, upper, switching_loglikelihood, 3)


def _components(panel: Panel, values: np.ndarray, count: int) -> np.ndarray:
    """Return correlations with the leading principal components; most are positive on the first."""
    values = spread_out(panel, values) if panel.cumulates else values
    scores = (values - np.nanmean(values, axis=0)) / np.nanstd(values, axis=0)
    scores[:, panel.indirect] = np.nan_to_num(scores[:, panel.indirect])  # so they anchor nothing
    components = principal_components(scores, count, rounds=Rounds.START).loadings
    return components * np.where(components.sum(axis=0) < 0, -1, 1)
