"""What every Bayesian result has."""

from collections.abc import Callable, Iterable
from functools import cached_property, partial
from typing import Protocol

import numpy as np
import pandas as pd
import xarray as xr

from bayesdfm import check
from bayesdfm.aliases import Labelled
from bayesdfm.core.diagnosis import Diagnostics
from bayesdfm.core.draws import Chains, Draws
from bayesdfm.core.prediction.forecast import tails
from bayesdfm.core.protocols import Engine
from bayesdfm.core.results.inference_data import for_arviz
from bayesdfm.core.results.statespace import StateSpaceResult
from bayesdfm.data.panel import Panel

Pieces = Iterable[np.ndarray]  # of draws: those run along the first axis, and pieces along the last
# For each attribute that has an interval: how to label it, and how to draw it.
Intervals = dict[str, tuple[Callable[[np.ndarray], Labelled], Callable[[], Pieces]]]


class Sampled(Engine, Protocol):
    """An engine that averages over draws of its parameters."""

    @property
    def draws(self) -> Draws:
        """The parameters."""

    def factor_draws(self) -> np.ndarray:
        """Return joint paths (D, T, r)."""

    def loading_draws(self) -> np.ndarray:
        """Return the shape (D, n, r)."""

    def share_draws(self) -> np.ndarray:
        """Return the shares (D, n) of variance that are common."""

    def common_draws(self) -> Pieces:
        """Give the common component (D, T, some series), in the input's units."""


class Posterior(StateSpaceResult):
    """A result whose estimates are posterior means."""

    _state: Sampled

    @cached_property
    def idata(self) -> xr.DataTree:
        """The parameter draws and sampler statistics, for ArviZ and PyMC.

        It keeps what is added to it, which neither changes the fit nor is saved with it.
        """
        draws = self._state.draws
        groups = {"posterior": draws.posterior}
        if isinstance(draws.source, Chains):
            groups["sample_stats"] = draws.source.sample_stats
        return for_arviz({name: x.copy(deep=True) for name, x in groups.items()})

    @property
    def diagnostics(self) -> Diagnostics:
        """The worst R-hat and effective sample size, and the number of divergences."""
        return self._state.draws.chains.diagnostics

    @property
    def modes(self) -> pd.DataFrame:
        """A row for each place where chains have settled, the highest first; one if they agree.

        It has the ``chains`` and their mean ``log_density``, up to a constant.
        """
        return pd.DataFrame(self._state.draws.modes).rename_axis("mode")

    @property
    def approximate(self) -> bool:
        """Whether the draws are from a normal approximation, and not from the posterior itself."""
        return not isinstance(self._state.draws.source, Chains)

    @property
    def converged(self) -> bool:
        """Whether R-hat is at most 1.02, ESS at least 400, and under 0.5% of draws diverged.

        For an approximate fit, whether the mode was found.
        """
        return not self._state.draws.faults()

    def interval(self, name: str, prob: float = 0.9) -> tuple[Labelled, Labelled]:
        """Return the lower and upper ends of an attribute's equal-tailed posterior interval.

        Parameters
        ----------
        name : str
            ``"factors"``, ``"loadings"``, ``"common_component"``, ``"idiosyncratic"``,
            ``"variance_explained"``, or another that the result's class lists.
        prob : float
            The probability inside the interval.
        """
        intervals = self._intervals()
        check.choice("name", name, [*intervals, "idiosyncratic"])
        label, draws = intervals["common_component" if name == "idiosyncratic" else name]
        levels = tails(prob)
        ends = np.concatenate([np.quantile(x, levels, axis=0) for x in draws()], axis=-1)
        lower, upper = self._panel.values - ends[::-1] if name == "idiosyncratic" else ends
        return label(lower), label(upper)

    def _intervals(self) -> Intervals:
        state, structure = self._state, self._structure
        shares = partial(structure.by_series, "variance_explained")
        return {
            "factors": (structure.by_factor, lambda: [state.factor_draws()]),
            "loadings": (structure.by_loading, lambda: [state.loading_draws()]),
            "common_component": (self._as_common, state.common_draws),
            "variance_explained": (shares, lambda: [state.share_draws()]),
        }

    def _shares(self) -> np.ndarray:
        return self._state.share_draws().mean(axis=0)

    def _outcome(self) -> list[str]:
        state = "Converged" if self.converged else "NOT converged"
        detail = "APPROXIMATE, normal at the mode" if self.approximate else self.diagnostics
        return [f"{state}: {detail}"]


def predictive_tree(
    panel: Panel, kind: str, panels: np.ndarray, parameters: xr.Dataset
) -> xr.DataTree:
    """Label (D, T, n) panels as ``y``; `kind` is "prior" or "posterior"."""
    coords = {"time": panel.times().to_numpy(), "series": [str(name) for name in panel.columns]}
    simulated = xr.Dataset({"y": (("chain", "draw", *coords), panels[None])}, coords)
    count = {"chain": [0], "draw": range(len(panels))}
    groups = {
        kind: parameters.assign_coords(count),
        f"{kind}_predictive": simulated.assign_coords(count),
        "observed_data": xr.Dataset({"y": (tuple(coords), panel.values.copy())}, coords),
    }
    return for_arviz(groups)


def mean_of(pieces: Pieces) -> np.ndarray:
    """Return the mean of draws that come in pieces."""
    return np.concatenate([x.mean(axis=0) for x in pieces], axis=-1)
