"""The data as a Bayesian model's likelihood sees them."""

from dataclasses import dataclass, field

import numpy as np

from bayesdfm.core.structure import Adjusted, Structure
from bayesdfm.data.panel import Moments, Panel
from bayesdfm.models.adjusting.mean import Mean
from bayesdfm.models.adjusting.moving_mean import MovingMean
from bayesdfm.models.adjusting.tail import Tail


@dataclass(frozen=True, eq=False)
class Adjustment:
    """Given its few fitted numbers, the adjustment of a period uses no later ones."""

    mean: Mean
    tail: Tail
    moving_mean: MovingMean = field(default_factory=MovingMean)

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
        panel, known = structure.panel, structure.regression()
        left = panel.holding(panel.values - known) if known.ndim == 2 else panel
        net = self.adjust(left, moments, horizon)
        return net._replace(location=net.location + structure.regression(horizon))

    def adjust(self, panel: Panel, moments: Moments, horizon: int = 0) -> Adjusted:
        """Shrink extreme periods, subtract the mean and scale; then add `horizon` blank rows."""
        (shrunk, shrinkage), median = self.tail.shrink(panel, horizon), self.tail.median
        mean = self.mean.path(shrunk, moments.mean, panel.lengths)
        stretch = np.where([i in panel.sums for i in range(len(median))], 1.0, shrinkage[:, None])
        location = median + stretch * (mean - median)
        values = (shrunk - mean) / moments.scale
        return Adjusted(values, location, stretch * moments.scale, shrinkage)
