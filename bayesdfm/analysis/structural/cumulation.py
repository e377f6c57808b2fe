"""From the responses of transformed series to those of their levels."""

import itertools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesdfm.aliases import Names
from bayesdfm.data.aggregation import YEAR_ON_YEAR
from bayesdfm.data.frames import as_names
from bayesdfm.data.panel import Panel
from bayesdfm.data.transforms import How, steps_of
from bayesdfm.errors import SpecificationError


class Cumulation(NamedTuple):
    """How each of n series' responses are added up."""

    times: np.ndarray  # how often
    stride: np.ndarray  # the rows between the terms of a sum
    factor: np.ndarray  # on the result

    def applied(self, responses: np.ndarray) -> np.ndarray:
        """Add up (H, n, ...) responses over time."""
        out = responses.copy()
        for order, stride in itertools.product(range(self.times.max(initial=0)), set(self.stride)):
            columns = (self.times > order) & (self.stride == stride)
            for first in range(min(stride, len(out))):
                out[first::stride, columns] = out[first::stride, columns].cumsum(axis=0)
        return out * self.factor.reshape(-1, *[1] * (out.ndim - 2))


def cumulation_of(panel: Panel, cumulate: Names | How | bool | None) -> Cumulation:
    """Read that argument of `impulse_responses`."""
    n = len(panel.columns)
    out = Cumulation(np.full(n, int(cumulate is True)), np.ones(n, dtype=int), np.ones(n))
    if isinstance(cumulate, Mapping | pd.Series):
        if not any(name in cumulate for name in panel.columns):
            raise SpecificationError("cumulate names none of the fit's series.")
        # The model itself has already turned these into growth on the period before.
        undone = [x.column for x in panel.aggregated if x.how == YEAR_ON_YEAR]
        for i, name in enumerate(panel.columns):
            function, differences, _ = steps_of(name, cumulate if name in cumulate else "level")
            out.times[i] = differences + (function in ("change", "annual", "year"))
            if function == "annual":
                out.factor[i] = panel.totals[i] / panel.per_year
            elif function == "year" and i not in undone:
                out.stride[i], out.factor[i] = round(panel.per_year), panel.totals[i]
    elif cumulate is not None and not isinstance(cumulate, bool):
        out.times[[panel.position(name, "cumulate") for name in as_names(cumulate)]] = 1
    return out
