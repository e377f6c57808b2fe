"""The figures of the default priors, and the start that they imply."""

from typing import NamedTuple

import numpy as np

from bayesdfm.models.adjusting.moving_mean import TREND_YEARS
from bayesdfm.models.switching.cycle.calibration import shared_noise_guess
from bayesdfm.models.switching.cycle.structure import CycleStructure

EXPANSION = 0.16  # above the long-run mean, in units of the gap between the regimes
_YEARS = np.array([1.0, 5.0])  # of a recession and of an expansion


class Belief(NamedTuple):
    """The mean and the standard deviation of a normal prior."""

    mean: np.ndarray
    sd: np.ndarray


class Beliefs(NamedTuple):
    """What keeps the regimes on the business cycle."""

    falls: Belief  # (n, 1) the loadings times the gap
    expansion: Belief  # the expansion's mean over the gap
    inertia: Belief  # (n,)
    gap: float  # its median, in standard deviations of the factor's shock
    durations: np.ndarray  # (2,) in periods


def beliefs(structure: CycleStructure) -> Beliefs:
    """Return those for a panel's series and frequency."""
    per_year, found = structure.panel.per_year, structure.calibration
    doubt = found.full_fall * (0.3 - 0.2 * np.abs(found.cyclical))
    return Beliefs(
        Belief(
            (found.falls / structure.panel.totals)[:, None],
            (doubt / structure.panel.totals)[:, None],
        ),
        Belief(np.array(EXPANSION), np.array(0.05)),
        Belief(0.2 * found.sluggish * structure.monthly, np.full(len(doubt), 0.04)),
        3.0 * (12 / max(per_year, 4)) ** 0.25,
        np.maximum(per_year * _YEARS, 1.5),
    )


def starting_values(structure: CycleStructure) -> dict[str, np.ndarray]:
    """Return a typical cycle."""
    prior, coords = beliefs(structure), structure.coords()
    start = {
        "regime_gap": prior.gap,
        "expansion_mean": prior.gap * prior.expansion.mean,
        "loadings": prior.falls.mean / prior.gap,
        "shared_noise": shared_noise_guess(structure.values(), structure.calibration.falls),
        "noise_sd": 0.75,
        "inertia": prior.inertia.mean,
        "reversal": 0.05,
        "pass_through": 0.5,
        "stay": 1 - 1 / prior.durations,
        "trend_years": TREND_YEARS,
        "trend_share": 0.4,
    }
    return {
        name: np.zeros([len(coords[x]) for x in dims]) + start.get(name, 0.0)
        for name, dims in structure.free_dims().items()
    }
