"""The states of the business cycle, and the moves between them.

Recession has two calm states, ordinary and deep, and expansion one. With fat tails each regime
also has a violent state, collapse and rebound. Only the chances of staying in a calm regime are
estimated: a sample has too few deep recessions and collapses to tell the rest.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

DEPTHS = np.array([0.0, 1.0, 2.0])  # of the calm states below expansion, in units of the gap
_REGIMES = np.array([1, 0, 0, 0, 1])  # expansion, ordinary, deep, collapse, rebound
_SHARES = np.array([1.0, 0.8, 0.2])  # of the calm states in their regime, when it begins
_REDRAWN = 0.08  # the monthly chance that a recession's depth is drawn afresh
_TURNS_VIOLENT = np.array([0.002, 0.015, 0.015])  # monthly, while the regime lasts
_BEGINS_VIOLENT = np.array([0.05, 0.03, 0.03])  # the next regime, when this one ends
_AFTER_VIOLENCE = np.array([[0.05, 0.12, 0.03, 0.4, 0.4], [0.4, 0.008, 0.002, 0.04, 0.55]])


class States(NamedTuple):
    """K states, with ``transition = leaving + stay[regimes] * staying``, row by row."""

    regimes: np.ndarray  # (K,) zero for recession
    shares: np.ndarray  # (K,)
    leaving: np.ndarray  # (K, K)
    staying: np.ndarray  # (K, K)


@cache
def states(per_year: float, fat_tails: bool) -> States:
    """Return the chain for periods of a given length."""
    calm, months = len(DEPTHS), 12 / per_year
    regimes = _REGIMES[:calm]
    same, redrawn = regimes[:, None] == regimes, 1 - (1 - _REDRAWN) ** months
    stays, leaves = same * ((1 - redrawn) * np.eye(calm) + redrawn * _SHARES), ~same * _SHARES
    if not fat_tails:
        return States(regimes, _SHARES, leaves, stays - leaves)
    own = regimes[:, None] == _REGIMES[calm:]
    turns, begins = 1 - (1 - _TURNS_VIOLENT[:, None]) ** months, _BEGINS_VIOLENT[:, None]
    stays = np.r_[np.c_[(1 - turns) * stays, turns * own], _AFTER_VIOLENCE]
    leaves = np.r_[np.c_[(1 - begins) * leaves, begins * ~own], _AFTER_VIOLENCE]
    return States(_REGIMES, np.r_[_SHARES, 0, 0], leaves, stays - leaves)
