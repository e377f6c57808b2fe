"""The outcome of choosing a number."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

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

    def plot(self) -> Figure:
        """Draw each criterion, with its choice marked."""
        from bayesdfm.plots.factors import criteria

        return criteria(self.table, self.choices)

    def __repr__(self) -> str:
        chosen = ", ".join(f"{name} {count}" for name, count in self.choices.items())
        return f"Number of {self.table.index.name}: {chosen}\n{self.table.round(4)}"
