"""Panels with known truth."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy import signal, stats


def monthly(values, start="1980-01"):
    index = pd.period_range(start, periods=len(values), freq="M")
    return pd.DataFrame(values, index, [f"x{i}" for i in range(values.shape[1])])


def business_cycle(seed, periods=300, loadings=(1.0, 0.8, 0.6, 0.7), gap=3.0, stay=(0.88, 0.975)):
    """Return a monthly panel from the textbook switching model, and 1 where it is in recession."""
    rng = np.random.default_rng(seed)
    regimes = np.ones(periods, dtype=int)
    for t in range(1, periods):
        regimes[t] = regimes[t - 1] if rng.random() < stay[regimes[t - 1]] else 1 - regimes[t - 1]
    factor = 0.5 + gap * (regimes - 1) + rng.normal(size=periods)
    noise = signal.lfilter([0.7], [1, -0.3], rng.normal(size=(periods, len(loadings))), axis=0)
    data = monthly(np.outer(factor, loadings) + noise)
    return data, pd.Series(1 - regimes, data.index)


def plain_cycle(seed, periods=500, n=6):
    """Return a two-regime panel with white noise, its truth, and the true smoother."""
    rng, moves = np.random.default_rng(seed), np.array([[0.98, 0.02], [0.1, 0.9]])
    truth, means = np.zeros(periods, dtype=int), np.array([0.3, -1.7])
    for t in range(1, periods):
        truth[t] = rng.random() < moves[truth[t - 1], 1]
    loadings = rng.uniform(0.5, 1, n)
    factor = means[truth] + rng.normal(size=periods)
    data = monthly(np.outer(factor, loadings) + 0.8 * rng.normal(size=(periods, n)))
    summary = data.to_numpy() @ loadings / (loadings @ loadings)  # sufficient for the factor
    densities = np.exp(-0.5 * (summary[:, None] - means) ** 2 / (1 + 0.64 / (loadings @ loadings)))
    known = [np.array([5 / 6, 1 / 6])]
    for density in densities:
        known.append(known[-1] @ moves * density / (known[-1] @ moves @ density))
    for t in range(periods - 1, 0, -1):
        known[t] = known[t] * (moves @ (known[t + 1] / (known[t] @ moves)))
    return data, pd.Series(truth, data.index), np.array(known)[1:, 1]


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


def structural(seed, scheme, periods=200, n=50, noise_ar=0.3, horizon=12):
    """Three factors and shocks. Return a panel, true responses, and the identifying arguments.

    Under sign restrictions the true rotation is uniform among those that satisfy them.
    """
    rng = np.random.default_rng(seed)
    transition = np.array([[0.7, 0.1, 0.0], [-0.2, 0.5, 0.1], [0.1, 0.0, 0.3]])
    loadings = rng.normal(size=(n, 3))
    loadings[:3] = np.eye(3) + 0.3
    names = ["x0", "x1", "x2"]
    effects = loadings[:3] @ (
        np.linalg.inv(np.eye(3) - transition) if scheme == "long_run" else np.eye(3)
    )
    impact = np.linalg.solve(effects, np.linalg.cholesky(effects @ effects.T))
    while scheme == "signs":
        impact = stats.ortho_group.rvs(3, random_state=rng)
        if (effects @ impact[:, 0] * [1, 1, -1] > 0).all():
            names = {"x0": 1, "x1": 1, "x2": -1}
            break
    shocks, factors = rng.normal(size=(periods + 100, 3)), np.zeros((periods + 100, 3))
    for t in range(1, len(factors)):
        factors[t] = transition @ factors[t - 1] + impact @ shocks[t]
    noise = signal.lfilter([1], [1, -noise_ar], rng.normal(size=(periods + 100, n)), axis=0)
    powers = np.array([np.linalg.matrix_power(transition, h) for h in range(horizon + 1)])
    truth = (loadings @ powers @ impact)[..., : 1 if scheme == "signs" else 3]
    return monthly((factors @ loadings.T + noise)[100:]), truth, {scheme: names}


def broken(seed, size=0.0, periods=200, n=100, factor_ar=0.0, noise_ar=0.0, share=1.0, r=2):
    """The loadings of the first `share` of the series shift halfway, by `size` on average."""
    data, factors, _ = factor_panel(seed, periods, n, (factor_ar,) * r, noise_ar, noise_sd=1.0)
    shift = size * np.random.default_rng([seed, 1]).normal(size=(n, r))
    shift[round(share * n) :] = 0
    data.iloc[periods // 2 :] += factors[periods // 2 :] @ shift.T
    return data


def turbulent(seed, periods=360, n=8, fat=False):
    """A trend in x0 and GDP, outliers, and a factor whose shocks triple in the last third."""
    rng = np.random.default_rng(seed)
    draw = (lambda size: 0.6**0.5 * rng.standard_t(5, size)) if fat else rng.standard_normal
    volatility = np.where(np.arange(periods) >= 2 * periods // 3, 3.0, 1.0)
    factor = signal.lfilter([1], [1, -0.7], volatility * draw(periods))
    trend, loadings = np.cumsum(rng.normal(0, 0.06, periods)), rng.uniform(0.5, 1, n)
    values = np.outer(factor, loadings) + draw((periods, n))
    values[:, [0, -1]] += trend[:, None]
    outliers = rng.random((periods, n - 1)) < 0.01
    values[:, :-1] += (
        outliers * rng.choice([-1, 1], outliers.shape) * rng.uniform(8, 20, outliers.shape)
    )
    data = monthly(values)
    return SimpleNamespace(
        data=data.iloc[:, :-1], gdp=quarterly(data.iloc[:, -1]), trend=trend, volatility=volatility,
        outliers=outliers, factor=factor, loadings=loadings,
    )  # fmt: skip


def weakly_lagged(seed, size=0.0, periods=300, n=60, factor_ar=0.0, noise_ar=0.0):
    """Two factors. The first three series also load on the first factor's third lag, by `size`."""
    data, factors, _ = factor_panel(seed, periods, n, (factor_ar,) * 2, noise_ar, noise_sd=1.0)
    data.iloc[3:, :3] += size * factors[:-3, :1]
    return data


def moving_average(seed, periods=300, n=60, horizon=8, roots=None):
    """Two shocks, through each series' own AR(1) or `roots`. Return a panel and its responses."""
    rng = np.random.default_rng(seed)
    impact, own = rng.normal(size=(n, 2)), rng.uniform(0.1, 0.7, (n, 2))
    impact[:2] = [[1.0, 0.0], [0.5, 1.0]]
    responses = impact * np.array(roots or own) ** np.arange(60)[:, None, None]
    shocks = rng.normal(size=(periods + 60, 2))
    common = sum(shocks[60 - h : len(shocks) - h] @ x.T for h, x in enumerate(responses))
    return monthly(common + 0.7 * rng.normal(size=(periods, n))), responses[: horizon + 1]


def noisy(seed, kind, n=40, periods=200, size=5, within=0.7):
    """Two factors, and noise that is "independent", in "clusters", or like its "neighbours'".

    Each run of `size` series also shares part of its loadings. Return a panel with its columns
    shuffled, and its common component.
    """
    rng, run, place = np.random.default_rng(seed), np.arange(n) // size, np.arange(n)
    shocks = rng.normal(size=(periods + 100, 2))
    factors = np.column_stack(
        [
            signal.lfilter([(1 - x**2) ** 0.5], [1, -x], y)
            for x, y in zip((0.8, 0.5), shocks.T, strict=True)
        ]
    )
    loadings = rng.normal(0, 0.5, (n, 2)) + rng.normal(0, 0.8, (run[-1] + 1, 2))[run]
    correlation, root = {
        "independent": (np.eye(n), 0.0),
        "clusters": (np.maximum(np.eye(n), within * (run[:, None] == run)), 0.0),
        "neighbours": (0.5 ** np.abs(place[:, None] - place), 0.5),
    }[kind]
    noise = rng.normal(size=(periods + 100, n)) @ np.linalg.cholesky(correlation).T
    noise = signal.lfilter([(1 - root**2) ** 0.5], [1, -root], noise, axis=0) * rng.uniform(
        0.8, 1.4, n
    )
    order, common = rng.permutation(n), (factors @ loadings.T)[100:]
    return monthly((common + noise[100:])[:, order]), monthly(common[:, order])


def dates_covered(fit, truth):
    """Mark the true peaks and troughs, of each spell that a fit dates, that its intervals hold."""
    edges = np.flatnonzero(np.diff(np.r_[0, truth.to_numpy(), 0]))
    spells = [(truth.index[0] + a - 1, truth.index[0] + b - 1) for a, b in edges.reshape(-1, 2)]
    held = []
    for x in fit.turning_points(prob=0.9).dropna().itertuples():
        if own := [(a, b) for a, b in spells if a < x.trough and b > x.peak]:
            held += [x.peak_lower <= own[0][0] <= x.peak_upper]
            held += [x.trough_lower <= own[-1][1] <= x.trough_upper]
    return np.array(held)


def wide_cycle(seed, n=40, periods=360):
    """Activity, with some series turned round; as many prices, which are near copies; and noise.

    Return the monthly panel, GDP's growth, and 1 where it is in recession.
    """
    rng, third = np.random.default_rng([seed, 1]), n // 3
    loadings = rng.uniform(0.3, 0.8, third + 1) * np.where(np.arange(third + 1) % 4 == 3, -1, 1)
    real, truth = business_cycle(seed, periods, (1.0, *loadings[1:]))
    inflation = signal.lfilter([0.5], [1, -0.8], rng.normal(size=periods))
    prices = inflation[:, None] + 0.15 * rng.normal(size=(periods, third))
    rest = rng.normal(size=(periods, n - 2 * third))
    names = [
        f"{x}{i}" for x, k in zip("aps", (third, third, len(rest.T)), strict=True) for i in range(k)
    ]
    data = monthly(np.c_[real.iloc[:, 1:], prices, rest]).set_axis(names, axis=1)
    return data, quarterly(real["x0"] + 0.7).iloc[1:], truth


def led_cycle(seed, periods=600):
    """Return a panel, its recessions, and a spread whose low values raise the odds of one."""
    rng, regimes = np.random.default_rng(seed), np.ones(periods, dtype=int)
    spread = signal.lfilter([0.3], [1, -0.95], rng.normal(size=periods))
    for t in range(15, periods):
        enters = 1 / (1 + np.exp(5.5 + 2.5 * spread[t - 14 : t - 2].mean()))
        regimes[t] = rng.random() > (enters if regimes[t - 1] else 0.88)
    factor = 0.5 + 3 * (regimes - 1) + rng.normal(size=periods)
    data = monthly(np.outer(factor, [1, 0.8, 0.6, 0.7]) + 0.7 * rng.normal(size=(periods, 4)))
    return data, pd.Series(1 - regimes, data.index), pd.Series(spread, data.index, name="spread")


def volatility_read(model, seed, size, periods=480, n=20):
    """Return what a model makes of a factor whose shocks change by `size` halfway."""
    rng, late = np.random.default_rng(seed), np.arange(periods) >= periods // 2
    factor = signal.lfilter([1], [1, -0.7], np.where(late, size, 1) * rng.standard_normal(periods))
    data = monthly(np.outer(factor, rng.uniform(0.5, 1, n)) + rng.standard_normal((periods, n)))
    path = model.fit_laplace(data, draws=40, seed=0).factor_volatility.iloc[:, 0]
    return path[late].iloc[10:].mean() / path[~late].iloc[:-10].mean()


def trending(seed, periods=200, n=30, trends=1, roots=(0.8, 0.5)):
    """Levels with common trends and cycles. Every third series' own noise is a random walk.

    Return the panel, each series' cycle, and the names of those series.
    """
    rng, k = np.random.default_rng(seed), len(roots)
    shocks = rng.normal(size=(periods + 100, k + trends))
    cycles = np.column_stack(
        [signal.lfilter([1], [1, -x], shocks[:, j]) for j, x in enumerate(roots)]
    )
    cycle = cycles[100:] @ rng.normal(size=(k, n))
    walks = shocks[100:, k:].cumsum(axis=0) @ rng.normal(size=(trends, n))
    noise = signal.lfilter([0.7], [1, -0.4], rng.normal(size=(periods, n)), axis=0)
    noise[:, 2::3] = rng.normal(0, 0.5, noise[:, 2::3].shape).cumsum(axis=0)
    lines = rng.normal(100, 20, n) + np.outer(range(periods), rng.normal(0.3, 0.2, n))
    data = monthly(lines + walks + cycle + noise)
    return data, monthly(cycle), list(data)[2::3]


def with_new_factor(seed, size, **design):
    """A third factor joins halfway, with loadings of that standard deviation."""
    data, rng = broken(seed, **design), np.random.default_rng([seed, 2])
    data.iloc[100:] += size * np.outer(rng.normal(size=100), rng.normal(size=data.shape[1]))
    return data


def with_forecast(seed, size, factor_ar=0.0, noise_ar=0.0):
    """Series y follows the first factor with a slope of 0.5, which rises by `size` halfway."""
    data, factors, _ = factor_panel(seed, 200, 100, (factor_ar,) * 2, noise_ar, noise_sd=1.0)
    signal = np.r_[0, factors[:-1, 0]] * (0.5 + size * (np.arange(200) >= 100))
    return data.assign(y=signal + np.random.default_rng([seed, 3]).normal(size=200))


def known_shocks(seed, periods=200, n=50, horizon=8):
    """Return a panel, its three shocks, and its responses to the first, which leaves x1 unmoved."""
    rng = np.random.default_rng(seed)
    transition = np.array([[0.7, 0.1, 0.0], [-0.2, 0.5, 0.1], [0.1, 0.0, 0.3]])
    loadings, shocks = rng.normal(size=(n, 3)), rng.normal(size=(periods, 3))
    loadings[:3] = [[1.0, 0.6, -0.5], [0.0, 1.0, 0.4], [-0.7, 0.3, 1.0]]
    factors = shocks.copy()
    for t in range(1, periods):
        factors[t] += transition @ factors[t - 1]
    truth = np.array(
        [loadings @ np.linalg.matrix_power(transition, h)[:, 0] for h in range(horizon + 1)]
    )
    data = monthly(factors @ loadings.T + rng.normal(size=(periods, n)))
    return data, monthly(shocks), truth


def instrument_for(shocks, seed, noise=1.0):
    return shocks["x0"] + noise * np.random.default_rng([seed, 1]).normal(size=len(shocks))
