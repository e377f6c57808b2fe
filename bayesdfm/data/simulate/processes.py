"""Panels from each family's own process."""

import numpy as np
import pandas as pd

from bayesdfm import check
from bayesdfm.aliases import Seed
from bayesdfm.data.simulate.designs import BURN, Simulation, autoregressions, begin, labelled


def forni(
    model: str = "M1", *, n_series: int = 100, n_periods: int = 200, seed: Seed = None
) -> Simulation:
    """Simulate a model of Forni, Hallin, Lippi and Reichlin (2000), whose factors are two shocks.

    `model` is ``"M1"`` (static), ``"M2"`` (every other series lags), ``"M3"`` (MA(1) loadings) or
    ``"M4"`` (AR(1) loadings). About half of the variance is common.
    """
    check.choice("model", model, ["M1", "M2", "M3", "M4"])
    rng = begin(n_series, n_periods, seed)
    shocks = rng.standard_normal((BURN + n_periods, 2))
    first, second = rng.standard_normal((2, 2, n_series))
    now, before = shocks[BURN:], shocks[BURN - 1 : -1]
    if model == "M4":
        roots = rng.uniform(-0.8, 0.8, (2, n_series))
        common = sum(autoregressions(np.outer(shocks[:, k], first[k]), roots[k]) for k in range(2))
    elif model == "M2":
        common = np.where(np.arange(n_series) % 2, now @ first, before @ first)
    else:
        common = now @ first + (model == "M3") * before @ second
    sd = np.sqrt({"M3": 4, "M4": 2.5}.get(model, 2))
    return labelled(np.asarray(common), sd * rng.standard_normal((n_periods, n_series)), now)


def switching(
    *,
    n_series: int = 4,
    n_periods: int = 480,
    gap: float = 2.5,
    durations: tuple[float, float] = (10, 60),
    seed: Seed = None,
) -> Simulation:
    """Simulate one factor with unit shocks whose mean falls by `gap` in recessions.

    `durations` are the mean lengths of recessions and expansions. The truth holds ``recession``,
    a Series of 0 and 1, and ``loadings``.
    """
    check.between("gap", gap)
    for duration in durations:
        check.between("durations", duration, 1)
    rng, regimes = begin(n_series, n_periods, seed), [1]
    for chance in rng.random(BURN + n_periods - 1):
        regimes.append(1 - regimes[-1] if chance < 1 / durations[regimes[-1]] else regimes[-1])
    recession = 1 - np.array(regimes[BURN:])
    mean = gap * (durations[0] / sum(durations) - recession)
    factor = (mean + rng.standard_normal(n_periods))[:, None]
    loadings = rng.uniform(0.6, 1.0, (n_series, 1))
    noise = autoregressions(0.7 * rng.standard_normal((BURN + n_periods, n_series)), 0.3)
    out = labelled(factor @ loadings.T, noise, factor, loadings=loadings)
    out.truth["recession"] = pd.Series(recession, out.data.index)
    return out


def hierarchical(
    structure: str = "nested",
    *,
    n_groups: int = 4,
    group_size: int = 10,
    n_periods: int = 200,
    seed: Seed = None,
) -> Simulation:
    """Simulate a global factor and one per group, ``"nested"`` or ``"additive"``.

    The truth holds ``groups`` and ``variance_decomposition``, as `HierarchicalDFM` has them.
    """
    check.choice("structure", structure, ["nested", "additive"])
    check.count("n_groups", n_groups, 2)
    check.count("group_size", group_size, 1)
    rng, n = begin(n_groups * group_size, n_periods, seed), n_groups * group_size
    roots, group = rng.uniform(0.2, 0.8, n_groups + 1), np.repeat(np.arange(n_groups), group_size)
    shocks = np.sqrt(1 - roots**2) * rng.standard_normal((BURN + n_periods, n_groups + 1))
    factors = autoregressions(shocks, roots)
    (local, top, sd), links = rng.uniform(0.4, 1.1, (3, n)), rng.uniform(0.6, 1.5, n_groups)
    top = local * links[group] if structure == "nested" else top
    common = top * factors[:, :1] + local * factors[:, 1 + group]
    factors[:, 1:] += (structure == "nested") * links * factors[:, :1]
    out = labelled(common, sd * rng.standard_normal(common.shape), factors)
    parts = pd.DataFrame({"global": top, "group": local, "idiosyncratic": sd}, out.data.columns)
    parts **= 2
    out.truth["groups"] = pd.Series([f"G{g + 1}" for g in group], out.data.columns, name="group")
    out.truth["variance_decomposition"] = parts.div(parts.sum(axis=1), axis=0)
    return out


def drifting(
    n_factors: int = 1,
    *,
    n_series: int = 20,
    n_periods: int = 240,
    drift: float = 0.05,
    volatility_ratio: float = 1.0,
    seed: Seed = None,
) -> Simulation:
    """Simulate AR(1) factors of unit variance whose loadings take random steps of sd `drift`.

    Halfway through, the factors' shocks are multiplied by `volatility_ratio`. The noise has sd 0.5.
    The truth holds ``loading_paths``, an array of shape (T, n, r).
    """
    check.count("n_factors", n_factors, 1)
    if drift != 0:
        check.between("drift", drift)
    check.between("volatility_ratio", volatility_ratio)
    rng, roots = begin(n_series, n_periods, seed), np.linspace(0.7, 0.3, n_factors)
    shocks = np.sqrt(1 - roots**2) * rng.standard_normal((BURN + n_periods, n_factors))
    shocks[BURN + n_periods // 2 :] *= volatility_ratio
    factors = autoregressions(shocks, roots)
    walks = drift * rng.standard_normal((n_periods, n_series, n_factors)).cumsum(axis=0)
    means = rng.uniform(0.5, 1.2, (n_series, n_factors))
    means[:, 1:] *= rng.choice([-1, 1], (n_series, n_factors - 1))
    paths = means + walks - walks.mean(axis=0)
    common = np.einsum("tk,tik->ti", factors, paths)
    return labelled(common, 0.5 * rng.standard_normal(common.shape), factors, loading_paths=paths)
