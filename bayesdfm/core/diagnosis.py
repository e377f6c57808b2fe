"""How well chains mixed, and whether they sit in different modes."""

import itertools
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.sparse.csgraph import connected_components

from bayesdfm.primitives.mixing import rank_statistics

ENOUGH = 400  # effective draws
_BATCHES, _MOST_RHAT = 10, 1.02
_CAUSES = [  # by how a parameter's name begins
    (
        ("noise_", "shared_noise"),
        " If a longer run does not help, that series may nearly repeat others: drop it, or a total "
        "beside its parts.",
    ),
    (
        ("loading", "lagged", "var_", "shock_", "factor_"),
        " If a longer run does not help, that factor is probably weak: use fewer factors or lags.",
    ),
    (
        ("stay", "regime", "expansion", "destination", "second_"),
        " If a longer run does not help, the regimes are unclear: use a longer sample or fewer "
        "regimes.",
    ),
    ("", " If a longer run does not help, the data say little of it: give it a tighter prior."),
]


@dataclass(frozen=True)
class Diagnostics:
    """How well the chains mixed.

    Attributes
    ----------
    max_rhat : float
        The largest rank-normalised split R-hat of any parameter; NaN with one chain.
    min_ess : float
        The smallest bulk or tail effective sample size.
    divergences, draws : int
        Divergent transitions, and draws in all chains together.
    """

    max_rhat: float
    min_ess: float
    divergences: int
    draws: int

    def __str__(self) -> str:
        mixing = f"R-hat {self.max_rhat:.3f}, ESS {self.min_ess:.0f}"
        return f"{mixing}, {self.divergences} divergences in {self.draws} draws"


def diagnose(posterior: xr.Dataset, statistics: xr.Dataset) -> Diagnostics:
    """Return the worst R-hat and ESS over every parameter that is not a constant."""
    rhat, ess = _statistics(posterior)
    worst = float(np.max(rhat)) if posterior.sizes["chain"] > 1 else np.nan
    divergences = statistics["diverging"].to_numpy()
    return Diagnostics(worst, float(np.min(ess)), int(divergences.sum()), divergences.size)


def worst_parameters(posterior: xr.Dataset, count: int = 3) -> str:
    """Name the parameters that mixed worst, and say what usually ails the first."""
    labels = [
        (str(name), ", ".join(map(str, at)))
        for name, x in posterior.items()
        for at in itertools.product(*(x[dim].to_numpy() for dim in x.dims[2:]))
    ]
    labels = list(itertools.compress(labels, np.ptp(_flat(posterior), axis=(0, 1)) > 0))
    rhat, ess = _statistics(posterior)
    order = np.argsort(-rhat if rhat.max() > _MOST_RHAT else ess)[: min(count, len(labels))]
    named = [
        f"{labels[k][0]}{f'[{labels[k][1]}]' * bool(labels[k][1])} "
        f"(R-hat {rhat[k]:.2f}, ESS {ess[k]:.0f})"
        for k in order
    ]
    if not named:
        return ""
    cause = next((x for words, x in _CAUSES if labels[order[0]][0].startswith(words)), "")
    return f" Worst are {', '.join(named)}.{cause}"


def shortfalls(found: Diagnostics) -> dict[str, str]:
    """Say what the diagnostics show to be wrong, each with what to try."""
    out = {}
    if np.isnan(found.max_rhat):
        out["R-hat is undefined."] = "Run at least two chains of more draws."
    elif found.max_rhat > _MOST_RHAT:
        out[f"The chains disagree: R-hat is {found.max_rhat:.3f}, above 1.02."] = (
            "Raise draws and tune; if that does not help, the posterior has several modes."
        )
    if not found.min_ess >= ENOUGH:
        out[f"The effective sample size is {found.min_ess:.0f}, below {ENOUGH}."] = "Raise draws."
    if found.divergences >= 0.005 * found.draws:
        out[f"{found.divergences} of {found.draws} draws diverged."] = "Raise target_accept."
    return out


def separate_chains(posterior: xr.Dataset) -> list[list[int]]:
    """Group the chains, so that those of different groups have settled in different places."""
    x = _moving(posterior)
    if x.shape[1] < 20 * _BATCHES:
        return [list(range(len(x)))]
    apart = [[i > j and _apart(a, b) for j, b in enumerate(x)] for i, a in enumerate(x)]
    count, labels = connected_components(np.tril(np.logical_not(apart)), directed=False)
    return [np.flatnonzero(labels == k).tolist() for k in range(count)]


def _apart(a: np.ndarray, b: np.ndarray) -> bool:
    """Tell whether two chains (draws, k) keep apart along a direction in which each mixes well.

    The direction comes from their first halves, and is tried on the second.
    """
    half = len(a) // 2 // _BATCHES * _BATCHES
    gap, spread = (a - b)[:half].mean(axis=0), a[:half].var(axis=0) + b[:half].var(axis=0)
    paths = np.array([x[-half:] @ (gap / spread.clip(1e-300)) for x in (a, b)])
    variances = paths.var(axis=1)
    # The means of batches vary as much as single draws do if a chain only wanders.
    settled = paths.reshape(2, _BATCHES, -1).mean(axis=2).var(axis=1) < 0.4 * variances
    return bool(settled.all() and (paths[0] - paths[1]).mean() > 3 * np.sqrt(variances.mean()))


def _statistics(posterior: xr.Dataset) -> np.ndarray:
    """Return the R-hat and the ESS (2, k) of every number that is not a constant."""
    draws = np.ascontiguousarray(_moving(posterior).transpose(2, 0, 1))
    if not len(draws):
        return np.full((2, 1), np.nan)
    pieces = np.array_split(draws, max(1, min(len(draws), draws.size // 50_000)))
    return np.hstack([rank_statistics(x) for x in pieces])


def _flat(posterior: xr.Dataset) -> np.ndarray:
    shape = posterior.sizes["chain"], posterior.sizes["draw"], -1
    return np.dstack([x.to_numpy().reshape(shape) for x in posterior.values()])


def _moving(posterior: xr.Dataset) -> np.ndarray:
    """Return the draws (chains, draws, k) of every number that is not a constant."""
    flat = _flat(posterior)
    return flat[..., np.ptp(flat, axis=(0, 1)) > 0]
