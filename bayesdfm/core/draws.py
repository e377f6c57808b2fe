"""Draws of a model's parameters, and how far to trust them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayesdfm.core.saving.fields import saved_as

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
        mixing = f"R-hat {self.max_rhat:.3f}, ESS {self.min_ess:.0f}"
        return f"{mixing}, {self.divergences} divergences in {self.draws} draws"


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


@dataclass(frozen=True, eq=False)
class Chains:
    """How NUTS went."""

    sample_stats: xr.Dataset
    diagnostics: Diagnostics = saved_as(nested=True)


class Approximation(NamedTuple):
    """How the search for the mode went, behind draws from a normal approximation."""

    is_peak: bool


@dataclass(frozen=True, eq=False)
class Draws:
    """The parameters (chain, draw, ...), with the seed of all that is drawn from them later."""

    posterior: xr.Dataset
    seed: int
    source: Chains | Approximation

    @property
    def size(self) -> int:
        """The draws in all chains together."""
        return self.posterior.sizes["chain"] * self.posterior.sizes["draw"]

    @cached_property
    def thinned(self) -> dict[str, np.ndarray]:
        """The draws that paths are computed for."""
        return self.thin(SUMMARY_DRAWS)

    def thin(self, most: int) -> dict[str, np.ndarray]:
        """Return each parameter's draws, evenly thinned, with the chains end to end."""
        kept = np.linspace(0, self.size - 1, min(self.size, most)).round().astype(int)
        arrays = {str(name): x.to_numpy() for name, x in self.posterior.items()}
        return {name: x.reshape(self.size, *x.shape[2:])[kept] for name, x in arrays.items()}

    def mean(self, name: str) -> np.ndarray:
        """Return a parameter's mean over all the draws."""
        return self.posterior[name].to_numpy().mean(axis=(0, 1))

    def faults(self) -> list[str]:
        """Say what went wrong in getting the draws."""
        if isinstance(self.source, Chains):
            return sampling_faults(self.source.diagnostics)
        return [] if self.source.is_peak else ["The search for the mode did not converge. Use fit."]


def one_by_one(draws: Mapping[str, np.ndarray]) -> list[dict[str, np.ndarray]]:
    """Split parameters with D draws along their first axis into D sets."""
    return [dict(zip(draws, each, strict=True)) for each in zip(*draws.values(), strict=True)]
