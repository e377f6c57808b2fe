"""What every Bayesian result has."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from bayesdfm.errors import Absent, check_choice
from bayesdfm.results.base import Result
from bayesdfm.results.forecast import tails
from bayesdfm.results.legacy_arviz import for_arviz

SUMMARY_DRAWS = 1000  # paths are computed for at most this many evenly spaced draws


@dataclass(frozen=True)
class Diagnostics:
    """How well the chains mixed.

    Attributes
    ----------
    max_rhat : float
        The largest rank-normalised split R-hat of any parameter; NaN with one chain.
    min_ess : float
        The smallest bulk or tail effective sample size.
    divergences, draws : int
        Divergent transitions, and draws in all chains together.
    """

    max_rhat: float
    min_ess: float
    divergences: int
    draws: int

    def __str__(self) -> str:
        return (
            f"R-hat {self.max_rhat:.3f}, ESS {self.min_ess:.0f}, "
            f"{self.divergences} divergences in {self.draws} draws"
        )


def sampling_faults(diagnostics: Diagnostics) -> list[str]:
    """Say what the diagnostics show to be wrong, and what to try."""
    faults = []
    if np.isnan(diagnostics.max_rhat):
        faults.append("R-hat is undefined. Run at least two chains of more draws.")
    elif diagnostics.max_rhat > 1.02:
        faults.append(
            f"The chains disagree: R-hat is {diagnostics.max_rhat:.3f}, above 1.02. Raise draws "
            "and tune; if that does not help, the posterior has several modes."
        )
    if not diagnostics.min_ess >= 400:
        faults.append(
            f"The effective sample size is {diagnostics.min_ess:.0f}, below 400. Raise draws."
        )
    if diagnostics.divergences >= 0.005 * diagnostics.draws:
        faults.append(
            f"{diagnostics.divergences} of {diagnostics.draws} draws diverged. Raise target_accept."
        )
    return faults


class Posterior(Result):
    """A result whose estimates are posterior means."""

    _intervals: ClassVar[tuple[str, ...]] = (
        "factors",
        "loadings",
        "common_component",
        "idiosyncratic",
        "variance_explained",
    )

    @property
    def idata(self) -> xr.DataTree:
        """The parameter draws and sampler statistics, for ArviZ."""
        return for_arviz(xr.DataTree.from_dict(dict(self._record.samples)).copy(deep=True))

    @property
    def diagnostics(self) -> Diagnostics:
        """The worst R-hat and effective sample size, and the number of divergences."""
        if self.approximate:
            raise Absent("An approximate fit has no chains to diagnose.")
        return Diagnostics(**self._record.settings["diagnostics"])

    @property
    def approximate(self) -> bool:
        """Whether the draws are from a normal approximation, and not from the posterior itself."""
        return "is_peak" in self._record.settings

    @property
    def converged(self) -> bool:
        """Whether R-hat is at most 1.02, ESS at least 400, and under 0.5% of draws diverged.

        For an approximate fit, whether the mode was found.
        """
        if self.approximate:
            return bool(self._record.settings["is_peak"])
        return not sampling_faults(self.diagnostics)

    def interval(self, name: str, prob: float = 0.9) -> tuple[Any, Any]:
        """Return the lower and upper ends of an attribute's equal-tailed posterior interval.

        Parameters
        ----------
        name : str
            ``"factors"``, ``"loadings"``, ``"common_component"``, ``"idiosyncratic"``,
            ``"variance_explained"``, or another that the result's class lists.
        prob : float
            The probability inside the interval.
        """
        check_choice("name", name, self._intervals)
        if name == "idiosyncratic":
            low, high = self.interval("common_component", prob)
            return self.data - high, self.data - low
        levels = tails(prob)
        ends = np.concatenate([np.quantile(x, levels, axis=0) for x in self._draws(name)], axis=-1)
        return self._label(name, ends[0]), self._label(name, ends[1])

    def _draws(self, name: str) -> Iterable[np.ndarray]:
        """Give draws of an attribute along the first axis, in pieces along the last."""
        raise NotImplementedError

    @property
    def _size(self) -> int:
        sizes = self._record.samples["posterior"].sizes
        return sizes["chain"] * sizes["draw"]

    @cached_property
    def _thinned(self) -> dict[str, np.ndarray]:
        return self._thin(SUMMARY_DRAWS)

    def _thin(self, most: int) -> dict[str, np.ndarray]:
        """Return each parameter's draws, evenly thinned, with the chains end to end."""
        kept = np.linspace(0, self._size - 1, min(self._size, most)).round().astype(int)
        return {
            str(name): x.to_numpy().reshape(self._size, *x.shape[2:])[kept]
            for name, x in self._record.samples["posterior"].items()
        }

    def _status(self) -> list[str]:
        state = "Converged" if self.converged else "NOT converged"
        detail = "APPROXIMATE, normal at the mode" if self.approximate else self.diagnostics
        return [*super()._status(), f"{state}: {detail}"]
