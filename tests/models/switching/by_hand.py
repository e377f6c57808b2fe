"""The business-cycle model's density, written out period by period with SciPy's distributions."""

import numpy as np
from scipy import stats

from bayesdfm.data.aggregation import WEIGHTS

DEPTHS, REGIMES = (0, 1, 2), (1, 0, 0, 0, 1)


def density(v, scale, fat_tails):
    """Of observed residuals."""
    if not len(v):
        return 1.0
    if not fat_tails:
        return stats.multivariate_normal(cov=scale).pdf(v)
    wild = [
        stats.multivariate_t(shape=scale + 36 * np.diag(x), df=7).pdf(v) for x in np.eye(len(v))
    ]
    return (stats.multivariate_t(shape=scale, df=7).pdf(v) + 0.01 * sum(wild)) / (1 + 0.01 * len(v))


def scale_matrix(structure, p):
    monthly = np.array([i not in structure.panel.indirect for i in range(len(p["noise_sd"]))])
    ratio = p["shared_noise"] * monthly
    own = p["noise_sd"] / np.sqrt(1 + ratio**2)
    shocks = np.c_[p["loadings"][:, 0] * monthly, ratio * own]
    return shocks @ shocks.T + np.diag(own**2)


def predictions(structure, p):
    """Return the means (T, 4, n) in the three calm states, and then in a violent one."""
    z, quarterly = (
        structure.values(),
        {x.column: WEIGHTS[x.how] for x in structure.panel.aggregated},
    )
    (periods, n), falls = z.shape, structure.calibration.falls
    seen, bounded = ~np.isnan(z), np.nan_to_num(z).clip(-2.5, 2.5)
    trend, out = np.zeros(n), np.zeros((periods, 4, n))
    if "trend_years" in p:
        trend = structure.adjustment.moving_mean.trend_start.copy()
    used = seen & ~np.isin(range(n), list(quarterly))
    index = [falls[x] @ z[t, x] / (falls[x] @ falls[x] or 1) for t, x in enumerate(used)]
    for t, i in np.ndindex(z.shape):
        if i in quarterly:
            weights = np.array(quarterly[i][: t + 1]) / sum(quarterly[i])
            weights, past = p["pass_through"][0] * weights, t - np.arange(len(weights))
            carried, share = (
                weights @ np.take(index, past) * falls[i],
                weights @ used[past].any(axis=1),
            )
            out[t, 3, i] = carried
        else:
            weights = p["inertia"][i] * 0.4 * 0.6 ** np.arange(t)[::-1]
            weights[t - 1 :] += p["noise_pacf"][i, 0]
            carried, share = weights @ bounded[:t, i], weights @ seen[:t, i]
            if t and (x := used[t - 1]).any():
                carried -= (
                    p["reversal"] * falls[i] * falls[x] @ bounded[t - 1, x] / (falls[x] @ falls[x])
                )
                share -= p["reversal"]
        for j, depth in enumerate(DEPTHS):
            level = p["expansion_mean"] - depth * p["regime_gap"][0]
            mean = (p.get("trend_share", 1) if depth else 1) * trend[i]
            mean += sum(quarterly.get(i, [1])) * p["loadings"][i, 0] * level
            out[t, j, i] = carried + (1 - share) * mean
        if seen[t, i] and "trend_years" in p:
            gain = (3 if i in quarterly else 1) / (1 + 12 * p["trend_years"])
            trend[i] += gain * (bounded[t, i] - trend[i])
    return out


def state_densities(structure, p):
    """Return the density (T, K) of each period's data in each state."""
    scale, fat_tails, out = scale_matrix(structure, p), structure.adjustment.tail.fat_tails, []
    for row, means in zip(structure.values(), predictions(structure, p), strict=True):
        seen = ~np.isnan(row)
        v, part = (row - means)[:, seen], scale[np.ix_(seen, seen)]
        out.append([density(x, part, fat_tails) for x in v[:3]])
        if fat_tails:
            violent = density(v[3] / 8, part, True) / 8 ** seen.sum()
            side = np.sign(structure.upward[seen] @ row[seen])
            out[-1] += [violent * (1 - side), violent * (1 + side)]
    return np.array(out)


def moves(structure, p):
    """Return the transition matrices (T, K, K), and the probabilities before the first period."""
    x = structure.parameters(p)
    regimes = np.array(REGIMES[: len(x.initial)])
    covariates = structure.covariates.rows[:-1]
    effects = p.get("covariate_effect", np.zeros((2, 0)))[regimes]
    odds = x.transition * np.exp(
        (covariates @ effects.T)[..., None] * (regimes[:, None] == regimes)
    )
    return odds / odds.sum(axis=2, keepdims=True), x.initial
