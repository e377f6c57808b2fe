"""Panels with known truth."""

import numpy as np
import pandas as pd
from scipy import signal


def monthly(values, start="1980-01"):
    index = pd.period_range(start, periods=len(values), freq="M")
    return pd.DataFrame(values, index, [f"x{i}" for i in range(values.shape[1])])


def business_cycle(seed, periods=300, loadings=(1.0, 0.8, 0.6, 0.7), gap=3.0, stay=(0.88, 0.975)):
    """Return a monthly panel from the default switching model, and 1 where it is in recession."""
    rng = np.random.default_rng(seed)
    regimes = np.ones(periods, dtype=int)
    for t in range(1, periods):
        regimes[t] = regimes[t - 1] if rng.random() < stay[regimes[t - 1]] else 1 - regimes[t - 1]
    factor = 0.5 + gap * (regimes - 1) + rng.normal(size=periods)
    noise = signal.lfilter([0.7], [1, -0.3], rng.normal(size=(periods, len(loadings))), axis=0)
    data = monthly(np.outer(factor, loadings) + noise)
    return data, pd.Series(1 - regimes, data.index)
