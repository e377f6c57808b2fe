import pickle

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest

from bayesdfm.primitives.regimes.switching import switching_loglikelihood
from bayesdfm.primitives.statespace.linear import covariance_loglikelihood
from bayesdfm.sampling.ops import loglikelihood
from tests import dense
from tests.primitives.regimes import test_kim
from tests.primitives.statespace import test_kalman


@pytest.mark.parametrize("mode", ["NUMBA", "FAST_COMPILE"])
@pytest.mark.parametrize("kernel", ["linear", "switching"])
def test_value_gradient_and_shapes(kernel, mode):
    module, function = {
        "linear": (test_kalman, covariance_loglikelihood),
        "switching": (test_kim, switching_loglikelihood),
    }[kernel]
    values, data, parameters, *_ = module.random_model(1, 10)
    symbols = type(parameters)(*(pt.tensor(shape=(None,) * x.ndim) for x in parameters))
    symbols, value = pickle.loads(pickle.dumps((symbols, loglikelihood(function, data, symbols))))
    gradient = pytensor.grad(3 * value, list(symbols))
    compiled = pytensor.function(list(symbols), [value, gradient[0].shape, *gradient], mode=mode)
    actual, shape, *slopes = compiled(*(np.asfortranarray(x) for x in parameters))
    expected, derivatives = function(data, parameters)
    assert (actual, tuple(shape)) == (expected, parameters[0].shape)
    for slope, derivative in zip(slopes, derivatives, strict=True):
        np.testing.assert_allclose(slope, 3 * derivative)
    if kernel == "linear":
        assert actual == pytest.approx(dense.linear(values, parameters, data.size)[0])
