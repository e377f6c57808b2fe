"""Normal approximations to a density."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from bayesdfm.sampling.density import Density
from bayesdfm.streams import fixed_generator

MOST_DENSE = 2500  # parameters; beyond this a full matrix costs more than it saves
_STEP = 1e-5  # of finite differences, in standard deviations


class Normal(NamedTuple):
    """``x = centre + scale * (root @ z)``. An empty `root` stands for the identity."""

    centre: np.ndarray
    scale: np.ndarray
    root: np.ndarray  # upper triangular

    def points(self, z: np.ndarray) -> np.ndarray:
        """Map the last axis of z to x."""
        return self.centre + self.scale * (z @ self.root.T if self.root.size else z)

    def coordinates(self, x: np.ndarray) -> np.ndarray:
        """Map one x to z."""
        scaled = (x - self.centre) / self.scale
        return linalg.solve_triangular(self.root, scaled) if self.root.size else scaled


def find_mode(density: Density, steps: int = 500) -> tuple[Normal, bool]:
    """Return the normal approximation at the mode, and whether that is a peak."""
    mode, scale = density.start, np.ones(len(density.start))
    for attempt in range(6):
        scale, before = _scales(density, mode, scale), density(mode)[0]
        mode = _climb(density, mode, scale, steps if attempt else steps // 10)
        if density(mode)[0] - before < 0.1:
            break
    root, definite = root_of_inverse(curvature(density, mode, scale))
    is_peak = definite and np.abs(density(mode)[1] * scale @ root).max() < 0.1
    return Normal(mode, scale, root), bool(is_peak)


def rough_normal(density: Density) -> Normal:
    """Return independent normals with the curvature at the starting point."""
    scale = np.ones(len(density.start))
    for _ in range(2):
        scale = _scales(density, density.start, scale).clip(max=1)
    return Normal(density.start, scale, np.zeros((0, 0)))


def typical_normal(density: Density, chains: np.ndarray, count: int = 8) -> Normal:
    """Return the normal with the mean curvature at some of the draws (chains, draws, d)."""
    points = chains.reshape(-1, chains.shape[-1])
    scale = points.std(axis=0).clip(1e-8)
    chosen = points[np.linspace(0, len(points) - 1, count).astype(int)]
    precision = sum(curvature(density, point, scale) for point in chosen) / count
    values, vectors = np.linalg.eigh(precision)
    # Where the curvature is slight or uncertain, the draws' own spread is the better guide.
    spread = ((points - points.mean(axis=0)) / scale @ vectors).var(axis=0)
    values = np.maximum(values.clip(max=1e8), 0.5 / spread.clip(1e-6))
    # Along a curved ridge the draws reach further than the curvature says. Go half the way.
    root = vectors * np.sqrt(values)
    reach, axes = np.linalg.eigh(np.atleast_2d(np.cov((points / scale @ root).T)))
    chance = (1 + np.sqrt(2 * len(scale) / len(points))) ** 2
    root = root @ axes / np.where(reach > chance, reach, 1) ** 0.25
    return Normal(chains[0, -1], scale, root_of_inverse(root @ root.T)[0])


def misfit(density: Density, normal: Normal) -> np.ndarray:
    """Return the mean square error of the normal's gradient, by principal direction."""
    z = fixed_generator().standard_normal((100, len(normal.centre)))
    errors = z + [density(x)[1] * normal.scale for x in normal.points(z)] @ normal.root
    return np.linalg.svdvals(np.nan_to_num(errors, nan=1e6).clip(-1e6, 1e6)) ** 2 / len(z)


def plausible(density: Density, normal: Normal, z: np.ndarray) -> np.ndarray:
    """Move points (..., d) toward the normal's centre while their density is hopelessly low."""
    lowest = density(normal.centre)[0] - 3 * z.shape[-1] - 100
    for point in np.atleast_2d(z):
        for _ in range(100):
            if density(normal.points(point))[0] > lowest:
                break
            point *= 0.7
    return z


def curvature(density: Density, point: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Return minus the Hessian in units of `scale`, from differences of the gradient."""
    slope, out = density(point)[1], np.empty((len(point),) * 2)
    for i, row in enumerate(out):
        moved = point.copy()
        moved[i] += _STEP * scale[i]
        row[:] = (slope - density(moved)[1]) * scale / _STEP
    return np.nan_to_num(out + out.T) / 2


def root_of_inverse(precision: np.ndarray) -> tuple[np.ndarray, bool]:
    """Return upper triangular R with ``R R'`` the inverse, and whether that needed no mending."""
    try:
        upper, definite = linalg.cholesky(precision), True
    except linalg.LinAlgError:
        values, vectors = np.linalg.eigh(precision)
        # Multiplied out again, values of such different sizes may not be positive definite.
        upper = np.linalg.qr(np.sqrt(np.abs(values).clip(1e-4, 1e12))[:, None] * vectors.T, "r")
        definite = False
    return np.ascontiguousarray(linalg.solve_triangular(upper, np.eye(len(upper)))), definite


def _scales(density: Density, point: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Refine scales so that the Hessian's rows have unit length, from a few random directions."""
    rng, slope = fixed_generator(), density(point)[1]
    for _ in range(3):
        moves = _STEP * scale * rng.choice([-1.0, 1.0], (8, len(point)))
        changes = np.nan_to_num([density(point + x)[1] - slope for x in moves]).clip(-1e100, 1e100)
        changes = changes * scale / _STEP
        scale = (scale / np.mean(changes**2, axis=0).clip(1e-8) ** 0.25).clip(max=10)
    return scale


def _climb(density: Density, start: np.ndarray, scale: np.ndarray, steps: int) -> np.ndarray:
    level = density(start)[0]

    def objective(z: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = density(start + scale * z)
        finite = np.isfinite(value + gradient.sum())
        return (level - value, -gradient * scale) if finite else (1e12, 0 * z)

    options = {"maxiter": steps, "gtol": 1e-3, "ftol": 1e-12, "maxcor": 20}
    found = optimize.minimize(objective, 0 * start, jac=True, method="L-BFGS-B", options=options)
    return start + scale * found.x
