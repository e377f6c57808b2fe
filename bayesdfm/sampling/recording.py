"""Write arithmetic on arrays down as a tape.

A number that depends on the point is known by its place among the tape's values. So indexing,
reshaping and broadcasting move only places about, and cost nothing when the tape runs.
"""

from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from bayesdfm.internals.hints import Low
from bayesdfm.internals.jit import address_of
from bayesdfm.primitives import tape
from bayesdfm.primitives.tape import Tape


class Places(NamedTuple):
    """An array that depends on the point."""

    at: np.ndarray  # of integers, with the array's shape


Operand: TypeAlias = Places | np.ndarray


class _Step(NamedTuple):
    row: list[int]
    writes: slice
    reads: np.ndarray


class Recorder:
    """Collects steps on a point of so many numbers. A step that is asked for twice is made once."""

    def __init__(self, size: int) -> None:
        self._size = self._used = size
        self._steps: list[_Step] = []
        self._index, self._listed = [np.zeros(0, dtype=np.int64)], 0
        self._constants: list[tuple[int, np.ndarray]] = []
        self._made: dict[Hashable, int] = {}

    def places(self, x: Operand) -> np.ndarray:
        """Return those of an operand, having stored it if it is a constant."""
        if isinstance(x, Places):
            return x.at
        flat = np.array(x, dtype=float).ravel()
        first = self._once(flat.tobytes(), len(flat), lambda at: self._constants.append((at, flat)))
        return first + np.arange(len(flat)).reshape(np.shape(x))

    def sum(self, terms: np.ndarray) -> Places:
        """Add up the values at some places (..., k) along the last axis."""
        *shape, k = terms.shape
        count, flat = int(np.prod(shape)), terms.ravel()

        def make(out: int) -> None:
            self._add([tape.SUM, out, count, self._list(flat), k, 0, 0], flat)

        return _run(self._once((tape.SUM, count, flat.tobytes()), count, make), shape)

    def add(self, *operands: Operand) -> Places:
        """Add up operands, which are broadcast."""
        return self.sum(np.stack(np.broadcast_arrays(*map(self.places, operands)), axis=-1))

    def apply(self, code: int, x: Operand, y: Operand | None = None) -> Places:
        """Apply one of the tape's functions of single numbers."""
        operands = [x, np.zeros(()) if y is None else y]
        shape = np.broadcast_shapes(*(self.places(z).shape for z in operands))
        (a, i), (b, j) = (self._strided(z, shape) for z in operands)
        count = int(np.prod(shape))
        reads = np.r_[a + i * np.arange(count), b + j * np.arange(count)]
        row = [count, a, i, b, j]
        first = self._once((code, *row), count, lambda out: self._add([code, out, *row], reads))
        return _run(first, shape)

    def dot(self, x: Operand, y: Operand) -> Places:
        """Multiply two matrices that are not empty."""
        left, right = self.places(x), self.places(y)
        a, b, shape = self._first(left), self._first(right), (len(left), right.shape[1])
        row = [shape[0] * shape[1], a, len(left), b, len(right)]
        reads = np.r_[a : a + left.size, b : b + right.size]
        code = tape.DOT if isinstance(x, Places) else tape.KNOWN_DOT
        first = self._once((code, *row), row[0], lambda out: self._add([code, out, *row], reads))
        return _run(first, shape)

    def call(self, kernel: Low, packed: np.ndarray, parameters: Sequence[Operand]) -> Places:
        """Call a `differentiable` kernel on packed data."""
        arrays = [self.places(x) for x in parameters]
        firsts, sizes = [self._first(x) for x in arrays], [x.size for x in arrays]
        header = [k for first, x in zip(firsts, arrays, strict=True) for k in (first, *x.shape)]

        def make(out: int) -> None:
            data, layout = self._list(packed), self._list(np.array(header))
            reads = np.concatenate([a + np.arange(n) for a, n in zip(firsts, sizes, strict=True)])
            self._add([tape.CALL, out, 1, data, out + 1, layout, address_of(kernel.entry)], reads)
            rooms = out + 1 + np.cumsum([0, *sizes[:-1]])
            for x, a, count, b in zip(parameters, firsts, sizes, rooms, strict=True):
                if isinstance(x, Places):
                    row = [tape.PULL, out, count, a, 0, b, 0]
                    self._steps.append(_Step(row, slice(out, out + 1), reads[:0]))

        return _run(self._once((kernel, packed.tobytes(), *header), 1 + sum(sizes), make), ())

    def finish(self, wanted: np.ndarray) -> Tape:
        """Return the steps that some places need. The first of these is the tape's result."""
        needed, rows = np.zeros(self._used, dtype=bool), []
        needed[wanted] = True
        for step in reversed(self._steps):
            if needed[step.writes].any():
                needed[step.reads] = True
                rows.append(step.row)
        values, slopes = np.zeros(self._used), np.zeros((3, self._used))
        for first, flat in self._constants:
            values[first : first + len(flat)] = flat
        steps = np.array(rows[::-1], dtype=np.int64).reshape(-1, 7)
        return Tape(steps, np.concatenate(self._index), values, slopes, self._size, int(wanted[0]))

    def _once(self, key: Hashable, count: int, make: Callable[[int], None]) -> int:
        """Return the first of `count` places, which `make` is to fill unless `key` is known."""
        if key not in self._made:
            self._made[key], self._used = self._used, self._used + count
            make(self._made[key])
        return self._made[key]

    def _add(self, row: list[int], reads: np.ndarray) -> None:
        self._steps.append(_Step(row, slice(row[1], row[1] + row[2]), reads))

    def _list(self, integers: np.ndarray) -> int:
        self._index.append(integers.astype(np.int64))
        self._listed += len(integers)
        return self._listed - len(integers)

    def _first(self, at: np.ndarray) -> int:
        """Return where values lie in a row, having copied them there if need be."""
        flat = at.ravel()
        if (np.diff(flat) != 1).any():
            flat = self.sum(flat[:, None]).at
        return int(flat[0]) if len(flat) else 0

    def _strided(self, x: Operand, shape: tuple[int, ...]) -> tuple[int, int]:
        at = self.places(x)
        if at.size and (at == at.flat[0]).all():
            return int(at.flat[0]), 0
        if isinstance(x, Places):
            return self._first(np.broadcast_to(at, shape)), 1
        return self._first(self.places(np.broadcast_to(x, shape))), 1


def _run(first: int, shape: Sequence[int]) -> Places:
    return Places(np.arange(first, first + int(np.prod(shape))).reshape(shape))
