"""A flow's levels in each period, which add up exactly (Proietti and Moauro, 2006).

Given the other series, the flow's growth is normal. Its slower totals are sums of exponentials of
that, so the most likely path comes from smoothing with those sums linearised, over and over.
"""

import numpy as np
import pandas as pd
from scipy import linalg, special

from bayesdfm import limits
from bayesdfm.data.calendar.nesting import nest
from bayesdfm.data.panel import Panel
from bayesdfm.errors import DataError, SpecificationError
from bayesdfm.models.linear.engine import LinearEngine
from bayesdfm.models.linear.filtering import run
from bayesdfm.primitives.dynamics.var import leading_root
from bayesdfm.primitives.statespace.kalman import smoothed_means
from bayesdfm.streams import fixed_generator

_PAIRS, _ROUNDS = 500, 100


def exact_levels(engine: LinearEngine, i: int, levels: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """Return series i's most likely levels (T,), and draws (D, T), given its totals."""
    panel = engine.structure.panel
    limits.check_matrix(len(panel.index))
    unit, found = _unit(panel, i, levels), nest(panel.index, panel.slower[i])
    whole = found.labels[found.closes & (found.position <= np.arange(len(panel.index)))]
    totals = levels.reindex(whole).dropna()
    inside = totals.index.get_indexer(found.labels) == np.arange(len(totals))[:, None]
    mean, covariance = _growth(engine, i)
    mean, covariance, wanted = mean / unit, covariance / unit**2, np.log(totals.to_numpy())
    growth = mean
    for _ in range(_ROUNDS):
        logs = np.where(inside, growth.cumsum(), -np.inf)
        # The first level is free, so the totals bind through their ratios.
        slopes = np.diff(special.softmax(logs, axis=1)[:, ::-1].cumsum(axis=1)[:, ::-1], axis=0)
        missed = np.diff(wanted - special.logsumexp(logs, axis=1))
        gain = linalg.solve(slopes @ covariance @ slopes.T, slopes @ covariance, assume_a="pos").T
        before, growth = growth, mean + gain @ (missed + slopes @ (growth - mean))
        if np.abs(growth - before).max() < 1e-11:
            break
    else:
        raise DataError(f"The path of '{panel.columns[i]}' did not converge. Check its levels.")
    errors = fixed_generator().standard_normal((_PAIRS, len(mean)))
    errors = errors @ leading_root(covariance, len(mean)).T
    errors -= errors @ slopes.T @ gain.T
    paths = np.exp(np.r_[[growth], growth + errors, growth - errors].cumsum(axis=1))
    latest = (np.cumsum(inside.any(axis=0) & (found.position == 0)) - 1).clip(0)
    paths *= (totals.to_numpy() / (paths @ inside.T))[:, latest]
    return paths[0], paths[1:]


def _unit(panel: Panel, i: int, levels: pd.Series) -> float:
    """Return what the fitted series is, over the change in the levels' logarithm."""
    name, fitted = panel.columns[i], panel.series(i)
    if (levels <= 0).any():
        raise DataError(f"levels must be positive, and are not at {levels.index[levels <= 0][0]}.")
    both = pd.concat([fitted, levels.apply(np.log).diff()], axis=1).dropna().to_numpy()
    if len(both) < 3:
        raise DataError(f"levels must be dated like '{name}', from {fitted.index[0]} on.")
    unit = both[:, 0] @ both[:, 1] / (both[:, 1] @ both[:, 1])
    if not np.std(both @ [1, -unit]) < 0.5 * both[:, 0].std() or unit <= 0:
        raise SpecificationError(f"Series '{name}' is not the growth rate of these levels.")
    return float(unit)


def _growth(engine: LinearEngine, i: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean (T,) and covariance (T, T) of series i's own rows, given the other series."""
    structure, x = engine.structure, engine.parameters
    values, panel, loadings = structure.values(), structure.panel, x.loadings[i]
    values[:, i], k = np.nan, len(loadings)
    found = run(structure.arranged(values), x)
    space, common = found.model.state_space, np.empty((len(values), len(values)))
    for t, row in enumerate(common):
        impulse = np.zeros(space.score.shape)
        impulse[t, :k] = loadings
        row[:] = smoothed_means(space, found.filtered, impulse)[:, :k] @ loadings
    rho = x.noise_ar[i, :1].sum()
    noise = x.noise_variance[i] / (1 - rho**2) * linalg.toeplitz(rho ** np.arange(len(values)))
    mean = engine.effects[i, 0] / panel.totals[i]
    if exog := structure.exog:
        mean = mean + exog.scaled(panel, len(values)) @ engine.effects[i, 1:]
    mean = mean + structure.scale[i] * found.smoothed.means[:, :k] @ loadings
    return mean, structure.scale[i] ** 2 * ((common + common.T) / 2 + noise)
