"""The one road from a panel to a posterior, for every Bayesian model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import xarray as xr

from bayesdfm.aliases import Seed
from bayesdfm.core.draws import Draws
from bayesdfm.core.results.base import reported
from bayesdfm.core.results.posterior import Posterior
from bayesdfm.core.structure import Structure
from bayesdfm.data.panel import Panel
from bayesdfm.errors import settle_seed
from bayesdfm.sampling.options import Sampler

if TYPE_CHECKING:
    import pymc as pm

_Structure = TypeVar("_Structure", bound=Structure, covariant=True)
_Result = TypeVar("_Result", bound=Posterior, covariant=True)


@dataclass(frozen=True)
class Prepared(Generic[_Structure, _Result]):
    """A model on one panel, ready to be sampled."""

    structure: _Structure
    graph: pm.Model
    result: Callable[[Draws], _Result]
    faults: Callable[[Any], list[str]]  # of that result, besides the sampler's
    relabel: Callable[[xr.Dataset], xr.Dataset] = lambda draws: draws  # before they are judged

    def finish(self, draws: Draws, *faults: str) -> _Result:
        """Return the result, having warned about it."""
        result = self.result(draws)
        return reported(result, [*draws.faults(), *faults, *self.faults(result)])


def sample(
    prepare: Callable[[Panel], Prepared[Structure, _Result]],
    panel: Panel,
    sampler: Sampler,
    seed: Seed,
) -> _Result:
    """Run NUTS, if its draws will fit in memory."""
    seed = settle_seed(seed)
    sampler.check_size(2 * len(panel.columns))
    prepared = prepare(panel)
    from bayesdfm.sampling import nuts

    return prepared.finish(nuts.sample(prepared.graph, sampler, seed, prepared.relabel))
