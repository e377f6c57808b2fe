"""Chains with more states than regimes: phases of a regime's age, or pairs with a second chain.

Everything is a sum with constant matrices, so `xp` may be NumPy or pytensor.tensor.
"""

from collections.abc import Sequence
from types import ModuleType

import numpy as np

from bayesdfm.aliases import Named, Tensor
from bayesdfm.primitives.regimes.markov import stationary_distribution

PHASES, _PACE = 3, 5.0
_NEVER = 1e-14  # stands for a chance of zero, whose logarithm the filter cannot take


def aged(free: Named, xp: ModuleType, chances: Sequence[float] = ()) -> Tensor:
    """Return the moves (6, 6) among the young, middle and old phase of each of two regimes.

    Each phase adds ``duration_effect`` to the log odds of leaving, which in the middle one are
    those of ``stay``. A regime begins young, and ages five times as fast as it would end there, so
    that the phases suit cycles of any length; or with each regime's fixed `chances`, if given.
    """
    regime, phase = np.divmod(np.arange(2 * PHASES), PHASES)
    own, same = np.eye(2)[regime], np.eye(2 * PHASES)
    middle = (own * free["stay"]).sum(axis=1)
    effect = (own * free["duration_effect"]).sum(axis=1) * (phase - 1.0)
    stay = _shifted(middle, -effect, xp)[:, None]
    pace = np.array(chances)[regime] if chances else 1 - xp.exp(_PACE * xp.log(middle))
    rate = (pace * (1.0 * (phase < PHASES - 1)))[:, None]
    within = (1 - rate) * same + rate * np.eye(2 * PHASES, k=1)
    return stay * within + (1 - stay) * same[PHASES * (1 - regime)] + _NEVER


def paired(free: Named, xp: ModuleType) -> Tensor:
    """Return the moves (4, 4) among pairs of the first factor's regime and the second's.

    While the second is low, ``second_effect`` is added to the log odds that the first stays.
    """
    first, second = np.divmod(np.arange(4), 2)
    own, other = np.eye(2)[first], np.eye(2)[second]
    effect = (own * free["second_effect"]).sum(axis=1) * (1.0 - second)
    stay = _shifted((own * free["stay"]).sum(axis=1), effect, xp)[:, None]
    keep, same, alike = (
        (other * free["second_stay"]).sum(axis=1)[:, None],
        own @ own.T,
        other @ other.T,
    )
    return (stay * same + (1 - stay) * (1 - same)) * (keep * alike + (1 - keep) * (1 - alike))


def _shifted(chance: Tensor, effect: Tensor, xp: ModuleType) -> Tensor:
    return chance / (chance + (1 - chance) * xp.exp(-effect))


def exit_chances(transition: np.ndarray, members: np.ndarray, horizon: int) -> np.ndarray:
    """Return the chance (horizon, M) that a regime ends after each age, if it has lasted so long.

    `members` (K, M) marks the states of each regime.
    """
    share, same = stationary_distribution(transition)[0], members @ members.T
    alive, out = members.T * (share @ (transition * (1 - same))), []
    for _ in range(horizon):
        alive = alive / alive.sum(axis=1, keepdims=True) @ (transition * same)
        out.append(1 - alive.sum(axis=1))
    return np.array(out)


def mean_lengths(transition: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Return each regime's (M,): its share of the time, over the rate at which it ends."""
    share = stationary_distribution(transition)[0]
    leaving = (transition * (1 - members @ members.T)).sum(axis=1)
    return share @ members / ((share * leaving) @ members)
