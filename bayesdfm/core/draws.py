"""Draws of a model's parameters, and how far to trust them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayesdfm.core.diagnosis import Diagnostics, separate_chains, shortfalls, worst_parameters
from bayesdfm.core.saving.fields import saved_as
from bayesdfm.errors import Absent

SUMMARY_DRAWS = 1000  # paths are computed for at most this many evenly spaced draws


@dataclass(frozen=True, eq=False)
class Chains:
    """How NUTS went."""

    sample_stats: xr.Dataset
    diagnostics: Diagnostics = saved_as(nested=True)


class Mode(NamedTuple):
    """Chains that agree with each other."""

    chains: list[int]
    log_density: float  # their mean, up to a constant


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

    def labelled(self, some: Mapping[str, np.ndarray]) -> xr.Dataset:
        """Return what `thin` gave as one chain."""
        variables = {name: (self.posterior[name].dims, x[None]) for name, x in some.items()}
        return xr.Dataset(variables, self.posterior.drop_vars(["chain", "draw"]).coords)

    def mean(self, name: str) -> np.ndarray:
        """Return a parameter's mean over all the draws."""
        return self.posterior[name].to_numpy().mean(axis=(0, 1))

    @property
    def chains(self) -> Chains:
        """How NUTS went, if it was used."""
        if not isinstance(self.source, Chains):
            raise Absent("An approximate fit has no chains to diagnose.")
        return self.source

    @cached_property
    def modes(self) -> list[Mode]:
        """The places where chains have settled, from the highest down."""
        density = self.chains.sample_stats["lp"].to_numpy()
        groups = [list(range(len(density)))]
        if self.chains.diagnostics.max_rhat > 1.05:
            groups = separate_chains(self.posterior)
        found = (Mode(chains, float(density[chains].mean())) for chains in groups)
        return sorted(found, key=lambda mode: -mode.log_density)

    @property
    def converged(self) -> bool:
        """Whether they have no `faults`."""
        if not isinstance(self.source, Chains):
            return bool(self.source.is_peak)
        return not shortfalls(self.source.diagnostics)

    def faults(self) -> list[str]:
        """Say what went wrong in getting the draws."""
        if not isinstance(self.source, Chains):
            lost = not self.source.is_peak
            return ["The search for the mode did not converge. Use fit."] * lost
        if self.converged:
            return []
        worst = worst_parameters(self.posterior)
        if len(self.modes) < 2:
            first, *rest = (" ".join(x) for x in shortfalls(self.source.diagnostics).items())
            return [first + worst, *rest]
        places = "; ".join(f"{x.log_density:,.1f} in chains {x.chains}" for x in self.modes)
        return [
            f"The chains disagree: they sit in {len(self.modes)} different modes, so more draws "
            f"will not help. The mean log density is {places}. Try fewer factors, other series or "
            f"tighter priors.{worst.partition(' If a longer')[0]}"
        ]


def one_by_one(draws: Mapping[str, np.ndarray]) -> list[dict[str, np.ndarray]]:
    """Split parameters with D draws along their first axis into D sets."""
    return [dict(zip(draws, each, strict=True)) for each in zip(*draws.values(), strict=True)]
