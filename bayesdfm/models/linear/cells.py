"""Cells of a linear model at one set of parameters: their means and draws."""

from typing import NamedTuple

import numpy as np

from bayesdfm.core.structure import Adjusted
from bayesdfm.models.linear.structure import Data, LinearStructure
from bayesdfm.primitives.statespace.cells import common_part
from bayesdfm.primitives.statespace.gaps import fill_noise
from bayesdfm.primitives.statespace.joint_noise import JointNoise, joint_noise
from bayesdfm.primitives.statespace.linear import LinearModel, linear_model, shifted
from bayesdfm.primitives.statespace.observations import Observations
from bayesdfm.primitives.statespace.parameters import constant
from bayesdfm.primitives.statespace.rows import VaryingData
from bayesdfm.primitives.statespace.system import System
from bayesdfm.primitives.statespace.varying import varying_model
from bayesdfm.primitives.statespace.windows import fixed_in


class Path(NamedTuple):
    """One path of the state, or its mean, with what else turns it into cells."""

    factors: np.ndarray  # (T, k) with their lags and sums
    carried: np.ndarray  # (T, sums) the part of their noise that the state holds
    noise: np.ndarray  # (T, months of all quarterly sums) that noise itself
    ar: np.ndarray  # (n, p) of the rest of the noise
    sd: np.ndarray  # (n,) of its shocks


def collapsed(data: Data | LinearModel, system: System) -> LinearModel:
    """Return the model at one set of parameters, unless that is given."""
    if isinstance(data, LinearModel):
        return data
    if isinstance(data, VaryingData):
        return varying_model(data, system)[0]
    return linear_model(less_offsets(data, system), constant(system))


def less_offsets(data: Observations, system: System) -> Observations:
    """Take a system's offsets off the data."""
    offsets = system.measurement.offsets
    return shifted(data, offsets) if offsets.any() else data


def as_path(structure: LinearStructure, model: LinearModel, states: np.ndarray) -> Path:
    """Keep what matters of (T, m) states."""
    stack, end = structure.stack(), len(model.design.T)
    width = stack.width(structure.stride * (structure.loading_lags + 1))
    carried = states[:, width:end] @ model.design[list(stack.sums), width:].T
    months = sum(map(len, fixed_in(stack.sums).values()))
    kept = states[:, :width].copy(), carried, states[:, end - months : end].copy()
    return Path(*kept, model.ar, np.sqrt(model.variance))


def common(
    structure: LinearStructure,
    system: System,
    path: Path,
    columns: slice,
    shrinkage: np.ndarray | None = None,
) -> np.ndarray:
    """Return `common_part` for a run of columns, with their offsets."""
    stack = structure.stack(0 if shrinkage is None else len(shrinkage)).within(columns)
    part = common_part(path.factors, system.measurement.loadings[:, columns], stack, shrinkage)
    return part + system.measurement.offsets[:, columns]


def noise_of_linked(structure: LinearStructure, system: System) -> JointNoise:
    """Return the distribution of the noise of the series that have links."""
    z, own = system.measurement, structure.linked
    pairs = (np.cumsum(own) - 1)[structure.pairs]
    return joint_noise(z.noise_ar[own], np.sqrt(z.noise_variance[own]), pairs, z.noise_links)


def filled(
    structure: LinearStructure,
    adjusted: Adjusted,
    system: System,
    path: Path,
    columns: slice,
    rng: np.random.Generator | None,
) -> np.ndarray:
    """Return cells in the input's units, the missing ones drawn, or else at their mean."""
    every, joint = slice(0, len(structure.mean)), structure.linked
    if columns != every and joint[columns].any():
        return filled(structure, adjusted, system, path, every, rng)[:, columns]
    values, stretch = (
        adjusted.values[:, columns],
        np.exp(system.measurement.noise_volatility[:, columns]),
    )
    carried = np.zeros(values.shape)
    for q, i in enumerate(structure.panel.sums):
        if columns.start <= i < columns.stop:
            carried[:, i - columns.start] = path.carried[:, q]
    part = common(structure, system, path, columns)
    noise = (values - part) / stretch - carried
    scales = np.exp(system.measurement.cell_volatility[:, columns])
    if joint[columns].any():
        noise[:, joint] = noise_of_linked(structure, system).filled(noise[:, joint], rng)
    noise = fill_noise(noise, path.ar[columns], path.sd[columns], rng, 0, scales)
    if (adjusted.shrinkage > 1).any():
        part = common(structure, system, path, columns, adjusted.shrinkage)
    whole = part + stretch * (noise + carried)
    return adjusted.location[:, columns] + adjusted.scale[:, columns] * whole
