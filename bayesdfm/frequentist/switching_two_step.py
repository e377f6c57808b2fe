"""A switching autoregression for the first principal component."""

import numpy as np

from bayesdfm.frequentist.switching_ml import maximise
from bayesdfm.primitives.regression.components import principal_components
from bayesdfm.results.storage import Record
from bayesdfm.results.switching_setup import SwitchingSetup


def two_step(setup: SwitchingSetup, starts: int, max_iter: int, seed: int) -> Record:
    """Return the record of the panel, with the component and its model's estimates."""
    values = setup.adjusted().values
    factors, loadings, *_ = principal_components(values, 1)
    sign = np.copysign(1, loadings[setup["anchors"][0], 0])
    component = np.where(np.isnan(values).all(axis=1, keepdims=True), np.nan, sign * factors)
    record = setup.record.extended(
        {}, {"component": component, "component_loadings": sign * loadings}
    )
    fitted = maximise(SwitchingSetup(record).of_component(), starts, max_iter, seed, noiseless=True)
    return fitted.extended(record.settings, record.arrays, panel=record.panel)
