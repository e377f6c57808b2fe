"""Open a saved result."""

import os
from typing import Any

from bayesdfm.errors import DataError
from bayesdfm.results import storage
from bayesdfm.results.direct import DirectResult
from bayesdfm.results.distributed_lag import DistributedLagResult
from bayesdfm.results.drifting import LocalPCAResult, TimeVaryingPosterior
from bayesdfm.results.dynamic import DynamicPCAResult, GeneralizedPCAResult, OneSidedResult
from bayesdfm.results.hierarchical import HierarchicalPosterior
from bayesdfm.results.linear import EMResult, FAVARResult, TwoStepResult
from bayesdfm.results.linear_posterior import LinearPosterior
from bayesdfm.results.pca import PCAResult
from bayesdfm.results.reduced import BridgeResult, CollapsedResult
from bayesdfm.results.switching_fits import (
    SwitchingMLResult,
    SwitchingPosterior,
    SwitchingTwoStepResult,
)

_CLASSES = {
    kind._kind: kind
    for kind in (
        BridgeResult,
        CollapsedResult,
        DirectResult,
        EMResult,
        FAVARResult,
        LinearPosterior,
        HierarchicalPosterior,
        LocalPCAResult,
        TimeVaryingPosterior,
        DistributedLagResult,
        DynamicPCAResult,
        GeneralizedPCAResult,
        OneSidedResult,
        PCAResult,
        SwitchingMLResult,
        SwitchingPosterior,
        SwitchingTwoStepResult,
        TwoStepResult,
    )
}


def load(path: str | os.PathLike[str]) -> Any:
    """Return the result that ``result.save(path)`` wrote. Nothing in the file is executed."""
    kind, record = storage.read(path)
    if kind not in _CLASSES:
        raise DataError(
            f"'{path}' holds a '{kind}' fit, which this release lacks. Upgrade bayesdfm."
        )
    return _CLASSES[kind](record)
