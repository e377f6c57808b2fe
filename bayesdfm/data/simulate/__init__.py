"""Panels with known truth. Each function takes a `seed`, and returns a `Simulation`."""

from bayesdfm.data.simulate.processes import drifting, forni, hierarchical, switching
from bayesdfm.data.simulate.small_samples import braumann

__all__ = ["braumann", "drifting", "forni", "hierarchical", "switching"]
