"""One test for each private interface of Numba. Its name says what a new release has changed."""

from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np

from bayesdfm.internals import calls, jit
from bayesdfm.internals.tile import tile
from bayesdfm.primitives.dynamics.var import stationary_covariance


class Data(NamedTuple):
    count: int
    weights: np.ndarray


class Point(NamedTuple):
    x: np.ndarray


DATA = Data(3, np.arange(6.0).reshape(2, 3))


def test_compiler_passes_can_replace_native_lowering_and_ask_for_small_code():
    double = jit.inner(lambda x: 2 * x)
    assert numba.njit(lambda x: double(x))(2.0) == 4
    assert "optsize" in double.inspect_llvm(double.signatures[0])


def test_the_nrt_option_turns_off_reference_counting():
    first_row = jit.inner(lambda x: x[0][1])
    assert numba.njit(lambda x: first_row(x))(DATA.weights) == 1
    assert "NRT_incref" not in first_row.inspect_llvm(first_row.signatures[0])


def test_config_cache_dir_is_read_when_a_kernel_is_defined():
    assert Path(stationary_covariance.stats.cache_path).parent.name == jit.SOURCE_HASH


def test_cgutils_and_make_array_can_spell_out_vector_instructions():
    product, out = tile(2, 4), np.zeros((2, 4))
    right = np.arange(12.0).reshape(3, 4)
    numba.njit(lambda a, b, c: product(a, b, c, 0, 0, 3))(DATA.weights, right, out)
    np.testing.assert_array_equal(out, DATA.weights @ right)


def test_types_of_named_tuples_keep_their_class_and_dimensions():
    found = calls.unpack(calls.pack(DATA), calls.type_of(DATA))
    assert (type(found), found.count) == (Data, 3)
    np.testing.assert_array_equal(found.weights, DATA.weights)


def test_call_conv_and_add_symbol_can_call_a_compiled_kernel():
    @numba.njit
    def scaled_sum(data, point):
        return data.count * data.weights[1, 2] * point.x[0], Point(point.x)

    x = np.array([2.0, 7.0])
    function = calls.caller(scaled_sum, calls.type_of(DATA), calls.type_of(Point(x)))
    value, same = numba.njit(function)(calls.pack(DATA), x)
    assert (value, list(same)) == (30, [2, 7])


def test_overloads_give_an_address_that_an_intrinsic_can_call():
    density, point, words = numba.njit(lambda x, y: (x[::-1],)), np.arange(2.0), np.arange(1)
    density(point, words)
    call = numba.njit(lambda address, x, y: calls.call_density(address, x, y)[0])
    assert list(call(calls.address_of(density), point, words)) == [1, 0]
