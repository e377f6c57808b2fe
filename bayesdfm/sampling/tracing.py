"""From a PyTensor graph to a tape, in place of compiling it."""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from pkgutil import resolve_name

import numpy as np
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.basic import Apply
from pytensor.graph.traversal import toposort
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import CAReduce, Elemwise

from bayesdfm.aliases import Tensor
from bayesdfm.primitives import tape
from bayesdfm.sampling.ops import LogLikelihood
from bayesdfm.sampling.recording import Operand, Places, Recorder

_ZERO, _ONE = np.zeros(()), np.ones(())
# Ops go by their names, since their modules differ between PyTensor's versions.
_CODES = {
    "Sub": tape.LESS_BY, "TrueDiv": tape.OVER, "LT": tape.LESS, "LE": tape.AT_MOST,
    "EQ": tape.EQUAL, "Abs": tape.ABS, "Exp": tape.EXP, "Expm1": tape.EXPM1, "Log": tape.LOG,
    "Log1p": tape.LOG1P, "Sqrt": tape.SQRT, "Tanh": tape.TANH, "ArcTanh": tape.ARCTANH,
    "Sigmoid": tape.SIGMOID, "Softplus": tape.SOFTPLUS, "GammaLn": tape.LOG_GAMMA,
    "Erf": tape.ERF, "Erfc": tape.ERFC,
}  # fmt: skip
_PASSING = {"DeepCopyOp", "ScalarFromTensor", "TensorFromScalar", "TransformedValue", "ViewOp"}
# These only move the entries of their first input, and keep their type.
_MOVING = {"AdvancedSubtensor", "AdvancedSubtensor1", "DimShuffle", "Reshape", "Subtensor"}
# These cast them to the output's type, which must be able to hold any place.
_CASTING = {"Alloc", "ExtractDiag", "Join", "Repeat", "SpecifyShape", "Split"}


class Untraceable(Exception):
    """The graph has an operation that a tape lacks."""


def trace(
    recorder: Recorder, given: dict[Tensor, Operand], outputs: Sequence[Tensor]
) -> list[Operand]:
    """Record the outputs as functions of the `given` inputs. What is constant is computed now."""
    known = dict(given)

    def value(x: Tensor) -> Operand:
        if x in known:
            return known[x]
        return x.get_value(borrow=True) if hasattr(x, "get_value") else x.data

    for node in toposort(outputs, blockers=given):
        with np.errstate(all="ignore"):
            found = _node(recorder, node, [value(x) for x in node.inputs])
        known.update(zip(node.outputs, found, strict=False))
    return [value(x) for x in outputs]


def evaluated(
    outputs: Sequence[Tensor], given: dict[Tensor, Operand] | None = None
) -> list[np.ndarray]:
    """Return the values of graphs, by PyTensor's own operations on arrays."""
    return [np.asarray(x) for x in trace(Recorder(0), given or {}, outputs)]


def _node(r: Recorder, node: Apply, inputs: list[Operand]) -> Sequence[Operand]:
    op = node.op
    if isinstance(op, OpFromGraph):
        return trace(r, dict(zip(op.inner_inputs, inputs, strict=True)), op.inner_outputs)
    if not any(isinstance(x, Places) for x in inputs):
        return _perform(node, inputs)
    if isinstance(op, LogLikelihood) and isinstance(inputs[0], np.ndarray):
        return [r.call(resolve_name(op.kernel), inputs[0], inputs[1:])]
    if isinstance(op, Elemwise):
        shape = np.broadcast_shapes(*map(_shape, inputs))
        out = _elementwise(r, type(op.scalar_op).__name__, node, inputs)
        if isinstance(out, Places):
            return [Places(np.broadcast_to(out.at, shape))]
        return [np.broadcast_to(out, shape).astype(node.outputs[0].dtype)]
    if isinstance(op, CAReduce):
        return [_reduction(r, node, r.places(inputs[0]))]
    if isinstance(op, Blockwise) and not op.batch_ndim(node):
        op = op.core_op
    return _structural(r, type(op).__name__, node, inputs)


def _structural(r: Recorder, name: str, node: Apply, inputs: list[Operand]) -> Sequence[Operand]:
    """Record an operation on whole arrays."""
    first, *rest = inputs
    if name in _PASSING:
        return [first]
    if name in ("Shape", "Shape_i"):
        return _perform(node, [r.places(first)])
    if name == "MakeVector":
        return [Places(np.stack([r.places(x) for x in inputs]))]
    if name == "CheckParameterValue":
        return [reduce(lambda x, holds: _switch(r, holds, x, np.array(-np.inf)), rest, first)]
    if name in ("Assert", "CheckAndRaise") and not any(isinstance(x, Places) for x in rest):
        _perform(node, [_ZERO, *rest])
        return [first]
    if name == "Dot":
        return [_dot(r, first, rest[0])]
    if name == "CumOp" and node.op.mode == "add" and len(_shape(first)) == 1:
        return [_dot(r, np.tri(_shape(first)[0]), first)]
    setting = "IncSubtensor" in name and node.op.set_instead_of_inc
    casting = (setting or name in _CASTING) and node.outputs[0].dtype == "float64"
    if not (casting or name in _MOVING):
        raise Untraceable(node.op)
    moved = [k <= setting for k in range(len(inputs))]  # the others say where to
    if name == "Join":
        moved = [x.ndim > 0 for x in node.inputs]
    if any(isinstance(x, Places) and not move for x, move in zip(inputs, moved, strict=True)):
        raise Untraceable(node.op)
    given = [r.places(x) * 1.0 if move else x for x, move in zip(inputs, moved, strict=True)]
    return [Places(np.asarray(x).astype(np.int64)) for x in _perform(node, given)]


def _elementwise(r: Recorder, name: str, node: Apply, inputs: list[Operand]) -> Operand:
    x, y, kind = inputs[0], inputs[-1], node.outputs[0].dtype
    times, equal = partial(r.apply, tape.TIMES), partial(r.apply, tape.EQUAL)
    if name in _CODES:
        return r.apply(_CODES[name], *inputs)
    if name == "Pow" and np.size(y) == 1 and not isinstance(y, Places) and y == 2:
        return times(x, x)
    forms: dict[str, Callable[[], Operand]] = {
        "Add": lambda: r.add(*inputs),
        "Mul": lambda: reduce(times, inputs),
        "Pow": lambda: r.apply(tape.POWER, x, y),
        "Neg": lambda: times(x, -_ONE),
        "Sqr": lambda: times(x, x),
        "Reciprocal": lambda: r.apply(tape.OVER, _ONE, x),
        "Log1mexp": lambda: r.apply(tape.LOG, times(r.apply(tape.EXPM1, x), -_ONE)),
        "GT": lambda: r.apply(tape.LESS, y, x),
        "GE": lambda: r.apply(tape.AT_MOST, y, x),
        "Sign": lambda: r.apply(
            tape.LESS_BY, r.apply(tape.LESS, _ZERO, x), r.apply(tape.LESS, x, _ZERO)
        ),
        "NEQ": lambda: equal(equal(x, y), _ZERO),
        "IsNan": lambda: equal(equal(x, x), _ZERO),
        "IsInf": lambda: equal(r.apply(tape.ABS, x), np.array(np.inf)),
        "Switch": lambda: _switch(r, *inputs),
        "Maximum": lambda: _extreme(r, True, x, y),
        "Minimum": lambda: _extreme(r, False, x, y),
        "Clip": lambda: _extreme(r, False, _extreme(r, True, x, inputs[1]), y),
        "Second": lambda: y,
        "Identity": lambda: x,
    }
    if kind == "bool":
        forms["AND"], forms["Invert"] = forms["Mul"], lambda: equal(x, _ZERO)
        forms["OR"] = forms["Add"] = lambda: r.apply(tape.LESS, _ZERO, r.add(*inputs))
    if kind == "float64" or node.inputs[0].dtype == "bool":
        forms["Cast"] = forms["Identity"]
    if (name := name.removeprefix("Scalar")) not in forms:
        raise Untraceable(node.op)
    return forms[name]()


def _reduction(r: Recorder, node: Apply, at: np.ndarray) -> Operand:
    axes = tuple(range(at.ndim)) if node.op.axis is None else tuple(node.op.axis)
    at = np.moveaxis(at, axes, range(at.ndim - len(axes), at.ndim))
    kept = at.shape[: at.ndim - len(axes)]
    terms = at.reshape(*kept, int(np.prod(at.shape[len(kept) :])))
    name = type(node.op.scalar_op).__name__.removeprefix("Scalar")
    if name == "Add" and node.outputs[0].dtype != "bool":
        return r.sum(terms)
    if name in ("AND", "OR"):
        zeros = r.sum(r.apply(tape.EQUAL, Places(terms), _ZERO).at)
        return r.apply(tape.LESS, zeros, np.array(1 if name == "AND" else terms.shape[-1]))
    if name not in ("Maximum", "Minimum", "Mul") or not terms.shape[-1]:
        raise Untraceable(node.op)
    both = (
        partial(r.apply, tape.TIMES) if name == "Mul" else partial(_extreme, r, name == "Maximum")
    )
    return reduce(both, map(Places, np.moveaxis(terms, -1, 0)))


def _switch(r: Recorder, condition: Operand, x: Operand, y: Operand) -> Places:
    if not isinstance(condition, Places):
        return Places(np.where(condition, r.places(x), r.places(y)))
    other = r.apply(tape.EQUAL, condition, _ZERO)
    return r.add(r.apply(tape.KEEP, x, condition), r.apply(tape.KEEP, y, other))


def _extreme(r: Recorder, largest: bool, x: Operand, y: Operand) -> Places:
    return _switch(r, r.apply(tape.LESS, *((x, y) if largest else (y, x))), y, x)


def _dot(r: Recorder, x: Operand, y: Operand) -> Operand:
    left, right = _shape(x), _shape(y)
    if 0 in left + right:
        return np.zeros(left[:-1] + right[1:])
    product = r.dot(_reshaped(x, (-1, right[0])), _reshaped(y, (right[0], -1)))
    return _reshaped(product, left[:-1] + right[1:])


def _reshaped(x: Operand, shape: tuple[int, ...]) -> Operand:
    return Places(x.at.reshape(shape)) if isinstance(x, Places) else x.reshape(shape)


def _shape(x: Operand) -> tuple[int, ...]:
    return np.shape(x.at if isinstance(x, Places) else x)


def _perform(node: Apply, inputs: Sequence[object]) -> list[np.ndarray]:
    outputs: list[list[Tensor]] = [[None] for _ in node.outputs]
    node.op.prepare_node(node, None, None, "py")
    node.op.perform(node, list(inputs), outputs)
    return [x[0] for x in outputs]
