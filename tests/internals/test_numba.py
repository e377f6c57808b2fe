"""One test for each private interface of Numba. Its name says what a new release has changed."""

from typing import NamedTuple

import numba
import numpy as np

from bayesdfm.internals import jit, packing
from bayesdfm.internals.hints import Floats1, Floats2
from bayesdfm.internals.tuned import calls
from bayesdfm.internals.tuned.tile import by_rows, strided, tile
from bayesdfm.primitives.dynamics.var import stationary_covariance


class Data(NamedTuple):
    count: int
    weights: Floats2


class Point(NamedTuple):
    x: Floats1


DATA = Data(3, np.arange(6.0).reshape(2, 3))


def test_compiler_passes_can_replace_native_lowering_and_ask_for_small_code():
    double = jit.inner(lambda x: 2 * x)
    assert numba.njit(lambda x: double(x))(2.0) == 4
    assert "optsize" in double.inspect_llvm(double.signatures[0])


def test_the_nrt_option_turns_off_reference_counting():
    first_row = jit.inner(lambda x: x[0][1])
    assert numba.njit(lambda x: first_row(x))(DATA.weights) == 1
    assert "NRT_incref" not in first_row.inspect_llvm(first_row.signatures[0])


def test_a_library_can_leave_a_called_kernel_as_a_symbol():
    caller = jit.kernel(lambda x: stationary_covariance(x, x))
    jit.KERNELS.remove(caller)
    assert round(caller(np.full((1, 1), 0.5))[0, 0], 9) == round(2 / 3, 9)
    lines = caller.inspect_llvm(caller.signatures[0]).splitlines()
    assert [
        x.split()[0] for x in lines if "var21stationary_covariance" in x and x.startswith("de")
    ] == ["declare"]


def test_cgutils_and_make_array_can_spell_out_vector_instructions():
    product, out = tile(2, 4), np.zeros((2, 4))
    right = np.arange(12.0).reshape(3, 4)
    function = numba.njit(lambda a, b, c: product(strided(a), by_rows(b), by_rows(c), 0, 0, 3))
    function(np.asfortranarray(DATA.weights), right, out)
    np.testing.assert_array_equal(out, DATA.weights @ right)


def test_packed_data_come_back():
    found = packing.unpack(packing.pack(DATA), Data)
    assert (type(found), found.count) == (Data, 3)
    np.testing.assert_array_equal(found.weights, DATA.weights)


def test_call_conv_and_add_symbol_can_call_a_compiled_kernel():
    @numba.njit
    def scaled_sum(data: Data, point: Point):
        return data.count * data.weights[1, 2] * point.x[0], Point(point.x)

    value, same = numba.njit(calls.caller(scaled_sum))(packing.pack(DATA), np.array([2.0, 7.0]))
    assert (value, list(same)) == (30, [2, 7])


def test_overloads_give_an_address_that_an_intrinsic_can_call():
    density, point, words = numba.njit(lambda x, y: (x[::-1],)), np.arange(2.0), np.arange(1)
    density(point, words)
    call = numba.njit(lambda address, x, y: calls.call_density(address, (x, y))[0])
    assert list(call(calls.address_of(density), point, words)) == [1, 0]


def test_a_symbol_can_hold_the_address_of_a_function_that_is_compiled_when_reached():
    @numba.njit
    def twice(x: float) -> float:
        return 2 * x

    seldom = calls.on_demand(twice)
    caller = numba.njit(lambda x: seldom((x,)) if x > 0 else x)
    assert (caller(-1.0), twice.signatures) == (-1, [])
    assert caller(2.0) == 4
