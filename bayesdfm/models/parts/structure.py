"""A Bayesian model's parts together, and the data as they leave them."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from bayesdfm.aliases import Name
from bayesdfm.core.structure import Adjusted, Structure, net_of
from bayesdfm.data.panel import Moments, Panel
from bayesdfm.models.parts.drift import Drift
from bayesdfm.models.parts.mean import Mean
from bayesdfm.models.parts.paths import Walks
from bayesdfm.models.parts.scales import Scales
from bayesdfm.models.parts.tail import Tail
from bayesdfm.models.parts.trend import Trend
from bayesdfm.models.parts.volatility import Volatility


@dataclass(frozen=True, eq=False)
class Parts:
    """Given its few fitted numbers, the adjustment of a period uses no later ones."""

    mean: Mean
    tail: Tail
    volatility: Volatility = field(default_factory=Volatility)
    walks: Walks = field(default_factory=Walks)
    drift: Drift = field(default_factory=Drift)
    scales: Scales = field(default_factory=Scales)
    trend: Trend = field(default_factory=Trend)

    def coords(self) -> dict[str, Sequence[Name]]:
        """Return the labels of the dimensions that the parts add."""
        return {"wave": list(range(1, self.walks.n_basis + 1))}

    def moments(self, panel: Panel, standardize: bool) -> Moments:
        """Estimate the starting means, and the scales."""
        start, ones = panel.moments(standardize=False)
        if standardize or self.mean.window:
            start = self.mean.start(self.tail.shrink(panel)[0], panel.lengths)
        if not standardize:
            return Moments(start, ones)
        scale = np.nanstd(self.adjust(panel, Moments(start, ones)).values, axis=0, ddof=1)
        return Moments(start, np.where(scale > 1e-12 * self.tail.spread, scale, self.tail.spread))

    def adjust_net(self, structure: Structure, horizon: int) -> Adjusted:
        """Apply `adjust` to what a structure's regressors leave of its panel."""
        moments = Moments(structure.mean, structure.scale)
        net = self.adjust(net_of(structure.exog, structure.panel), moments, horizon)
        return net._replace(location=net.location + structure.regression(horizon))

    def adjust(self, panel: Panel, moments: Moments, horizon: int = 0) -> Adjusted:
        """Shrink extreme periods, subtract the mean and scale; then add `horizon` blank rows."""
        (shrunk, shrinkage), median = self.tail.shrink(panel, horizon), self.tail.median
        mean = self.mean.path(shrunk, moments.mean, panel.lengths)
        stretch = np.where([i in panel.sums for i in range(len(median))], 1.0, shrinkage[:, None])
        location = median + stretch * (mean - median)
        values = (shrunk - mean) / moments.scale
        return Adjusted(values, location, stretch * moments.scale, shrinkage)
