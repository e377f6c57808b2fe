"""The one road from a panel to a posterior, for every Bayesian model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import xarray as xr

from bayesdfm import check, limits
from bayesdfm.aliases import Named, Seed
from bayesdfm.core.draws import Approximation, Draws
from bayesdfm.core.progress import reporting
from bayesdfm.core.results.base import reported
from bayesdfm.core.results.intervals import Sampled
from bayesdfm.core.results.posterior import Posterior
from bayesdfm.core.structure import Structure
from bayesdfm.data.panel import Panel
from bayesdfm.internals.ahead import compile_ahead, compile_now
from bayesdfm.primitives.tape import tape_density
from bayesdfm.primitives.whitening import keep_draw, orbit, whitened_density
from bayesdfm.sampling.options import Graph, Sampler

_Structure = TypeVar("_Structure", bound=Structure, covariant=True)
_Result = TypeVar("_Result", bound=Posterior, covariant=True)
_MOST_THIN, _MOST_COSTLY = 24, 4
_THIN_BUDGET = 400_000  # for thinning times the panel's cells


@dataclass(frozen=True)
class Prepared(Generic[_Structure, _Result]):
    """A model on one panel, ready to be sampled."""

    structure: _Structure
    graph: Graph
    engine: Callable[..., Sampled]  # from the structure and the draws
    result: Callable[[Sampled], _Result]
    faults: Callable[[Any], list[str]]  # of that result, besides the sampler's
    relabel: Callable[[xr.Dataset], xr.Dataset] = lambda draws: draws  # before they are judged
    rivals: Sequence[Named] = ()  # other estimates, for some chains to start from
    costly: bool = False  # whether its gradient takes milliseconds
    funnelled: bool = False  # whether it has scales that NUTS follows better than a split sampler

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
    compile_ahead(tape_density, whitened_density, keep_draw, orbit)
    with reporting(sampler.progress) as line:
        line.say("Building the model")
        x = prepare(panel)
        from bayesdfm.sampling import nuts

        longest = min(_MOST_COSTLY if x.costly else _MOST_THIN, _THIN_BUDGET // panel.values.size)
        if x.funnelled:
            sampler = replace(sampler, method="nuts")
        draws = nuts.sample(x.graph, sampler, seed, x.relabel, x.rivals, longest, line, x.costly)
        compile_now(whitened_density, keep_draw, orbit)  # the next fit may take the other sampler
    return x.finish(draws)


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
    compile_ahead(tape_density)
    prepared = prepare(panel)
    from bayesdfm.sampling.laplace import laplace as approximate

    structure = prepared.structure
    posterior, is_peak = approximate(prepared.graph, draws, seed, screen=structure.varies)
    if keep is not None:
        posterior = keep(structure, posterior)
    rough = ["The mode overstates drift and changes in volatility. Use fit."] * structure.has_walks
    return prepared.finish(Draws(prepared.relabel(posterior), seed, Approximation(is_peak)), *rough)
