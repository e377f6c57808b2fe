"""Priors that know where to start, and priors that are confined to part of their range."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.tensor.random.op import RandomVariable

from bayesdfm.aliases import Tensor
from bayesdfm.core.parameters import Restriction
from bayesdfm.errors import SpecificationError
from bayesdfm.internals.pytensor_hooks import log_density, support_point
from bayesdfm.sampling.transforms import Stretched

TRIES = 1000  # for each draw that is wanted


class _Started:
    start: np.ndarray


def start_at(variable: Tensor, start: np.ndarray) -> None:
    """Make a value the variable's support point, which PyMC's samplers start from.

    An initial value would do as well, but PyMC cannot copy or edit a model that has one. The value
    belongs to a class of its own, since PyTensor rebuilds Ops from their classes.
    """
    op = variable.owner.op
    kind = type(f"Started{type(op).__name__}", (_Started, type(op)), {"start": start})
    variable.owner.op = object.__new__(kind)
    vars(variable.owner.op).update(vars(op))


@support_point.register(_Started)
def _start(op: _Started, variable: Tensor, *inputs: Tensor) -> Tensor:
    return pt.constant(op.start)


class Restricted(RandomVariable):
    """Another distribution, truncated. Its log density leaves out the constant of that."""

    __props__ = ("base", "restriction", *RandomVariable.__props__)

    def __init__(self, base: RandomVariable, restriction: Restriction, **props: Any) -> None:
        own = {"name": f"bayesdfm_{base.name}", "signature": base.signature, "dtype": base.dtype}
        super().__init__(**own | props)
        self.base, self.restriction = base, restriction
        self._print_name = getattr(base, "_print_name", (base.name,) * 2)

    def __str__(self) -> str:
        return f"{self.name}_rv"

    def _supp_shape_from_params(self, *arguments: Any, **options: Any) -> Any:
        return self.base._supp_shape_from_params(*arguments, **options)

    def rng_fn(self, rng: np.random.Generator, *arguments: Any) -> np.ndarray:
        """Draw until a value is allowed."""
        for _ in range(100 * TRIES):
            value = self.restriction.holding(self.base.rng_fn(rng, *arguments))
            if self.restriction.allowed is None or self.restriction.allowed(value):
                return value
        raise SpecificationError("Almost no draw from the priors is admissible. Tighten them.")


def restrict(model: pm.Model, variable: Tensor, restriction: Restriction) -> bool:
    """Truncate a variable's prior if it is a plain distribution, and tell whether it was."""
    op = variable.owner.op
    if variable not in model.free_RVs or not isinstance(op, RandomVariable):
        return False
    variable.owner.op = Restricted(op, restriction)
    return True


@log_density.register(Restricted)
def _restricted(op: Restricted, values: Sequence[Tensor], *inputs: Tensor, **more: Any) -> Tensor:
    terms, rule = log_density(op.base, values, *inputs, **more), op.restriction
    terms = terms if np.all(rule.free) else pt.switch(rule.free, terms, 0.0)
    return terms if rule.allowed is None else pt.switch(rule.allowed(values[0]), terms, -np.inf)


@support_point.register(Restricted)
def _restricted_start(op: Restricted, variable: Tensor, *inputs: Tensor) -> Tensor:
    return support_point(op.base, variable, *inputs)


class _Weights(RandomVariable):
    """Standard normals. Their one parameter bears on nothing but the coordinates of a sampler."""

    name, signature, dtype = "bayesdfm_weights", "()->()", "float64"
    _print_name = ("StandardNormal", r"\operatorname{StandardNormal}")

    def rng_fn(self, rng: np.random.Generator, stretch: np.ndarray, size: Any) -> np.ndarray:
        return rng.standard_normal(size or stretch.shape)


def stretched_weights(name: str, dims: tuple[str, ...], log_stretch: Tensor) -> Tensor:
    """Add standard normals to the active model, which are sampled times ``exp(log_stretch)``."""
    node = _Weights().make_node(pytensor.shared(np.random.default_rng()), None, log_stretch)
    model = pm.modelcontext(None)
    return model.register_rv(node.outputs[1], name, dims=dims, default_transform=Stretched())


@log_density.register(_Weights)
def _weights(op: _Weights, values: Sequence[Tensor], *inputs: Tensor, **_: Any) -> Tensor:
    return -0.5 * (values[0] * values[0] + np.log(2 * np.pi))


@support_point.register(_Weights)
def _weights_start(op: _Weights, variable: Tensor, *inputs: Tensor) -> Tensor:
    return pt.zeros_like(inputs[-1])
