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


def factor_panel(seed, periods=200, n=12, ar=(0.8, 0.4), noise_ar=0.0, noise_sd=0.7, missing=0.0):
    """Return a monthly panel, its unit-variance AR(1) factors, and its loadings."""
    rng = np.random.default_rng(seed)

    def process(root, count):
        shocks = rng.normal(size=(periods + 100, count))
        return signal.lfilter([np.sqrt(1 - root**2)], [1, -root], shocks, axis=0)[100:]

    factors, loadings = np.hstack([process(root, 1) for root in ar]), rng.normal(size=(n, len(ar)))
    values = factors @ loadings.T + noise_sd * process(noise_ar, n)
    values[rng.random(values.shape) < missing] = np.nan
    return monthly(values), factors, loadings


def quarterly(series, weights=(1 / 3, 2 / 3, 1, 2 / 3, 1 / 3)):
    """Aggregate a monthly series to a one-column quarterly frame."""
    summed = sum(weight * series.shift(month) for month, weight in enumerate(weights)).iloc[2::3]
    return summed.set_axis(summed.index.asfreq("Q")).to_frame("gdp")


def trace_r2(truth, estimate):
    """The share of the true factors' variation that the estimated ones span."""
    x = np.column_stack([estimate, np.ones(len(truth))])
    residual = truth - x @ np.linalg.lstsq(x, truth, rcond=None)[0]
    return 1 - residual.var(axis=0).sum() / truth.var(axis=0).sum()
