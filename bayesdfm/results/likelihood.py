"""What every maximum-likelihood result has."""

import numpy as np

from bayesdfm.results.base import Result


class LikelihoodFit(Result):
    """A result found by climbing the likelihood."""

    @property
    def loglikelihood(self) -> float:
        """The Gaussian log-likelihood of the data as modelled, that is, after standardising."""
        return float(self.loglikelihood_path[-1])

    @property
    def loglikelihood_path(self) -> np.ndarray:
        """The log-likelihood at the start and after each iteration."""
        return self._record.arrays["loglikelihood_path"].copy()

    @property
    def converged(self) -> bool:
        """Whether the iteration met its tolerance."""
        return bool(self._record.settings["converged"])

    @property
    def stop_reason(self) -> str:
        """Why the iteration stopped."""
        return str(self._record.settings["stop_reason"])

    def _faults(self) -> list[str]:
        return [] if self.converged else [f"The fit did not converge: {self.stop_reason}."]

    def _status(self) -> list[str]:
        state = "Converged" if self.converged else "NOT converged"
        line = f"{state}: {self.stop_reason}; log-likelihood {self.loglikelihood:.2f}"
        return [*super()._status(), line]
