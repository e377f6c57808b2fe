"""The outcome of choosing a number."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from bayesdfm.errors import check_choice

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Selection:
    """Criteria for the number of factors, shocks or lags.

    Attributes
    ----------
    table : DataFrame
        One row per candidate number, one column per criterion.
    choices : dict
        The number that each criterion picks. One that the panel is too small for is absent.
    """

    table: pd.DataFrame
    choices: dict[str, int]
    _stability: pd.DataFrame | None = None

    def plot(self, name: str = "criteria") -> Figure:
        """Draw the ``"criteria"`` with their choices, or the ``"stability"`` of Hallin-Liška's."""
        from bayesdfm.plots.factors import criteria
        from bayesdfm.plots.spectra import stability

        check_choice("name", name, ["criteria"] + ["stability"] * (self._stability is not None))
        if name == "stability":
            return stability(self._stability, self.choices["HL"])
        return criteria(self.table, self.choices)

    def __repr__(self) -> str:
        chosen = ", ".join(f"{name} {count}" for name, count in self.choices.items())
        return f"Number of {self.table.index.name}: {chosen}\n{self.table.round(4)}"
