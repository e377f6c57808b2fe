"""What a point estimate's own variances leave out: its parameters' errors, and shared noise.

The smoother's variances are right if the parameters are known and the model is true. To first
order, noise that series share adds a sandwich to them, and each series' regression on the factors
adds its own error (Bai, 2003).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from bayesdfm.core.structure import Structure
from bayesdfm.models.linear.estimators.residuals import filtered_by
from bayesdfm.models.linear.filtering import Run
from bayesdfm.models.linear.smoother import Smoother
from bayesdfm.models.linear.structure import LinearStructure
from bayesdfm.primitives.regression.shared_noise import Standardised
from bayesdfm.primitives.regression.variances import slope_covariances
from bayesdfm.primitives.statespace.cumulators import unique_rows
from bayesdfm.primitives.statespace.parameters import as_system


@dataclass(frozen=True, eq=False)
class Doubts:
    """Those of one estimate, on the scaled data."""

    structure: LinearStructure
    found: Run

    @cached_property
    def standardised(self) -> Standardised:
        """The noise's shocks, as the model would have them be independent standard normals."""
        structure, system = self.structure, as_system(self.found.parameters)
        return Smoother(structure, structure.data(), system).standardised(structure.values())

    @cached_property
    def measured(self) -> np.ndarray:
        """The cells (T, n) behind the parameters, with any that the filter does not see."""
        return Structure.adjusted(self.structure).values

    @cached_property
    def excess(self) -> sparse.csr_array:
        """What their covariance has beyond the identity."""
        return self.standardised.excess_covariance()

    @property
    def _shares(self) -> bool:
        return self.excess.nnz > np.count_nonzero(self.excess.diagonal())

    def understatement(self) -> float:
        """Return the true variance of the factors' errors over the model's, in a usual period."""
        _, rows, usual = self.standardised
        r, reach = self.structure.n_factors, rows @ usual
        added = reach[:, :r].T @ (self.excess @ reach[:, :r])
        return float(1 + np.trace(np.linalg.pinv(usual[:r, :r]) @ added) / r)

    def state_covariances(self, own: np.ndarray) -> np.ndarray:
        """Widen the model's (T or more, K, K), with any later rows for periods without data."""
        values, rows, _ = self.standardised
        (periods, n), k, r = values.shape, rows.shape[1], self.structure.n_factors
        out = own * (1 + 2 * (r + 1) / periods)  # the loadings' errors, and the noise's variances'
        if not self._shares:
            return out
        seen = ~np.isnan(self.structure.values())
        patterns, which = unique_rows(seen)
        each = (patterns.T[..., None] * rows[:, None]).reshape(n, -1)
        pulled = (self.excess @ each).reshape(n, len(patterns), k)
        meat = each.reshape(pulled.shape).transpose(1, 2, 0) @ pulled.transpose(1, 0, 2)
        sizes, axes = np.linalg.eigh(meat)
        reach = own[:periods, :, :k] @ (axes * np.sqrt(sizes.clip(0))[:, None])[which]
        out[:periods] += reach @ reach.mT
        return out

    def regressors(self, states: np.ndarray, columns: slice) -> np.ndarray:
        """Return what each series' mean and loadings multiply, shape (T, series, 1 + span)."""
        structure, series = self.structure, range(columns.start, columns.stop)
        stack, span = structure.stack(), structure.free_loadings.shape[1]
        x = np.stack([stack.summed(i, states, span) for i in series], axis=1)
        centred = structure.standardize | np.isin(series, structure.estimated_means)
        constant = np.broadcast_to(centred[:, None], (*x.shape[:2], 1))
        return np.dstack([constant, x * structure.free_loadings[columns]])

    def slopes(self, columns: slice) -> np.ndarray:
        """Return the covariances (series, 1 + span, 1 + span) of those means and loadings."""
        x, found = self.regressors(self.found.smoothed.means, columns), self.found
        noise = self.measured[:, columns]
        noise = noise - (x[..., 1:] * found.parameters.loadings[columns]).sum(axis=2)
        ar = found.model.ar.copy()
        ar[self.structure.panel.indirect] = 0
        ar = ar[columns]
        filtered = np.dstack([filtered_by(ar, z) for z in x.transpose(2, 0, 1)])
        out, r = slope_covariances(filtered, filtered_by(ar, noise)), self.structure.n_factors
        if self._shares:  # the factors then hold some of a series' own noise, which biases these
            _, rows, usual = self.standardised
            bias = (self.excess @ (rows @ usual[:, :r]) * found.model.variance[:, None] ** 0.5)[
                columns
            ]
            bias = bias * self.structure.free_loadings[columns, :r]
            out[:, 1 : 1 + r, 1 : 1 + r] += bias[:, :, None] * bias[:, None]
        return out

    def of_regressions(self, states: np.ndarray, columns: slice) -> np.ndarray:
        """Return the variance (T, series) that their errors add to cells with some states."""
        x = self.regressors(states, columns)
        return (np.einsum("tia,iab->tib", x, self.slopes(columns)) * x).sum(axis=2)
