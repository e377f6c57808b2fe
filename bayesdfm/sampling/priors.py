"""Default priors, and their replacement by the user's."""

import inspect
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from bayesdfm.errors import SpecificationError, suggest

# Variables that a linear model's results hold, with their restrictions, under the plain name.
UNRESTRICTED = [
    f"unrestricted_{name}"
    for name in ("loadings", "var_coefficients", "drift_z", "noise_volatility_z")
]


def check_priors(priors: Any, known: Collection[str]) -> None:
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


def make_variable(
    model: Any, name: str, dims: tuple[str, ...], prior: Any, start: np.ndarray | None = None
) -> Any:
    """Add a variable to the active model, and start it at `start` if its prior allows that."""
    if hasattr(prior, "create_variable"):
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
    if start is not None and variable in model.free_RVs and _supports(model, variable, start):
        model.set_initval(variable, start)
    return variable


def _takes_dims(function: Callable[..., Any]) -> bool:
    parameters = inspect.signature(function).parameters.values()
    return any(each.name == "dims" or each.kind is each.VAR_KEYWORD for each in parameters)


def _supports(model: Any, variable: Any, value: np.ndarray) -> bool:
    transform = model.rvs_to_transforms[variable]
    if transform is None:
        return True
    with np.errstate(all="ignore"):
        return bool(
            np.isfinite(
                transform.forward(value, *variable.owner.inputs).eval(mode="FAST_COMPILE")
            ).all()
        )
