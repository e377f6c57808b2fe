"""Run chains of NUTS side by side, each from a point of its own."""

import time
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayesdfm.core.progress import Line
from bayesdfm.internals.jit import address_of
from bayesdfm.internals.nutpie_hooks import Chain, Functions
from bayesdfm.internals.packing import pack, unpack
from bayesdfm.primitives.whitening import Whitened, halved, keep_draw, whitened_density
from bayesdfm.sampling.density import Density
from bayesdfm.sampling.mode import Normal
from bayesdfm.sampling.options import Sampler

ORBITS = 0  # in place of a depth, asks for the sampler of `orbits`


class Plan(NamedTuple):
    """How to run the chains."""

    normal: Normal  # the coordinates
    depth: int  # the limit on NUTS's trees; or `ORBITS`
    sampler: Sampler
    label: str  # on the progress bar


class Run(NamedTuple):
    """Evenly spaced draws."""

    points: np.ndarray  # (chains, draws, d) unconstrained
    statistics: dict[str, np.ndarray]  # each (chains, draws)

    def every(self, step: int) -> "Run":
        """Keep the last of each so many draws."""
        kept = slice(step - 1, None, step)
        return Run(self.points[:, kept], {k: x[:, kept] for k, x in self.statistics.items()})

    def then(self, later: "Run") -> "Run":
        """Join on the draws that followed."""
        both = {k: np.hstack([x, later.statistics[k]]) for k, x in self.statistics.items()}
        return Run(np.concatenate([self.points, later.points], axis=1), both)

    def sample_stats(self) -> xr.Dataset:
        """Return the statistics as ArviZ has them."""
        coords = dict(zip(("chain", "draw"), map(np.arange, self.points.shape), strict=False))
        return xr.Dataset(
            {k: (tuple(coords), x.copy()) for k, x in self.statistics.items()}, coords
        )


def rounded(normal: Normal) -> Normal:
    """Return the coordinates in the precision that chains use."""
    return normal._replace(root=normal.root.astype(np.float32).astype(float))


def whitened(density: Density, normal: Normal) -> Whitened:
    """Return what one chain needs to evaluate the density in those coordinates."""
    address, counter = address_of(density.function), np.zeros(1, dtype=np.int64)
    own = density.packed.copy(), normal.centre, normal.scale
    return Whitened(address, *own, halved(normal.root), counter)


def run_chains(
    density: Density,
    plan: Plan,
    starts: Sequence[np.ndarray],
    seeds: np.random.SeedSequence,
    steps: Sequence[int],
    line: Line,
) -> list[Run]:
    """Run ``plan.sampler.draws`` iterations from each start; thin them by each of the `steps`."""
    normal, sampler = rounded(plan.normal), plan.sampler
    words = pack(whitened(density, normal))
    entries = address_of(whitened_density, from_c=True), address_of(keep_draw, from_c=True)
    waiting = list(enumerate(zip(starts, seeds.generate_state(len(starts)).tolist(), strict=True)))
    running: dict[int, tuple[Chain, np.ndarray]] = {}
    done: dict[int, list[Run]] = {}
    length, began = sampler.tune + sampler.draws, time.monotonic()
    try:
        while len(done) < len(starts):
            while waiting and len(running) < sampler.workers():
                (k, (start, seed)), own = waiting.pop(0), words.copy()
                chain = Chain(
                    Functions(*entries, own), normal.coordinates(start), seed=seed,
                    draws=sampler.draws, tune=sampler.tune, maxdepth=plan.depth,
                    target_accept=sampler.target_accept,
                )  # fmt: skip
                running[k] = chain, unpack(own, Whitened).draws
            for k, (chain, _) in list(running.items()):
                if (found := chain.result(0.02 / len(running))) is None:
                    continue
                (z, statistics), _ = found, running.pop(k)
                whole = Run(z[None], {name: x[None] for name, x in statistics.items()})
                thinned = (whole.every(step) for step in steps)
                done[k] = [x._replace(points=normal.points(x.points)) for x in thinned]
            made = len(done) * length + sum(int(count[0]) for _, count in running.values())
            line.bar(plan.label, made / (len(starts) * length), time.monotonic() - began)
    finally:
        for chain, _ in running.values():
            with suppress(RuntimeError, ValueError):  # one that has failed cannot be stopped
                chain.cancel()
    return [side_by_side(x) for x in zip(*(done[k] for k in sorted(done)), strict=True)]


def side_by_side(runs: Sequence[Run]) -> Run:
    """Join the runs of single chains."""
    statistics = {k: np.vstack([x.statistics[k] for x in runs]) for k in runs[0].statistics}
    return Run(np.concatenate([x.points for x in runs]), statistics)
