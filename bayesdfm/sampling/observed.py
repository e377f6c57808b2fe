"""A panel as an observed PyMC variable, whose hidden states are integrated out."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.op import Op
from pytensor.graph.rewriting.basic import node_rewriter
from pytensor.raise_op import Assert
from pytensor.tensor.math import Sum
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.rewriting.basic import register_canonicalize

from bayesdfm.aliases import Tensor
from bayesdfm.core.structure import Adjusted, Structure
from bayesdfm.errors import SpecificationError
from bayesdfm.internals import pytensor_hooks
from bayesdfm.internals.packing import leaves, pack
from bayesdfm.sampling.ops import as_parameters, loglikelihood

# Drawing panels and splitting by period run in Python, by design.
warnings.filterwarnings("ignore", "Numba will use object mode to run bayesdfm_")


class Distribution(Protocol):
    """A model's distribution of panels, given the parameters that its kernel takes."""

    @property
    def structure(self) -> Structure:
        """Has the observed panel."""

    @property
    def kernel(self) -> Callable[..., object]:
        """The likelihood."""

    def data(self, values: np.ndarray) -> tuple[object, ...]:
        """Arrange adjusted (T, n) values for the kernel."""

    def by_period(self, data: Any, parameters: Any) -> np.ndarray:
        """Return the (T,) terms of the likelihood."""

    def simulate(self, parameters: Any, rng: np.random.Generator) -> np.ndarray:
        """Draw a panel (T, n) in the input's units."""


def observe(distribution: Distribution, parameters: tuple[Tensor, ...]) -> None:
    """Add the variable ``panel`` to one of this package's own models."""
    model, panel = pm.modelcontext(None), distribution.structure.panel
    model.add_coord("period", panel.times())
    units = observed(distribution, parameters, "panel", ("period", "series")).owner.op.units
    # It has a name but no part in the model: the log-likelihood of the data as modelled.
    whole = loglikelihood(distribution.kernel, units.arranged(panel.values)[0], parameters)
    model.add_named_variable(whole.copy(name="likelihood"))


def observed(
    distribution: Distribution,
    parameters: tuple[Tensor, ...],
    name: str,
    dims: Sequence[str] | None,
) -> Tensor:
    """Add the distribution's panel to the active model, as a variable that is observed."""
    inputs = [pt.as_tensor_variable(x).astype("float64") for x in leaves(parameters)]
    cores = [",".join(f"d{k}_{i}" for i in range(x.ndim)) for k, x in enumerate(inputs)]
    values = distribution.structure.panel.values
    signature = "({})->({},{})".format("),(".join(cores), *values.shape)
    op = PanelRV(_InUnits(distribution), "bayesdfm_panel", signature, "float64", False)
    variable = op.make_node(pytensor.shared(np.random.default_rng()), None, *inputs).outputs[1]
    # PyMC would take the NaN of an array for cells to sample; in a constant it leaves them alone.
    return pm.modelcontext(None).register_rv(
        variable, name, observed=pt.constant(values), dims=dims
    )


@dataclass(frozen=True, eq=False)
class _InUnits:
    """A distribution of panels in the input's units. They are adjusted as the observed one is."""

    distribution: Distribution

    @cached_property
    def adjusted(self) -> Adjusted:
        return self.distribution.structure.adjusted()

    def arranged(self, panel: np.ndarray) -> tuple[tuple[object, ...], np.ndarray]:
        """Return the kernel's data, and each period's log Jacobian of the adjustment."""
        given, (values, location, scale, _) = (
            self.distribution.structure.panel.values,
            self.adjusted,
        )
        if panel.shape != given.shape:
            raise SpecificationError(f"The panel has shape {panel.shape}, and needs {given.shape}.")
        if np.array_equal(panel, given, equal_nan=True):
            return self._own
        left_out = np.isnan(values) & ~np.isnan(given)
        return self._arranged(np.where(left_out, np.nan, (panel - location) / scale))

    @cached_property
    def _own(self) -> tuple[tuple[object, ...], np.ndarray]:
        return self._arranged(self.adjusted.values)

    def _arranged(self, values: np.ndarray) -> tuple[tuple[object, ...], np.ndarray]:
        return self.distribution.data(values), -(
            np.log(self.adjusted.scale) * ~np.isnan(values)
        ).sum(axis=1)


class PanelRV(RandomVariable):
    """Has one log density for each period, given the earlier ones."""

    __props__ = ("units", *RandomVariable.__props__)
    _print_name = ("FactorPanel", r"\operatorname{FactorPanel}")

    def __init__(
        self, units: _InUnits, name: str, signature: str, dtype: str, inplace: bool
    ) -> None:
        super().__init__(name, signature=signature, dtype=dtype, inplace=inplace)
        self.units = units

    def __str__(self) -> str:
        return f"{self.name}_rv"

    def rng_fn(self, rng: np.random.Generator, *arguments: Any) -> np.ndarray:
        """Draw a panel with the observed one's gaps. The last argument is a size, or None."""
        distribution, arrays = self.units.distribution, arguments[:-1]
        if arguments[-1] or [x.ndim for x in arrays] != list(self.ndims_params):
            raise NotImplementedError("Panels are drawn one at a time.")
        panel = distribution.simulate(as_parameters(distribution.kernel, arrays), rng)
        return np.where(np.isnan(distribution.structure.panel.values), np.nan, panel)


class _Arrange(Op):
    """Packs a panel that is not known until the graph runs, and gives its log Jacobian."""

    __props__ = ("units",)
    otypes = (pt.lvector, pt.dscalar)

    def __init__(self, units: _InUnits) -> None:
        self.units = units

    def __str__(self) -> str:
        return "bayesdfm_arrange"

    def make_node(self, panel: Tensor) -> Apply:
        return Apply(self, [panel], [kind() for kind in self.otypes])

    def perform(self, node: Apply, inputs: Tensor, outputs: Tensor) -> None:
        data, jacobian = self.units.arranged(inputs[0])
        outputs[0][0], outputs[1][0] = pack(data), np.asarray(jacobian.sum())


class ByPeriod(Op):
    """Splits its first input, a log-likelihood, into terms. Their sum is rewritten to it."""

    __props__ = ("units",)

    def __init__(self, units: _InUnits) -> None:
        self.units = units

    def __str__(self) -> str:
        return "bayesdfm_by_period"

    def make_node(self, *inputs: Tensor) -> Apply:
        """Take the log-likelihood, the panel and the parameters."""
        return Apply(self, inputs, [pt.dvector(shape=self.units.adjusted.shrinkage.shape)])

    def perform(self, node: Apply, inputs: Tensor, outputs: Tensor) -> None:
        """Run the filter."""
        (whole, panel, *arrays), distribution = inputs, self.units.distribution
        data, jacobian = self.units.arranged(panel)
        terms = distribution.by_period(data, as_parameters(distribution.kernel, arrays)) + jacobian
        outputs[0][0] = terms if np.isfinite(whole) else np.full(len(terms), whole)

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        """Say that derivatives pass through the log-likelihood."""
        return [[i == 0] for i in range(len(node.inputs))]

    def pullback(self, inputs: Tensor, outputs: Tensor, cotangents: Tensor) -> list[Tensor]:
        """Differentiate a sum of all the terms."""
        (weights,) = cotangents
        equal = Assert("Only the sum of all periods' log densities has a gradient.")
        weight = equal(weights[0], pt.isclose(weights, weights[0], equal_nan=True).all())
        return [weight, *(DisconnectedType()() for _ in inputs[1:])]

    if not pytensor_hooks.HAS_PULLBACK:
        L_op = pullback


def summed(term: Tensor) -> Tensor:
    """Return the sum of a model's log densities, with no need to rewrite it."""
    return term.owner.inputs[0] if _is_split(term) else term.sum()


def _is_split(term: Tensor) -> bool:
    return term.owner is not None and isinstance(term.owner.op, ByPeriod)


@register_canonicalize
@node_rewriter([Sum])
def bayesdfm_sum_of_periods(graph: object, node: Apply) -> list[Tensor] | None:
    """Leave the split by period out of a graph that needs only the sum."""
    (term,) = node.inputs
    return [summed(term)] if _is_split(term) and node.outputs[0].ndim == 0 else None


@pytensor_hooks.log_density.register(PanelRV)
def _log_density(op: PanelRV, values: Sequence[Tensor], *inputs: Tensor, **_: object) -> Tensor:
    (panel,), parameters, distribution = values, inputs[2:], op.units.distribution
    if isinstance(panel, Constant):
        data, terms = op.units.arranged(panel.data)
        jacobian = terms.sum()
    else:
        data, jacobian = _Arrange(op.units)(panel)
    whole = loglikelihood(distribution.kernel, data, parameters) + jacobian
    return ByPeriod(op.units)(whole, panel, *parameters)
