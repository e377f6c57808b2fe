"""The structure of the business-cycle model, and its equations."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType

import numpy as np
from scipy import sparse

from bayesdfm.aliases import Name, Named
from bayesdfm.errors import as_text
from bayesdfm.models.adjusting.tail import BOUND
from bayesdfm.models.switching.cycle.calibration import Calibration
from bayesdfm.models.switching.cycle.chain import DEPTHS, States, states
from bayesdfm.models.switching.structure import RegimeStructure
from bayesdfm.primitives.regimes.cycle import VIOLENCE, CycleData, CycleParameters
from bayesdfm.primitives.regimes.cycle_paths import Memory, regressors
from bayesdfm.primitives.statespace.windows import as_matrix

_DECAY = 0.6  # per month, of the weights in a series' recent average

FREE_DIMS: dict[str, tuple[str, ...]] = {
    "regime_gap": ("lower_regime",),
    "expansion_mean": (),
    "loadings": ("series", "factor"),
    "shared_noise": ("series",),
    "noise_sd": ("series",),
    "noise_pacf": ("series", "noise_lag"),
    "inertia": ("series",),
    "reversal": (),
    "pass_through": ("quarterly_series",),
    "stay": ("regime",),
    "covariate_effect": ("regime", "covariate"),
    "leading_effect": ("indicator",),
    "trend_years": (),
    "trend_share": (),
}


@dataclass(frozen=True, eq=False, kw_only=True)
class CycleStructure(RegimeStructure):
    """One factor and two regimes, with an exact likelihood."""

    calibration: Calibration
    passes_through: bool = True  # whether slower series follow the faster ones' own moves too

    @cached_property
    def states(self) -> States:
        """The chain behind the regimes."""
        return states(self.panel.per_year, self.adjustment.tail.fat_tails)

    def memory(self, periods: int) -> Memory:
        """Say how the regressors are made, over so many periods."""
        known, panel = vars(self).setdefault("_memory", {}), self.panel
        if periods not in known:
            blocks = [sparse.csr_array((periods, periods))] * len(panel.columns)
            for i in panel.indirect:
                weights = as_matrix(panel.sums_over(periods).get(i, [1.0]), periods)
                blocks[i] = weights[:, -periods:] / panel.totals[i]
            x, decay = sparse.vstack(blocks, format="csr"), _DECAY ** (12 / panel.per_year)
            places = x.indptr.astype(np.int64), x.indices.astype(np.int64)
            known[periods] = Memory(BOUND, decay, self.calibration.falls, *places, x.data)
        return known[periods]

    @cached_property
    def monthly(self) -> np.ndarray:
        """One for each series (n,) at the panel's own frequency, and zero for the slower."""
        return 1.0 - np.isin(range(len(self.mean)), self.panel.indirect)

    @property
    def upward(self) -> np.ndarray:
        """Weights (n,) whose sum is negative in a collapse, and positive in a rebound."""
        return self.calibration.cyclical * self.monthly

    def data(self, horizon: int = 0) -> CycleData:
        """Return the likelihood's data, followed by `horizon` blank rows."""
        return self.arranged(self.values(horizon))

    def arranged(self, given: np.ndarray) -> CycleData:
        """Arrange (T, n) scaled values for this model."""
        regimes = self.states.regimes
        values, seen = np.nan_to_num(given).T.copy(), (1.0 - np.isnan(given)).T.copy()
        tilt = np.ones((len(regimes), len(given)))
        sides = 2 * regimes[len(DEPTHS) :, None] - 1
        tilt[len(DEPTHS) :] = 1 + sides * np.sign(self.upward @ values)
        tilt[len(DEPTHS) :] *= VIOLENCE ** -seen.sum(axis=0)
        return CycleData(
            values, seen, *regressors(self.memory(len(given)), values, seen), 1 - self.monthly,
            *self.adjustment.moving_mean.data(self.panel, given), tilt, regimes,
            np.array(self.covariates.held(len(given)), order="C"), self.adjustment.tail.df,
        )  # fmt: skip

    def coords(self) -> dict[str, Sequence[Name]]:
        slower = [as_text(self.panel.columns[i]) for i in self.panel.indirect]
        return super().coords() | {"quarterly_series": slower}

    def free_dims(self) -> dict[str, tuple[str, ...]]:
        absent = {
            "shared_noise": self.monthly.sum() < 2,
            "noise_pacf": not self.noise_order,
            "inertia": not self.noise_order,
            "reversal": not self.noise_order or self.monthly.sum() < 2,
            "pass_through": not self.panel.indirect or not self.passes_through,
            "covariate_effect": not self.covariates.names,
            "leading_effect": not self.covariates.leading,
            "trend_years": not self.adjustment.moving_mean,
            "trend_share": not self.adjustment.moving_mean,
        }
        return {name: dims for name, dims in FREE_DIMS.items() if not absent.get(name)}

    def parameters(self, free: Named, xp: ModuleType = np) -> CycleParameters:
        """Turn estimated parameters into the likelihood's; `xp` is NumPy or pytensor.tensor."""
        n, chain, monthly = len(self.monthly), self.states, self.monthly[:, None]
        # Sums with constant matrices keep the symbolic graph small.
        first, second = np.eye(2)[:, None] * monthly
        last, recent, index = np.eye(3)[:, None] * monthly
        slopes = -free.get("reversal", 0.0) * index
        if self.noise_order:
            slopes = (
                slopes + free["noise_pacf"][:, 0, None] * last + free["inertia"][:, None] * recent
            )
        if self.panel.indirect and self.passes_through:
            places = np.eye(n)[:, self.panel.indirect, None] * np.eye(3)[0]
            slopes = slopes + (places * free["pass_through"][:, None]).sum(axis=1)
        shared = free.get("shared_noise", np.zeros(n)) * self.monthly
        own = free["noise_sd"] / xp.sqrt(1 + shared * shared)
        stay, regime = free["stay"], np.eye(2)[chain.regimes]
        effect = np.zeros((len(regime), 0))
        if self.covariates.names:
            effect = (regime[..., None] * free["covariate_effect"]).sum(axis=1)
        if self.covariates.leading:  # on the odds of staying in expansion alone
            lead = free["leading_effect"]
            effect = xp.concatenate([effect, regime[:, 1:] * lead], axis=1)
            # Odds that vary raise the mean chance of leaving, which `stay` is to keep.
            stay = 1 - (1 - stay) * xp.exp(-np.array([0, 0.5]) * (lead * lead).sum())
        leave_other = ((1 - regime) * (1 - stay)).sum(axis=1)
        return CycleParameters(
            loadings=free["loadings"][:, 0] * self.panel.totals,
            shocks=free["loadings"][:, 0, None] * first + (shared * own)[:, None] * second,
            variance=own * own,
            slopes=slopes,
            levels=free["expansion_mean"] - free["regime_gap"][0] * DEPTHS,
            follows=1 - (1 - free.get("trend_share", 1.0)) * np.sign(DEPTHS),
            gain=self.adjustment.moving_mean.gain(self.panel, free),
            transition=chain.leaving + (regime * stay).sum(axis=1)[:, None] * chain.staying,
            initial=chain.shares * leave_other / (2 - stay.sum()),
            effect=effect,
        )
