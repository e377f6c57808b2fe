"""Coordinates in which a posterior is round. They change neither it nor the priors."""

import numpy as np
import pytensor.tensor as pt
from pymc import Model
from pymc.logprob.transforms import Transform

from bayesdfm.aliases import Tensor
from bayesdfm.primitives.dynamics.roots import Polynomial, explosive_root
from bayesdfm.sampling.ops import fixed, loglikelihood


def reparameterise(model: Model, variable: Tensor, transform: Transform) -> None:
    """Sample a variable through `transform`, if its prior is a plain unbounded distribution."""
    if variable in model.free_RVs and model.rvs_to_transforms[variable] is None:
        del model.values_to_rvs[model.rvs_to_values[variable]]
        model.create_value_var(variable, default_transform=None, transform=transform)


class Rescaled(Transform):
    """``x = centre + step * z``."""

    name = "rescaled"

    def __init__(self, label: str, centre: np.ndarray, step: np.ndarray) -> None:
        self.centre, self.step = fixed(f"{label}_centre", centre), fixed(f"{label}_step", step)

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return z."""
        return (value - self.centre) / self.step

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return x."""
        return self.centre + self.step * value

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the log determinant of `backward`."""
        return pt.zeros_like(value) + pt.log(self.step)


class Stationary(Transform):
    """From all matrices onto the coefficients of stationary VARs.

    First ``b = centre + left @ z @ right``. If the largest root of b is within `margin` of the unit
    circle or outside it, all roots are then scaled by one number, which takes the largest to
    ``1 - margin + margin * tanh(excess / margin)``. Only the entries where `free` is one count.
    """

    name = "stationary"

    def __init__(
        self,
        centre: np.ndarray,
        left: np.ndarray,
        right: np.ndarray,
        free: np.ndarray,
        margin: float,
    ) -> None:
        r, m = centre.shape
        self.free, self.powers = free, free * (1 + np.arange(m) // r)
        self.centre, self.margin = fixed("var_centre", centre), fixed("var_margin", margin)
        self.left, self.right = fixed("var_left", left), fixed("var_right", right)
        self.inverses = np.linalg.inv(left), np.linalg.inv(right)
        volume = m * np.linalg.slogdet(left)[1] + r * np.linalg.slogdet(right)[1]
        self.volume = fixed("var_volume", volume)
        self.widen = fixed("var_widen", free * (1 - margin) ** -self.powers)

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return z."""
        root, excess = self._root(value)
        scale = (1 - self.margin + self.margin * pt.arctanh(excess)) / root
        return self.inverses[0] @ (value * scale**self.powers - self.centre) @ self.inverses[1]

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the coefficients."""
        unbounded, log_scale, _ = self._steps(value)
        return unbounded * pt.exp(log_scale * self.powers)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Return the log determinant of `backward`, which moves each matrix along a ray."""
        _, log_scale, excess = self._steps(value)
        log_slope = 2 * (np.log(2) - excess - pt.log1p(pt.exp(-2 * excess)))
        return self.volume + (self.powers.sum() - 1) * log_scale + log_slope

    def _root(self, coefficients: Tensor) -> tuple[Tensor, Tensor]:
        """Return the largest root, at least 1 - margin, and its excess over that in margins."""
        ratio = loglikelihood(explosive_root, (), Polynomial(coefficients * self.widen), name=None)
        return (1 - self.margin) * ratio, (ratio - 1) * (1 - self.margin) / self.margin

    def _steps(self, value: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        unbounded = self.centre + self.left @ value @ self.right
        root, excess = self._root(unbounded)
        return unbounded, pt.log((1 - self.margin + self.margin * pt.tanh(excess)) / root), excess
