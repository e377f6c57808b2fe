"""The one description of a linear factor model that every kernel reads.

There are n series and r factors. An array's leading axis is T, or one if it is constant.
Volatilities are logarithms of factors on standard deviations.
"""

from typing import NamedTuple

import numpy as np

from bayesdfm.aliases import Tensor
from bayesdfm.internals.hints import Floats1, Floats2, Floats3
from bayesdfm.internals.jit import kernel
from bayesdfm.internals.packing import leaves, nested


class Dynamics(NamedTuple):
    """``f[t] = coefficients @ [f[t-1], ...] + shock_root @ (exp(shock_volatility[t]) * u[t])``."""

    coefficients: Floats2  # (r, r * lags)
    shock_root: Floats2  # (r, r)
    shock_volatility: Floats2  # (T, r)


class Measurement(NamedTuple):
    """``z[t] = loadings[t] @ [f[t], f[t-1], ...] + offsets[t] + exp(noise_volatility[t]) * e[t]``.

    Each series' e is an autoregression, whose shocks may have `links` to other series'.
    """

    loadings: Floats3  # (T, n, r * (loading lags + 1))
    offsets: Floats2  # (T, n)
    noise_ar: Floats2  # (n, p)
    noise_variance: Floats1  # (n,) of the shocks of e, given those that they are linked to
    noise_links: Floats1  # (L,)
    noise_volatility: Floats2  # (T, n)
    cell_volatility: Floats2  # (T, n) of the shocks of e since the cell before
    carried_volatility: Floats2  # (T, n) of those that the state holds, for sums


class Adaptation(NamedTuple):
    """The scales that the adaptive filter chooses among. The other kernels ignore them."""

    levels: Floats2  # (1 + s, K) the log scales of the noise, then of the first s shocks
    gains: Floats1  # (n,) of the series' own log variances


class System(NamedTuple):
    """A model at one set of parameters, as arrays or as PyTensor's variables; or its gradient."""

    dynamics: Dynamics
    measurement: Measurement
    adaptation: Adaptation

    def changed(self, **fields: Tensor) -> "System":
        """Replace some fields, in whichever equation has them."""
        parts = [
            x._replace(**{name: fields.pop(name) for name in x._fields if name in fields})
            for x in self
        ]
        if fields:
            raise TypeError(f"A system has no {', '.join(fields)}.")
        return System._make(parts)

    def as_arrays(self) -> "System":
        """Return a copy with the contiguous arrays that kernels take."""
        return nested((np.array(x, dtype=float, order="C") for x in leaves(self)), System)


def blank_system(n: int, r: int) -> System:
    """Return that of series and factors which are all independent standard normals."""
    none = np.zeros((1, n))
    return System(
        Dynamics(np.zeros((r, 0)), np.eye(r), np.zeros((1, r))),
        Measurement(
            np.zeros((1, n, r)), none, np.zeros((n, 0)), np.ones(n), np.zeros(0), none, none, none
        ),
        Adaptation(np.zeros((1 + r, 1)), np.zeros(n)),
    )


@kernel
def no_gradient(system: System) -> System:
    """Return zeros in the same shapes, for derivatives to be added to."""
    f, z, scales = system
    return System(
        Dynamics(
            np.zeros(f.coefficients.shape), np.zeros(f.shock_root.shape),
            np.zeros(f.shock_volatility.shape),
        ),
        Measurement(
            np.zeros(z.loadings.shape), np.zeros(z.offsets.shape), np.zeros(z.noise_ar.shape),
            np.zeros(len(z.noise_variance)), np.zeros(len(z.noise_links)),
            np.zeros(z.noise_volatility.shape),
            np.zeros(z.cell_volatility.shape), np.zeros(z.carried_volatility.shape),
        ),
        Adaptation(np.zeros(scales.levels.shape), np.zeros(len(scales.gains))),
    )  # fmt: skip
