"""The two switching models, and the filter of each."""

from collections.abc import Sequence

from bayesdfm.aliases import Named
from bayesdfm.models.switching.cycle import structure as cycle
from bayesdfm.models.switching.cycle.filtering import CycleFilter
from bayesdfm.models.switching.textbook import structure as textbook
from bayesdfm.models.switching.textbook.filtering import Filter
from bayesdfm.models.switching.wide.filtering import WideFilter
from bayesdfm.models.switching.wide.structure import WideStructure

Estimated = cycle.CycleStructure | textbook.SwitchingStructure  # those with a likelihood
AnyStructure = WideStructure | cycle.CycleStructure | textbook.SwitchingStructure
AnyFilter = WideFilter | CycleFilter | Filter
FREE_NAMES = tuple(textbook.FREE_DIMS | cycle.FREE_DIMS)


def filter_at(structure: AnyStructure, sets: Sequence[Named], seed: int) -> AnyFilter:
    """Return the model's filter at sets of its public parameters."""
    if isinstance(structure, WideStructure):
        return WideFilter(structure, [structure.parameters(x) for x in sets], seed)
    if isinstance(structure, cycle.CycleStructure):
        return CycleFilter(structure, [structure.parameters(x) for x in sets], seed)
    return Filter(structure, [structure.parameters(x) for x in sets], seed)
