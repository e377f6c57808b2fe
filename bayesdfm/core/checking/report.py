"""What `check` returns."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesdfm import plots
from bayesdfm.aliases import Axes, Date, Table
from bayesdfm.core.checking.evidence import Modelled, autocorrelations
from bayesdfm.core.checking.findings import REMEDIES, Evidence, findings
from bayesdfm.core.drawing import canvas_for
from bayesdfm.core.results.base import Result, as_html
from bayesdfm.errors import listed


@dataclass(frozen=True, eq=False, repr=False)
class FitCheck:
    """Where a fitted model does not suit its data.

    Attributes
    ----------
    findings : DataFrame
        A row for each: its ``kind``, the ``series`` that show it most, its ``size``, and the
        ``remedy``. There are none if all is well. docs/checking.md says what each size is.
    """

    findings: pd.DataFrame
    _correlations: pd.DataFrame
    _shocks: pd.DataFrame

    def plot(
        self,
        *,
        ax: Axes = None,
        start: Date | None = None,
        end: Date | None = None,
        recessions: Table | None = None,
    ) -> "plots.Figure":
        """Draw the correlation left in the noise across series and over time, and its size."""
        rho = pd.Series(autocorrelations(self._shocks.to_numpy())[0], self._shocks.columns)
        return plots.checks.leftovers(
            canvas_for(ax, start, end, recessions), self._correlations, rho, self._shocks
        )

    def __repr__(self) -> str:
        lines = []
        for kind, series, size, remedy in self.findings.itertuples(index=False):
            where = f" in {listed(series, 4)}" if series else ""
            lines.append(f"{kind.capitalize()} ({size:.2f}){where}. Try {remedy}.")
        return "\n".join(lines) or "The checks found nothing."

    _repr_html_ = as_html


class Checked(Result):
    """A result with `check`."""

    def check(self) -> FitCheck:
        """Look for what the model misses, in its noise, factors, tails and volatility.

        Notes
        -----
        Each ``kind`` of finding, with what was seen and its ``size``:

        - too few factors: One broad direction stands out in the residuals. Its eigenvalue, over the
          largest that noise would have.
        - too many factors: With one factor fewer, nothing stands out. The same ratio.
        - factor is one series: The factors reproduce a series, and lean on it alone. Its R².
        - factor is one cluster: A quarter of the series or fewer give 90% of what is known of a
          factor, and the rest hardly load on it. Their highest R².
        - shared noise: Two series' shocks are correlated. The strongest correlation.
        - persistent noise: A series' shocks are autocorrelated. The strongest autocorrelation.
        - unexplained target: The factors explain under a tenth of a slower series, beyond chance.
          That share.
        - weak anchor: The same for an anchor, or for the `procyclical` series. That share.
        - fat tails: A shock is too large, or the kurtosis too high, for normal ones. The largest,
          in standard deviations.
        - changing volatility: The shocks' size differs between quarters of the sample. The largest
          over the smallest.
        """
        modelled, panel = self._modelled(), self._panel
        evidence = Evidence(self._state, modelled, self._shares())
        remedies = REMEDIES | modelled.remedies
        rows = [(*x, remedies[x.kind]) for x in findings(evidence)]
        table = pd.DataFrame(rows, columns=["kind", "series", "size", "remedy"])
        shown = np.flatnonzero(~np.isnan(evidence.shocks.values).all(axis=0))
        names, shocks = panel.columns[shown], panel.frame(evidence.shocks.values).iloc[:, shown]
        correlations = pd.DataFrame(
            evidence.excess.correlations[np.ix_(shown, shown)], names, names
        )
        return FitCheck(table, correlations, shocks)

    def _modelled(self) -> Modelled:
        return Modelled()
