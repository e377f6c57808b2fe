"""The peaks of a linear model's likelihood that EM reaches from dispersed starts."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import linalg

from bayesdfm.aliases import Named
from bayesdfm.errors import SpecificationError
from bayesdfm.models.linear.estimators.start import loading_steps, qml_start
from bayesdfm.models.linear.filtering import run
from bayesdfm.models.linear.structure import LinearStructure, mixable
from bayesdfm.primitives.statespace.linear import LinearParameters
from bayesdfm.primitives.statespace.parameters import rotated

CHOICES = ["check", "ignore", "highest"]
_RIVALS, _FEWEST_SERIES, _LARGEST_STATE = 3, 10, 20
_MARGIN = 10.0  # of log-likelihood: a peak that is lower by more holds next to no probability


class Peaks(NamedTuple):
    """The estimate that the posterior is built around, and others."""

    chosen: LinearParameters
    others: Sequence[LinearParameters] = ()
    gains: Sequence[float] = ()  # of their log-likelihoods over its

    def rivals(self, structure: LinearStructure) -> list[Named]:
        """Return those that are about as high, on the chosen one's axes."""
        found: list[Named] = []
        for other, gain in zip(self.others, self.gains, strict=True):
            if abs(gain) < _MARGIN:
                with suppress(np.linalg.LinAlgError):  # one of its factors has no loadings
                    found.append(structure.named(_aligned(structure, other, self.chosen)))
        return found

    def faults(self, structure: LinearStructure, visited: np.ndarray) -> list[str]:
        """Warn of a high peak that differs from each chain's mean loadings (chains, n, r)."""
        best, size = -np.inf, np.sqrt(np.nanmean(structure.values() ** 2, axis=0))[:, None]
        for other, gain in zip(self.others, self.gains, strict=True):
            if all(_differ(other.loadings / size, x) for x in visited / size):
                best = max(best, gain)
        if best >= _MARGIN and all(_differ(self.chosen.loadings / size, x) for x in visited / size):
            return [
                "The chains have left the peak that EM finds by default, and EM finds yet other "
                "factors from another start. The data do not settle this many: try another number."
            ]
        if best >= _MARGIN:
            return [
                f"From another start, EM finds other factors with a log-likelihood {best:,.0f} "
                "higher. These draws are of the peak that EM finds by default. A higher one often "
                "follows a few closely related series; to see it, pass peaks='highest'."
            ]
        return [
            "From another start, EM finds other factors that fit about as well. The data do not "
            "settle this many factors: try another number."
        ] * bool(best > -_MARGIN)


def search(structure: LinearStructure, usual: LinearParameters, choice: str) -> Peaks:
    """Add the estimates from other starts, where the panel is wide and the state small."""
    found, data, n = [usual], structure.data(), len(structure.panel.columns)
    if choice == "ignore" or n < _FEWEST_SERIES or data.size > _LARGEST_STATE:
        return Peaks(found[0])
    for variant in range(1, _RIVALS + 1):
        with suppress(SpecificationError, np.linalg.LinAlgError):
            found.append(qml_start(structure, variant))
    heights = np.array([run(data, x).loglikelihood for x in found])
    first = int(heights.argmax()) if choice == "highest" else 0
    chosen = found.pop(first)
    return Peaks(chosen, found, (np.delete(heights, first) - heights[first]).tolist())


def _aligned(
    structure: LinearStructure, rival: LinearParameters, to: LinearParameters
) -> LinearParameters:
    """Turn an estimate's factors toward another's, and keep their size."""
    weights, allowed = 1 / loading_steps(structure, to)[:, None], mixable(structure)
    own, target, basis = weights * rival.loadings, weights * to.loadings, np.zeros(allowed.shape)
    for block, _, _ in structure.spans():
        if allowed[block, block].all():
            (a, from_a), (b, from_b) = np.linalg.qr(own[:, block]), np.linalg.qr(target[:, block])
            basis[block, block] = np.linalg.solve(
                from_a, linalg.orthogonal_procrustes(a, b)[0] @ from_b
            )
        else:
            a, b = own[:, block], target[:, block]
            sizes = np.linalg.norm(b, axis=0) / np.linalg.norm(a, axis=0)
            basis[block, block] = np.diag(np.copysign(sizes, (a * b).sum(axis=0)))
    return rotated(rival, basis)


def _differ(a: np.ndarray, b: np.ndarray) -> bool:
    """Tell whether some combination of loadings `a` is over 45 degrees from any of `b`."""
    return bool(linalg.subspace_angles(a, b).max() > np.pi / 4)
