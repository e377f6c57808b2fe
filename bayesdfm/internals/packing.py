"""A nest of named tuples of arrays as one array of integers, which compiled code can pass on."""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from bayesdfm.internals.hints import Low, array_of, built


def pack(data: tuple[object, ...]) -> np.ndarray:
    """Return a header of integers, offsets and shapes, followed by the bits of every array."""
    items = list(leaves(data))
    offset = sum(1 + np.ndim(leaf) for leaf in items)
    header, bodies = [], []
    for leaf in items:
        if isinstance(leaf, np.ndarray):
            header += [offset, *leaf.shape]
            bodies.append(leaf.ravel().view(np.int64))
            offset += leaf.size
        else:
            header.append(leaf)
    return np.concatenate([np.array(header, dtype=np.int64), *bodies])


def unpack(packed: np.ndarray, hint: Low) -> Low:
    """Undo `pack`, given the annotation of the data. The arrays are views."""
    words = np.require(packed, requirements=["C", "W"])
    return viewed(hint, map(int, words), lambda first, count: words[first : first + count])


def viewed(hint: Low, header: Iterator[int], words: Callable[[int, int], np.ndarray]) -> Low:
    """Do the same, given the header and a way to get so many words from an offset on."""

    def leaf(hint: Low) -> Low:
        first = next(header)
        if (array := array_of(hint)) is None:
            return first
        entries, dimensions = array
        shape = [next(header) for _ in range(dimensions)]
        return words(first, math.prod(shape)).view(entries).reshape(shape)

    return built(hint, leaf)


def leaves(data: Low) -> Iterator[Low]:
    """Give what a nest of tuples holds, in order."""
    for item in data:
        yield from leaves(item) if isinstance(item, tuple) else [item]


def nested(items: Iterable[Low], hint: Low) -> Low:
    """Undo `leaves`."""
    rest = iter(items)
    return built(hint, lambda _: next(rest))
