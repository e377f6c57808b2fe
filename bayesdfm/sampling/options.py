"""The sampler's settings, checked before anything is compiled."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

from bayesdfm import check, limits
from bayesdfm.internals.ahead import cores

# Begins the name of a variable that is kept, with its restrictions, under the rest of that name.
UNRESTRICTED = "unrestricted_"


if TYPE_CHECKING:
    import pymc

Graph: TypeAlias = "pymc.Model"  # for annotations, where PyMC must not be imported yet


@dataclass(frozen=True)
class Sampler:
    """Arguments of `fit` that every Bayesian model shares."""

    draws: int
    tune: int
    chains: int
    cores: int | None
    target_accept: float
    progress: bool
    thin: int | None
    method: str = "auto"

    def __post_init__(self) -> None:
        check.count("draws", self.draws, 4)
        check.count("tune", self.tune, 10)
        check.count("chains", self.chains, 1)
        for name in ("cores", "thin"):
            if getattr(self, name) is not None:
                check.count(name, getattr(self, name), 1)
        check.between("target_accept", self.target_accept, 0, 1)
        check.choice("sampler", self.method, ["auto", "nuts"])
        check.flag("progress", self.progress)

    def check_size(self, parameters: int) -> None:
        """Refuse a run whose draws of so many parameters would not fit in memory."""
        limits.check_draws(self.chains * self.draws * (self.thin or 1), parameters)
        # The sampler keeps its tuning steps too, each with some twenty statistics.
        steps = self.workers() * (self.tune * min(self.thin or 1, 3) + self.draws)
        limits.check_draws(steps, parameters + 20, "Lower tune or draws.")

    def workers(self) -> int:
        """Return how many chains run at once."""
        return min(self.chains, self.cores or cores())
