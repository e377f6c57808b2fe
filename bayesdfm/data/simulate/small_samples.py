"""The simulation designs of Braumann (2012, section 5)."""

import numpy as np

from bayesdfm import check
from bayesdfm.aliases import Seed
from bayesdfm.data.simulate.designs import BURN, Simulation, autoregressions, begin, labelled
from bayesdfm.errors import SpecificationError
from bayesdfm.primitives.dynamics import var

# Factors that follow the autoregression, and shocks. The C models load on a lag too.
_SIZES = {
    "A1": (1, 1),
    "A2": (3, 3),
    "A3": (4, 4),
    "B1": (3, 1),
    "B2": (4, 2),
    "C1": (2, 2),
    "C2": (2, 2),
}
_ROOTS = [(0.85, 0.9), (0.75, 0.85), (0.65, 0.75), (0.7, 0.8)]
_LONG_ROOTS = [(0.999, 0.999), (0.95, 0.9925), (0.85, 0.95), (0.8, 0.9)]


def braumann(
    model: str = "A1",
    *,
    n_series: int = 100,
    n_periods: int = 150,
    noise: str = "strict",
    lags: int | None = None,
    diagonal: bool | None = None,
    roots: tuple[float, float] | None = None,
    long_memory: bool = False,
    noise_share: float | None = None,
    correlation: float = 0.5,
    seed: Seed = None,
) -> Simulation:
    """Simulate a model of Braumann (2012). The truth holds ``loadings``, ``n_shocks`` and ``lags``.

    Parameters
    ----------
    model : str
        ``"A1"``, ``"A2"`` and ``"A3"`` have 1, 3 and 4 factors and as many shocks; ``"B1"`` has 3
        and 1, and ``"B2"`` 4 and 2. ``"C1"`` and ``"C2"`` have two AR(2) or AR(1) factors and their
        lags, so 4 static factors.
    noise : {"strict", "cross", "cross-time", "general"}
        Independent; correlated with the two neighbours; that and MA(1); or AR(1) at 0.5, with
        `correlation` to the power of the distance between series.
    lags : int, optional
        The order of the autoregression, for the A and B models; by default one.
    diagonal : bool, optional
        Give each factor an AR(1) of its own, as by default if there is one lag. Otherwise the
        coefficients are normal draws, shrunk until they are stable.
    roots : (low, high), optional
        The range of those AR(1) coefficients, in place of his; 0.6 to 0.9 for ``"A1"``.
    long_memory : bool
        Put the largest root near one.
    noise_share : float, optional
        Of each series' variance; by default uniform from 0.1 to 0.9.
    """
    check.choice("model", model, list(_SIZES))
    check.choice("noise", noise, ["strict", "cross", "cross-time", "general"])
    check.flag("long_memory", long_memory)
    check.between("correlation", correlation, -1, 1)
    for root in roots or ():
        check.between("roots", root, -1, 1)
    if noise_share is not None:
        check.between("noise_share", noise_share, 0, 1)
    order = {"C1": 2}.get(model, 1) if lags is None else lags
    check.count("lags", order, 1)
    if (diagonal and order > 1) or (model[0] == "C" and lags is not None):
        raise SpecificationError("lags does not apply to the C models, or with diagonal=True.")
    rng, (r, q) = begin(n_series, n_periods, seed), _SIZES[model]
    if order == 1 and diagonal is not False:
        single, several = ((0.998, 0.9992), _LONG_ROOTS) if long_memory else ((0.6, 0.9), _ROOTS)
        ranges = [single] if r == 1 else several
        coefficients = np.diag([rng.uniform(*x) for x in ([roots] * r if roots else ranges[:r])])
    else:
        coefficients = rng.standard_normal((r, r * order)) * (1 + 3 * long_memory)
        while var.spectral_radius(coefficients) >= 1:
            coefficients *= 0.995 if long_memory else 0.5
    impact = np.eye(r) if q == r else rng.standard_normal((r, q))
    static = 2 * r if model[0] == "C" else r
    transition = var.companion(coefficients, max(static, r * order))
    impact = impact / np.linalg.norm(impact, axis=1, keepdims=True)
    impact = np.pad(impact, ((0, len(transition) - r), (0, 0)))
    covariance = var.stationary_covariance(transition, impact @ impact.T)
    states = [var.leading_root(covariance, len(covariance)) @ rng.standard_normal(len(covariance))]
    for shock in rng.standard_normal((n_periods - 1, q)) @ impact.T:
        states.append(transition @ states[-1] + shock)
    factors, loadings = np.array(states)[:, :static], rng.standard_normal((n_series, static))
    share = rng.uniform(0.1, 0.9, n_series) if noise_share is None else noise_share
    common = (loadings @ covariance[:static, :static] * loadings).sum(axis=1)
    variance = share / (1 - share) * common
    errors = np.sqrt(variance) * _unit_noise(noise, correlation, n_periods, n_series, rng)
    truth = {"loadings": loadings, "n_shocks": q, "lags": 1 if static > r else order}
    return labelled(factors @ loadings.T, errors, factors, **truth)


def _unit_noise(
    kind: str, correlation: float, periods: int, n: int, rng: np.random.Generator
) -> np.ndarray:
    if kind == "general":
        across = autoregressions(rng.standard_normal((BURN + n, BURN + periods)), correlation).T
        return autoregressions(across * np.sqrt((1 - correlation**2) * 0.75), 0.5)
    draws = np.pad(rng.standard_normal((periods + 1, n)), ((0, 0), (1, 1)))
    beside, before = 0.5 * (kind != "strict"), 0.2 * (kind == "cross-time")
    total = draws[1:, 1:-1] + beside * (draws[1:, :-2] + draws[1:, 2:]) + before * draws[:-1, 1:-1]
    return total / np.sqrt(1 + 2 * beside**2 + before**2)
