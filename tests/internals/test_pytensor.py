"""One test for each private interface of PyTensor. Its name says what a new release has changed."""

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.graph.op import Op

from bayesdfm.internals import pytensor_hooks as hooks


class Triple(Op):
    __props__ = ()
    itypes = otypes = (pt.dvector,)

    def perform(self, node, inputs, outputs):
        raise AssertionError("The Op fell back on Python.")


def test_register_funcify_and_cache_key_gives_an_op_its_numba_code():
    def triple(x):
        return 3 * x

    hooks.compile_with_numba(Triple, lambda op: (triple, "bayesdfm_test_triple"))
    x = pt.dvector()
    assert list(pytensor.function([x], Triple()(x), mode="NUMBA")([1.0, 2.0])) == [3, 6]


def test_vm_jit_fn_is_a_numba_function_that_returns_a_tuple():
    x = pt.dvector()
    function = hooks.machine_code(pytensor.function([x], [x + 1], mode="NUMBA"))
    (found,) = function(np.arange(2.0))
    assert (list(found), len(function.overloads)) == ([1, 2], 1)


def test_a_rewrite_query_can_merge_and_do_nothing_else():
    x = pt.dscalar()
    with pytensor.config.change_flags(cxx=""):
        function = pytensor.function([x], pt.log(pt.exp(x)) + pt.exp(x), mode=hooks.PYTHON)
    assert (len(function.maker.fgraph.apply_nodes), function(0.0)) == (3, 1)


def test_an_op_takes_its_gradient_from_pullback_or_l_op():
    assert hasattr(Op, "pullback" if hooks.HAS_PULLBACK else "L_op")
