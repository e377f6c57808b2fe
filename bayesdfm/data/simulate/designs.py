"""What the simulators are made from."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal

from bayesdfm import check
from bayesdfm.aliases import Seed

BURN = 200  # periods that a process runs before the sample


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """A monthly panel and the truth behind it.

    Attributes
    ----------
    data, common_component : DataFrame, shape (T, n)
    factors : DataFrame, shape (T, r)
    truth : dict
        What else the simulator lists.
    """

    data: pd.DataFrame
    common_component: pd.DataFrame
    factors: pd.DataFrame
    truth: dict[str, Any]

    def __repr__(self) -> str:
        return f"Simulation of {self.data.shape[1]} series, {len(self.data)} periods"


def begin(n_series: int, n_periods: int, seed: Seed) -> np.random.Generator:
    """Check the sizes, and return the generator."""
    check.count("n_series", n_series, 1)
    check.count("n_periods", n_periods, 2)
    return np.random.default_rng(check.seed(seed))


def labelled(
    common: np.ndarray, noise: np.ndarray, factors: np.ndarray, **truth: Any
) -> Simulation:
    """Put dates and names on arrays."""
    index = pd.period_range("1980-01", periods=len(common), freq="M")
    series = [f"x{i + 1}" for i in range(common.shape[1])]
    names = [f"F{k + 1}" for k in range(factors.shape[1])]
    data, part = (pd.DataFrame(x, index, series) for x in (common + noise, common))
    return Simulation(data, part, pd.DataFrame(factors, index, names), truth)


def autoregressions(shocks: np.ndarray, roots: Any) -> np.ndarray:
    """Filter each column of shocks (BURN + T, k) by its own AR(1), and drop the first BURN rows."""
    pairs = zip(shocks.T, np.broadcast_to(roots, shocks.shape[1]), strict=True)
    return np.column_stack([signal.lfilter([1], [1, -root], x) for x, root in pairs])[BURN:]
