"""Shares of variance by block of factors."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesdfm.core.results.intervals import Intervals
from bayesdfm.primitives.dynamics.var import companion, stationary_covariance
from bayesdfm.primitives.statespace.linear import LinearParameters

if TYPE_CHECKING:
    from collections.abc import Callable

    from bayesdfm.models.linear.structure import LinearStructure


def block_variances(structure: "LinearStructure", x: LinearParameters) -> np.ndarray:
    """Return the variance (n, blocks) that each gives the series."""
    r, span = structure.n_factors, x.loadings.shape[1]
    transition = companion(x.coefficients, max(span, x.coefficients.shape[1]))
    shock = np.pad(x.shock, (0, len(transition) - r))
    terms = x.loadings @ stationary_covariance(transition, shock)[:span, :span] * x.loadings
    firsts = [first for first, _, _ in structure.blocks]
    return np.add.reduceat(terms.reshape(len(terms), -1, r).sum(axis=1), firsts, axis=1)


def split(structure: "LinearStructure", common: np.ndarray, x: LinearParameters) -> np.ndarray:
    """Divide common shares (n,) among the sources as a model does, and add the noise's."""
    levels = np.array(structure.block_levels or _names(structure))
    parts = block_variances(structure, x) @ (levels[:, None] == pd.unique(levels)) + 1e-300
    return np.c_[common[:, None] * parts / parts.sum(axis=1, keepdims=True), 1 - common]


def share_intervals(structure: "LinearStructure", draws: "Callable[[], np.ndarray]") -> Intervals:
    """Label draws (D, n, sources + 1) of what `split` gives, and their means by block."""
    names = _names(structure)
    sources = [*dict.fromkeys(structure.block_levels or names), "idiosyncratic"]
    members = np.array(
        [structure.free_loadings[:, a:b].any(axis=1) for a, b, _ in structure.blocks]
    )
    some = ~members.all(axis=1)
    groups, members = ["all", *np.array(names)[some]], np.r_[[members.any(axis=0)], members[some]]
    averages = members / members.sum(axis=1, keepdims=True)
    return {
        "variance_decomposition": (
            lambda x: pd.DataFrame(x, structure.panel.columns, sources),
            lambda: [draws()],
        ),
        "group_variance_decomposition": (
            lambda x: pd.DataFrame(x, groups, sources),
            lambda: [averages @ draws()],
        ),
    }


def _names(structure: "LinearStructure") -> list[str]:
    """Name the blocks after their factors, as those were named after them."""
    if len(structure.blocks) == 1:
        return ["common"]
    own = [structure.factor_names[first:stop] for first, stop, _ in structure.blocks]
    stems = [{name.rpartition("_")[0] for name in x} - {""} for x in own]
    return [
        stem.pop() if len(x) > 1 == len(stem) else " + ".join(x)
        for x, stem in zip(own, stems, strict=True)
    ]
