"""Coordinates in which a posterior is round. They change neither it nor the priors."""

import numpy as np
import pytensor.tensor as pt
from pymc import Model
from pymc.logprob.transforms import Transform

from bayesdfm.aliases import Tensor
from bayesdfm.primitives.dynamics.roots import Polynomial, explosive_root
from bayesdfm.primitives.masks import spread
from bayesdfm.sampling.ops import loglikelihood


def reparameterise(model: Model, variable: Tensor, transform: Transform) -> None:
    """Sample a variable through `transform`, if its prior is a plain unbounded distribution."""
    if variable in model.free_RVs and model.rvs_to_transforms[variable] is None:
        del model.values_to_rvs[model.rvs_to_values[variable]]
        model.create_value_var(variable, default_transform=None, transform=transform)


class Rescaled(Transform):
    """``x = centre + step * z``. Where a step is zero, z has no entry."""

    name = "rescaled"

    def __init__(self, centre: np.ndarray, step: np.ndarray) -> None:
        self.centre, self.step, self.free = centre, step, step > 0

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return z."""
        return _chosen((value - self.centre) / np.where(self.free, self.step, 1), self.free)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return x."""
        return self.centre + self.step * _placed(value, self.free)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the log determinant of `backward`."""
        return pt.constant(np.log(self.step[self.free]).sum())


class Stretched(Transform):
    """``x = z / exp(s)``, where s is the distribution's last parameter."""

    name = "stretched"

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return z."""
        return value * pt.exp(inputs[-1])

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return x."""
        return value / pt.exp(inputs[-1])

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the log determinant of `backward`."""
        return -inputs[-1].sum()


class Stationary(Transform):
    """From all matrices onto the coefficients of stationary VARs.

    First ``b = centre + left @ z @ right``. If the largest root of b is within `margin` of the unit
    circle or outside it, all roots are then scaled by one number, which takes the largest to
    ``1 - margin + margin * tanh(excess / margin)``. Only the entries where `counted` is one bear on
    the roots, and z has just those unless it is `whole`.
    """

    name = "stationary"

    def __init__(
        self,
        centre: np.ndarray,
        left: np.ndarray,
        right: np.ndarray,
        counted: np.ndarray,
        margin: float,
        whole: bool = True,
    ) -> None:
        (r, m), free = centre.shape, (counted > 0) | whole
        self.centre, self.left, self.right, self.free = centre, left, right, free
        self.powers, self.margin = counted * (1 + np.arange(m) // r), margin
        self.inverses = np.linalg.inv(left), np.linalg.inv(right)
        kept = np.ix_(free.ravel(), free.ravel())
        self.volume = np.linalg.slogdet(np.kron(left, right.T)[kept])[1]
        self.widen = counted * (1 - margin) ** -self.powers

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return z."""
        root, excess = self._root(value)
        scale = (1 - self.margin + self.margin * pt.arctanh(excess)) / root
        change = value * scale**self.powers - self.centre
        return _chosen(self.inverses[0] @ change @ self.inverses[1], self.free)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the coefficients."""
        unbounded, log_scale, _ = self._steps(value)
        return unbounded * self.free * pt.exp(log_scale * self.powers)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the log determinant of `backward`, which moves each matrix along a ray."""
        _, log_scale, excess = self._steps(value)
        log_slope = 2 * (np.log(2) - excess - pt.log1p(pt.exp(-2 * excess)))
        return self.volume + (self.powers.sum() - 1) * log_scale + log_slope

    def _root(self, coefficients: Tensor) -> tuple[Tensor, Tensor]:
        """Return the largest root, at least 1 - margin, and its excess over that in margins."""
        ratio = loglikelihood(explosive_root, (), Polynomial(coefficients * self.widen))
        return (1 - self.margin) * ratio, (ratio - 1) * (1 - self.margin) / self.margin

    def _steps(self, value: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        unbounded = self.centre + self.left @ _placed(value, self.free) @ self.right
        root, excess = self._root(unbounded)
        return unbounded, pt.log((1 - self.margin + self.margin * pt.tanh(excess)) / root), excess


def is_stationary(counted: np.ndarray, coefficients: Tensor) -> Tensor:
    """Tell whether a VAR is, as an array or as a variable, given the entries that count."""
    polynomial = Polynomial(coefficients * counted)
    if isinstance(coefficients, np.ndarray):
        return explosive_root((), polynomial)[0] <= 1
    return loglikelihood(explosive_root, (), polynomial) <= 1


def _chosen(x: Tensor, free: np.ndarray) -> Tensor:
    return x if free.all() else x.ravel()[np.flatnonzero(free)]


def _placed(z: Tensor, free: np.ndarray) -> Tensor:
    return z if free.all() else spread(z, free, pt)
