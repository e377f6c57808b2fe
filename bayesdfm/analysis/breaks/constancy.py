"""Su and Wang's test of constant loadings against ones that change smoothly."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy import linalg
from threadpoolctl import threadpool_limits

from bayesdfm import check
from bayesdfm.aliases import Seed, Table
from bayesdfm.analysis.breaks.sample import components, with_factors
from bayesdfm.analysis.parallel import in_parallel
from bayesdfm.models.components.local import default_bandwidth, kernel_weights, local_components
from bayesdfm.primitives.components.extraction import principal_components
from bayesdfm.primitives.components.stock_watson import Rounds
from bayesdfm.primitives.dynamics.var import leading_root


@dataclass(frozen=True, eq=False)
class ConstancyTest:
    """The ``statistic``, its bootstrap ``p_value`` and ``draws``, and the settings used."""

    statistic: float
    p_value: float
    n_factors: int
    bandwidth: float
    draws: np.ndarray = field(repr=False)


def constancy_test(
    data: Table,
    *,
    n_factors: int | None = None,
    bandwidth: float | None = None,
    idiosyncratic: str = "ar1",
    draws: int = 199,
    seed: Seed = 0,
    n_jobs: int | None = None,
    progress: bool = True,
    fill: str = "expected",
    robust: bool = True,
) -> ConstancyTest:
    """Compare the common components of `LocalPCA` and `PCA` (Su and Wang, 2017).

    The bootstrap lets the noise be correlated between series that are near each other in `data`.

    Parameters
    ----------
    data : DataFrame, shape (T, n)
        As in `break_test`.
    n_factors : int, optional
        By default the choice of their criterion for local components. The whole sample's extra
        factors would absorb any change.
    bandwidth : float, optional
        As in `LocalPCA`.
    idiosyncratic : {"ar1", "white"}
        The bootstrap's noise. Su and Wang's is white, and rejects too often if the data's is not.
    draws : int
        Bootstrap replications.
    seed, n_jobs, progress
        As in `monte_carlo`.
    fill, robust
        As in `break_test`.

    Notes
    -----
    Su and Wang's bootstrap draws noise with the covariance of the local residuals, tapered by the
    distance between columns, so it depends a little on their order.

    References
    ----------
    - Su and Wang (2017), On time-varying factor models: estimation and testing, J. Econometrics
      198, 84.

    Examples
    --------
    >>> data = bd.simulate.drifting(seed=1).data
    >>> test = bd.constancy_test(data, n_factors=1, draws=39, seed=1, n_jobs=1, progress=False)
    >>> print(test.p_value <= 0.05)
    True
    """
    check.count("draws", draws, 1)
    check.choice("idiosyncratic", idiosyncratic, ["ar1", "white"])
    sample = components(data, n_factors, fill, robust)
    (periods, n), r = sample.values.shape, sample.factors.shape[1]
    bandwidth = default_bandwidth(periods, n) if bandwidth is None else bandwidth
    check.between("bandwidth", bandwidth)
    if n_factors is None:
        sample = with_factors(sample.panel, r := local_count(sample.values, r, bandwidth), fill)
    values = sample.values[:, (~np.isnan(sample.values)).sum(axis=0) > 2]
    (periods, n), found = values.shape, principal_components(values, r)
    statistic, residuals = su_wang(values, r, bandwidth)
    common = np.where(np.isnan(values), np.nan, found.common)  # each draw has the data's gaps
    rho = noise_roots(values - common, found.factors) if idiosyncratic == "ar1" else np.zeros(n)
    shocks = residuals[1:] - rho * residuals[:-1]
    shocks = np.nan_to_num(shocks) / np.sqrt(np.isfinite(shocks).mean(axis=0).clip(1e-12))
    root = leading_root(shocks.T @ shocks / periods * linalg.toeplitz(0.99 ** np.arange(n)), n)
    seeds = np.random.SeedSequence(check.seed(seed)).spawn(draws)
    jobs = [(common, root, rho, r, bandwidth, each) for each in seeds]
    drawn = np.array(list(in_parallel(_replicate, jobs, n_jobs, progress)))
    p_value = float((1 + (drawn >= statistic).sum()) / (1 + draws))
    return ConstancyTest(statistic, p_value, r, float(bandwidth), drawn)


def noise_roots(residuals: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Return the AR(1) root (n,) of the noise behind residuals (T, n), less its first-order bias.

    Least squares falls short, and more so for the mean and each persistent factor taken out.
    """

    def root(x: np.ndarray) -> np.ndarray:
        products = x[1:] * x[:-1]
        squares = np.sum(x[:-1] ** 2, axis=0, where=~np.isnan(products))
        return (np.nansum(products, axis=0) / squares.clip(1e-12)).clip(-0.98, 0.98)

    rho, phi = root(residuals), root(factors)
    taken = (1 - rho**2) * (phi / (1 - np.outer(rho, phi))).sum(axis=1)
    return (rho + (1 + 3 * rho + taken) / np.isfinite(residuals).sum(axis=0)).clip(-0.98, 0.98)


def local_count(values: np.ndarray, most: int, bandwidth: float) -> int:
    """Return the number of factors, from one to `most`, that the local criterion picks."""
    (periods, n), most = values.shape, min(most, math.ceil(len(values) * bandwidth) - 1)
    if most <= 1:
        return 1
    left, filled = np.zeros(most), principal_components(values, most).filled
    with threadpool_limits(1):
        for t, weights in enumerate(kernel_weights(periods, bandwidth)):
            near = weights > 0
            local = principal_components(filled[near] * np.sqrt(weights[near, None]), most).loadings
            axes = local / np.linalg.norm(local, axis=0).clip(1e-300)
            left += np.nansum((values[t, :, None] - np.cumsum(filled[t] @ axes * axes, 1)) ** 2, 0)
    window = periods * bandwidth
    penalty = (n + window) / (n * window) * np.log(min(n, window))
    return 1 + int(np.argmin(np.log(left.clip(1e-300)) + penalty * np.arange(most)))


def su_wang(values: np.ndarray, count: int, bandwidth: float) -> tuple[float, np.ndarray]:
    """Return the centred and scaled statistic J of (T, n) values, and the local residuals."""
    (periods, n), constant = values.shape, principal_components(values, count, rounds=Rounds.START)
    factors, loadings = local_components(values, constant, bandwidth)
    local = (loadings @ factors[..., None])[..., 0]
    residuals = np.nan_to_num(values - local)
    distance = ((local - constant.common) ** 2 * ~np.isnan(values)).mean()
    kernel = periods * kernel_weights(periods, bandwidth)
    gap = kernel * (factors @ factors.T) - constant.factors @ constant.factors.T
    bias = np.sqrt(bandwidth / n) * (gap**2 @ (residuals**2).sum(axis=1)).sum() / periods**2
    u = (np.arange(periods) / (periods * bandwidth)).clip(max=2)
    convolved = 3 / 160 * (2 - u) ** 3 * (u**2 + 6 * u + 4) * (u > 0)  # Epanechnikov with itself
    weights = linalg.toeplitz(convolved) * (factors @ (factors.T @ factors / periods) @ factors.T)
    variance = 2 * ((weights * (residuals @ residuals.T)) ** 2).sum() / (periods**2 * n * bandwidth)
    centred = periods * np.sqrt(n * bandwidth) * distance - bias
    return float(centred / np.sqrt(variance)), values - local


def _replicate(
    common: np.ndarray,
    root: np.ndarray,
    rho: np.ndarray,
    count: int,
    bandwidth: float,
    seed: np.random.SeedSequence,
) -> float:
    noise = np.random.default_rng(seed).standard_normal(common.shape) @ root.T
    noise[0] /= np.sqrt(1 - rho**2)
    for t in range(1, len(noise)):
        noise[t] += rho * noise[t - 1]
    values = common + noise
    values = (values - np.nanmean(values, axis=0)) / np.nanstd(values, axis=0, ddof=1)
    return su_wang(values, count, bandwidth)[0]
