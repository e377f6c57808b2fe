"""What every maximum-likelihood result has."""

from typing import NamedTuple, Protocol

import numpy as np

from bayesdfm.core.protocols import Engine
from bayesdfm.core.results.statespace import StateSpaceResult


class Convergence(NamedTuple):
    """How a climb of the likelihood went."""

    loglikelihood_path: np.ndarray
    converged: bool
    stop_reason: str

    def faults(self) -> list[str]:
        """Say so if it did not converge."""
        return [] if self.converged else [f"The fit did not converge: {self.stop_reason}."]


class _Climbed(Engine, Protocol):
    @property
    def convergence(self) -> Convergence: ...

    @property
    def n_parameters(self) -> int: ...


class Optimum(StateSpaceResult):
    """A result found by climbing the likelihood."""

    _state: _Climbed

    @property
    def loglikelihood(self) -> float:
        """The Gaussian log-likelihood of the data as modelled, that is, after standardising."""
        return float(self.loglikelihood_path[-1])

    @property
    def loglikelihood_path(self) -> np.ndarray:
        """The log-likelihood at the start and after each iteration."""
        return self._state.convergence.loglikelihood_path.copy()

    @property
    def aic(self) -> float:
        """Akaike's criterion, from `loglikelihood`. On the same data, less is better."""
        return 2 * (self._state.n_parameters - self.loglikelihood)

    @property
    def bic(self) -> float:
        """Schwarz's criterion, in which each parameter costs the log of the number of periods."""
        cost = self._state.n_parameters * np.log(len(self._panel.index))
        return float(cost - 2 * self.loglikelihood)

    @property
    def converged(self) -> bool:
        """Whether the iteration met its tolerance."""
        return bool(self._state.convergence.converged)

    @property
    def stop_reason(self) -> str:
        """Why the iteration stopped."""
        return self._state.convergence.stop_reason

    def _facts(self) -> dict[str, object]:
        own = "converged", "stop_reason", "loglikelihood"
        return super()._facts() | {name: getattr(self, name) for name in own}

    def _outcome(self) -> list[str]:
        state = "Converged" if self.converged else "NOT converged"
        return [f"{state}: {self.stop_reason}; log-likelihood {self.loglikelihood:.2f}"]
