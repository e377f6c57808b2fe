"""The variables of a PyMC model: default priors, their replacement by the user's, and draws."""

import inspect
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pymc.pytensorf import compile as compile_graph
from pytensor.graph.traversal import ancestors

from bayesdfm.aliases import Name, Named, Priors, Tensor
from bayesdfm.core.parameters import Parameter, Prior, Restriction
from bayesdfm.errors import SpecificationError, suggest
from bayesdfm.sampling.density import NUMPY, labelled, starting_point, without_c
from bayesdfm.sampling.options import UNRESTRICTED
from bayesdfm.sampling.priors import TRIES, Restricted, restrict, start_at, stretched_weights
from bayesdfm.sampling.tracing import evaluated
from bayesdfm.sampling.transforms import Rescaled, reparameterise


@contextmanager
def new_model(coords: Mapping[str, Sequence[Name]]) -> Iterator[pm.Model]:
    """Enter an empty model in double precision, with those dimensions that have labels."""
    with (
        pytensor.config.change_flags(floatX="float64"),
        pm.Model(coords={name: x for name, x in coords.items() if x}, model=None) as model,
    ):
        yield model


def add_variables(
    model: pm.Model,
    parameters: Mapping[str, Parameter],
    priors: Priors | None,
    restricted: Collection[str] = (),
) -> dict[str, Tensor]:
    """Make each parameter's variable. The `restricted` ones get another name, for now."""
    priors, out = {} if priors is None else priors, {}
    _check_priors(priors, parameters)
    for name, x in parameters.items():
        start = np.zeros([len(model.coords[dim]) for dim in x.dims]) + x.start
        label = UNRESTRICTED * (name in restricted) + name
        out[name] = _make_variable(model, label, x.dims, priors.get(name, x.prior), start)
    return out


def add_parameters(
    model: pm.Model, parameters: Mapping[str, Parameter], priors: Priors | None
) -> dict[str, Tensor]:
    """Do as `add_variables` does, with each one's restriction and coordinates."""
    # A user's prior need not have independent entries, so it is kept whole and masked afterwards.
    held = [name for name, x in parameters.items() if not np.all(x.restriction.free)]
    # So is one without coordinates of its own, in which held entries could stand still.
    plain = {name for name, x in parameters.items() if x.steps is None and x.transform is None}
    masked = [x for x in held if x in plain or (isinstance(priors, Mapping) and x in priors)]
    named = add_variables(model, parameters, priors, masked)
    for name, x in parameters.items():
        rule, whole = x.restriction, name in masked
        if x.steps is not None:
            steps = np.where(rule.free, x.steps, 1.0 * whole)
            reparameterise(model, named[name], Rescaled(rule.holding(np.asarray(x.start)), steps))
        elif x.transform is not None:
            reparameterise(model, named[name], x.transform(whole))
        if whole:
            restrict(model, named[name], Restriction(allowed=rule.allowed))
            value = named[name] * rule.free + rule.holding(np.zeros(1))
            named[name] = pm.Deterministic(name, value, dims=x.dims)
        elif rule.allowed or name in held:
            restrict(model, named[name], rule)
    return named


def add_weights(name: str, dims: tuple[str, ...], scale: Tensor, shares: np.ndarray) -> Tensor:
    """Make standard normal weights, partly centred (Papaspiliopoulos, Roberts and Sköld, 2007).

    A weight that the data determine samples best as it is, and one that they do not as a multiple
    of its scale. This is a choice of coordinates, and leaves the posterior as it is.
    """
    # Spelt out, because PyTensor 2 turns an implicit broadcast here into a false assertion.
    places = np.arange(shares.size) % shares[0].size
    repeated = pt.log(scale).ravel()[places].reshape(shares.shape)
    return stretched_weights(name, dims, shares * repeated)


@without_c()
def draw_priors(
    model: pm.Model, draws: int, seed: int, is_stationary: Callable[[Named], bool]
) -> xr.Dataset:
    """Return one chain of draws from the priors, keeping those with stationary dynamics."""
    variables = model.free_RVs + model.deterministics
    for node in (x.owner for x in variables if isinstance(x.owner.op, Restricted)):
        # A draw is refused whole, so that any parameters of the priors are truncated too.
        node.op = Restricted(node.op.base, replace(node.op.restriction, allowed=None))
    variables = [x for x in variables if not x.name.startswith(UNRESTRICTED)]
    draw, kept = compile_graph([], variables, random_seed=seed, mode=NUMPY), []
    for _ in range(TRIES * draws):
        named = {x.name: np.array(value) for x, value in zip(variables, draw(), strict=True)}
        if is_stationary(named):
            kept.append(named)
        if len(kept) == draws:
            return labelled(model, {name: np.array([[x[name] for x in kept]]) for name in named})
    raise SpecificationError(
        f"Under one in {TRIES} draws from the priors is stationary. Tighten them."
    )


@without_c()
def prior_moments(
    coords: Mapping[str, Sequence[Name]], dims: Mapping[str, tuple[str, ...]], priors: Priors | None
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Return the middle and the spread of the user's priors on some parameters, by drawing."""
    out = {}
    for name in dims.keys() & (priors.keys() if isinstance(priors, Mapping) else ()):
        # One that cannot be drawn from says nothing, and a faulty one is refused in its turn.
        with suppress(Exception), new_model(coords) as model:
            start = np.zeros([len(coords[dim]) for dim in dims[name]])
            variable = _make_variable(model, name, dims[name], cast(Priors, priors)[name], start)
            draw = compile_graph([], variable, random_seed=0, mode=NUMPY)
            low, middle, high = np.quantile([draw() for _ in range(400)], [0.16, 0.5, 0.84], axis=0)
            out[name] = middle, ((high - low) / 2).clip(1e-6)
    return out


def _check_priors(priors: object, known: Collection[str]) -> None:
    """Refuse priors for parameters the model lacks, and things that are not priors."""
    if not isinstance(priors, Mapping):
        raise SpecificationError("priors must be a dict from parameter names to priors.")
    for name, prior in priors.items():
        if name not in known:
            raise SpecificationError(
                f"priors names '{name}', which this model lacks. {suggest(name, known)}"
            )
        if not (hasattr(prior, "create_variable") or callable(prior)) or hasattr(prior, "owner"):
            raise SpecificationError(
                f"The prior of '{name}' must be a function such as lambda name, dims: "
                "pm.Normal(name, 0, 1, dims=dims), or have a create_variable(name) method."
            )


def _make_variable(
    model: pm.Model, name: str, dims: tuple[str, ...], prior: Any, start: np.ndarray
) -> Tensor:
    """Add a variable to the active model, and start it at `start` if its prior allows that."""
    if isinstance(prior, Prior):
        variable = getattr(pm, prior.name)(name, **prior.arguments, dims=dims)
    elif hasattr(prior, "create_variable"):
        variable = prior.create_variable(name)
    else:
        variable = prior(name, dims=dims) if _takes_dims(prior) else prior(name)
    if model.named_vars.get(name) is not variable:
        raise SpecificationError(
            f"The prior of '{name}' must return a PyMC variable with the name it is given."
        )
    shape = tuple(len(model.coords[dim]) for dim in dims)
    found = variable.type.shape
    if None in found:
        found = tuple(variable.shape.eval(mode="FAST_COMPILE").tolist())
    if found != shape:
        raise SpecificationError(
            f"The prior of '{name}' has shape {found}. It needs dims={dims}, of shape {shape}."
        )
    if dims and not model.named_vars_to_dims.get(name):
        model.named_vars_to_dims[name] = dims
    if variable in model.free_RVs and _supports(model, variable, start):
        start_at(variable, start)
    return variable


def _takes_dims(function: Callable[..., object]) -> bool:
    parameters = inspect.signature(function).parameters.values()
    return any(each.name == "dims" or each.kind is each.VAR_KEYWORD for each in parameters)


def _supports(model: pm.Model, variable: Tensor, value: np.ndarray) -> bool:
    """Tell whether a value is within a prior's bounds, with any other variables at their starts."""
    transform, inputs = model.rvs_to_transforms[variable], variable.owner.inputs
    if transform is None:
        return True
    if set(model.free_RVs).isdisjoint(ancestors(inputs)):
        (unbounded,) = evaluated([transform.forward(pt.as_tensor(value), *inputs)])
    else:
        given = {variable.name.removeprefix(UNRESTRICTED): value}
        unbounded = starting_point(model, given)[model.free_RVs.index(variable)]
    return bool(np.isfinite(unbounded).all())
