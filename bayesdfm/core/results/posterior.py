"""What every Bayesian result has."""

from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from bayesdfm import check
from bayesdfm.core.diagnosis import Diagnostics
from bayesdfm.core.draws import Chains, Draws
from bayesdfm.core.protocols import State
from bayesdfm.core.results import exporting
from bayesdfm.core.results.inference_data import for_arviz
from bayesdfm.core.results.intervals import Intervals, Sampled, sampled_intervals
from bayesdfm.core.results.statespace import StateSpaceResult
from bayesdfm.data.panel import Panel
from bayesdfm.errors import as_text


class Posterior(StateSpaceResult):
    """A result whose estimates are posterior means, and whose intervals are equal-tailed."""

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

    def to_arviz(self, *, draws: int | None = None) -> xr.DataTree:
        """Return the draws with all that follows from them, by ``chain`` and ``draw``.

        Parameters
        ----------
        draws : int, optional
            Thin each chain to at most so many.

        Returns
        -------
        DataTree
            ``posterior`` has the parameters, a path of ``factors`` for each draw, and any
            ``regimes``. ``log_likelihood`` has `log_densities` as ``y``, and
            ``posterior_predictive`` new panels, for as many draws as fit in 160 MB. Then come
            ``observed_data`` and ``sample_stats``. ``time`` is each period's first moment.
        """
        if draws is not None:
            check.count("draws", draws, 1)

        def fit_at(some: Draws) -> Posterior:
            return type(self)(replace(cast(Any, self._state), draws=some))

        return for_arviz(exporting.groups_of(self._state.draws, self._panel, fit_at, draws))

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
        return self._state.draws.converged

    def _intervals(self) -> Intervals:
        return super()._intervals() | sampled_intervals(self._state)

    def _shares(self) -> np.ndarray:
        return self._state.share_draws().mean(axis=0)

    def _renamed(self, names: list[str]) -> State:
        """The labels of the draws follow."""
        new, old = cast(Any, super()._renamed(names)), cast(Any, self._structure).coords()
        posterior, labels = new.draws.posterior, new.structure.coords().items()
        changed = {k: x for k, x in labels if k in posterior.dims and list(x) != list(old[k])}
        return replace(new, draws=replace(new.draws, posterior=posterior.assign_coords(changed)))

    def _facts(self) -> dict[str, object]:
        facts = super()._facts() | {"converged": self.converged, "approximate": self.approximate}
        return facts if self.approximate else facts | vars(self.diagnostics)

    def _outcome(self) -> list[str]:
        state = "Converged" if self.converged else "NOT converged"
        detail = "APPROXIMATE, normal at the mode" if self.approximate else self.diagnostics
        return [f"{state}: {detail}"]


def predictive_tree(
    panel: Panel, kind: str, panels: np.ndarray, parameters: xr.Dataset
) -> xr.DataTree:
    """Label (D, T, n) panels as ``y``; `kind` is "prior" or "posterior"."""
    coords = {"time": panel.times().to_numpy(), "series": list(map(as_text, panel.columns))}
    simulated = xr.Dataset({"y": (("chain", "draw", *coords), panels[None])}, coords)
    count = {"chain": [0], "draw": range(len(panels))}
    groups = {
        kind: parameters.assign_coords(count),
        f"{kind}_predictive": simulated.assign_coords(count),
        "observed_data": xr.Dataset({"y": (tuple(coords), panel.values.copy())}, coords),
    }
    return for_arviz(groups)
