"""The one road from a panel to a posterior, for every Bayesian model."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import xarray as xr

from bayesdfm import check, limits
from bayesdfm.aliases import Seed
from bayesdfm.core.draws import Approximation, Draws
from bayesdfm.core.results.base import reported
from bayesdfm.core.results.posterior import Posterior, Sampled
from bayesdfm.core.structure import Structure
from bayesdfm.data.panel import Panel
from bayesdfm.sampling.options import Graph, Sampler

_Structure = TypeVar("_Structure", bound=Structure, covariant=True)
_Result = TypeVar("_Result", bound=Posterior, covariant=True)


@dataclass(frozen=True)
class Prepared(Generic[_Structure, _Result]):
    """A model on one panel, ready to be sampled."""

    structure: _Structure
    graph: Graph
    engine: Callable[..., Sampled]  # from the structure and the draws
    result: Callable[[Sampled], _Result]
    faults: Callable[[Any], list[str]]  # of that result, besides the sampler's
    relabel: Callable[[xr.Dataset], xr.Dataset] = lambda draws: draws  # before they are judged

    def finish(self, draws: Draws, *faults: str) -> _Result:
        """Return the result, having warned about it."""
        result = self.result(self.engine(self.structure, draws))
        return reported(result, [*draws.faults(), *faults, *self.faults(result)])


def sample(
    prepare: Callable[[Panel], Prepared[Structure, _Result]],
    panel: Panel,
    sampler: Sampler,
    seed: Seed,
) -> _Result:
    """Run NUTS, if its draws will fit in memory."""
    seed = check.seed(seed)
    sampler.check_size(2 * len(panel.columns))
    prepared = prepare(panel)
    from bayesdfm.sampling import nuts

    return prepared.finish(nuts.sample(prepared.graph, sampler, seed, prepared.relabel))


def laplace(
    prepare: Callable[[Panel], Prepared[Structure, _Result]],
    panel: Panel,
    draws: int,
    seed: Seed,
    keep: Callable[[Any, xr.Dataset], xr.Dataset] | None = None,
) -> _Result:
    """Draw from the normal approximation at the mode. `keep` takes the structure and the draws."""
    check.count("draws", draws, 2)
    seed = check.seed(seed)
    limits.check_draws(draws, 2 * len(panel.columns), "Lower draws.")
    prepared = prepare(panel)
    from bayesdfm.sampling import nuts

    structure = prepared.structure
    posterior, is_peak = nuts.laplace(prepared.graph, draws, seed, screen=structure.varies)
    if keep is not None:
        posterior = keep(structure, posterior)
    rough = ["The mode overstates drift and changes in volatility. Use fit."] * structure.varies
    return prepared.finish(Draws(prepared.relabel(posterior), seed, Approximation(is_peak)), *rough)
