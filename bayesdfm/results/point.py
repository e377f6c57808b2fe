"""What point estimates with normal bands share."""

from typing import ClassVar

import numpy as np
import pandas as pd

from bayesdfm.errors import check_choice
from bayesdfm.results.figures import Plotted
from bayesdfm.results.forecast import normal_interval


class PointResult(Plotted):
    """A result with one set of parameters."""

    _intervals: ClassVar[tuple[str, ...]]

    def standard_errors(self, name: str) -> pd.DataFrame:
        """Return the standard errors of an attribute; the result's class says which have them."""
        check_choice("name", name, self._intervals)
        return self._label(name, self._errors(name))

    def interval(self, name: str, prob: float = 0.9) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the lower and upper ends of a normal interval, from `standard_errors`."""
        errors = self.standard_errors(name)
        return normal_interval(getattr(self, name), errors, prob)

    def _errors(self, name: str) -> np.ndarray:
        raise NotImplementedError
