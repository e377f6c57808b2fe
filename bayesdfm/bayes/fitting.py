"""What the Bayesian linear models share: their options, and the ways to fit them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from bayesdfm import limits
from bayesdfm.data import mixed
from bayesdfm.data.adjustment import fit_adjustment
from bayesdfm.data.panel import as_frame
from bayesdfm.errors import (
    SpecificationError,
    check_between,
    check_choice,
    check_count,
    check_flag,
    settle_seed,
)
from bayesdfm.frequentist.structure import duplicate_faults
from bayesdfm.results.linear_posterior import LinearPosterior
from bayesdfm.results.linear_setup import LinearSetup
from bayesdfm.results.posterior import sampling_faults
from bayesdfm.results.posterior_setup import PosteriorSetup
from bayesdfm.sampling.options import Sampler
from bayesdfm.sampling.priors import UNRESTRICTED

if TYPE_CHECKING:
    import pymc as pm
    import xarray as xr

_VOLATILITY = {False: [], True: ["factors", "noise"], "factors": ["factors"], "noise": ["noise"]}


@dataclass(frozen=True, kw_only=True)
class LinearBayes:
    """The options are described in `BayesianDFM`."""

    lags: int = 1
    idiosyncratic: str = "white"
    aggregation: str | Mapping[Any, str] = "growth"
    stochastic_volatility: bool | str = False
    n_basis: int | None = None
    outlier_threshold: float | None = None
    priors: Mapping[str, Any] | None = None
    standardize: bool = True

    _result: ClassVar[type[LinearPosterior]] = LinearPosterior

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, Mapping):
                object.__setattr__(self, name, dict(value))
        check_count("lags", self.lags)
        check_choice("idiosyncratic", self.idiosyncratic, ["white", "ar1"])
        mixed.check_aggregation(self.aggregation)
        check_choice("stochastic_volatility", self.stochastic_volatility, list(_VOLATILITY))
        if self.n_basis is not None:
            check_count("n_basis", self.n_basis, 1)
        if self.outlier_threshold is not None:
            check_between("outlier_threshold", self.outlier_threshold)
        check_flag("standardize", self.standardize)

    def build(self, data: Any, *, quarterly: Any = None) -> pm.Model:
        """Return the plain PyMC model, to extend or sample. The arguments are those of `fit`."""
        return self._prepare(data, quarterly)[1]

    def fit(
        self,
        data: Any,
        *,
        quarterly: Any = None,
        draws: int = 1000,
        tune: int = 200,
        chains: int = 4,
        thin: int | None = None,
        cores: int | None = None,
        target_accept: float = 0.8,
        seed: int | np.random.Generator | None = None,
        progress: bool = True,
    ) -> LinearPosterior:
        """Sample the posterior with NUTS.

        Parameters
        ----------
        data : DataFrame, shape (T, n)
            Stationary series, with NaN for missing cells.
        quarterly : DataFrame, optional
            Quarterly series to go with monthly `data`. The fit spans the dates of both.
        draws, tune, chains : int
            Draws kept and draws spent on tuning, in each of the chains.
        thin : int, optional
            Iterations per draw kept. By default one, and more if 2,000 draws do not converge.
        cores : int, optional
            Chains run at once; by default as many as there are processors.
        target_accept : float
            Raise it toward one if draws diverge.
        seed : int or Generator, optional
            Fixes the draws and everything computed from them.
        progress : bool
            Show a progress bar.
        """
        sampler, seed = (
            Sampler(draws, tune, chains, cores, target_accept, progress, thin),
            settle_seed(seed),
        )
        sampler.check_size(2 * as_frame(data).shape[1])
        setup, model = self._prepare(data, quarterly)
        from bayesdfm.sampling import nuts as sampling

        samples, diagnostics = sampling.sample(model, sampler, seed, partial(self._relabel, setup))
        settings = {"seed": seed, "diagnostics": asdict(diagnostics)}
        result = self._result(setup.record.extended(settings, samples=samples))
        return result._reported(sampling_faults(diagnostics) + duplicate_faults(setup.record.panel))

    def fit_laplace(
        self,
        data: Any,
        *,
        quarterly: Any = None,
        draws: int = 1000,
        seed: int | np.random.Generator | None = None,
    ) -> LinearPosterior:
        """Draw from a normal approximation at the posterior's mode, in seconds.

        The result says that it is approximate. The arguments are those of `fit`.
        """
        check_count("draws", draws, 2)
        limits.check_draws(draws, 2 * as_frame(data).shape[1], "Lower draws.")
        seed = settle_seed(seed)
        setup, model = self._prepare(data, quarterly)
        from bayesdfm.sampling import nuts as sampling

        posterior, is_peak = sampling.laplace(model, draws, seed, screen=setup.varies)
        if self.priors:  # the default ones keep every draw stationary
            values = {str(name): x.to_numpy()[0] for name, x in posterior.items()}
            kept = [
                d for d in range(draws) if setup.is_stationary({k: x[d] for k, x in values.items()})
            ]
            if 2 * len(kept) < draws:
                raise SpecificationError("Most of the approximation is not stationary. Use fit.")
            posterior = posterior.isel(draw=kept).assign_coords(draw=range(len(kept)))
        settings = {"seed": seed, "is_peak": is_peak}
        result = self._result(
            setup.record.extended(settings, samples={"posterior": self._relabel(setup, posterior)})
        )
        faults = [] if is_peak else ["The search for the mode did not converge. Use fit."]
        if setup.varies:
            faults.append("The mode overstates drift and changes in volatility. Use fit.")
        return result._reported(faults + duplicate_faults(setup.record.panel))

    def prior_predictive(
        self,
        data: Any,
        *,
        quarterly: Any = None,
        draws: int = 100,
        seed: int | np.random.Generator | None = None,
    ) -> xr.DataTree:
        """Simulate panels from the priors, with the dates, gaps, means and scales of `data`.

        Returns
        -------
        DataTree
            ``y`` (chain, draw, time, series) in the group ``prior_predictive``, with the data in
            ``observed_data`` and the parameters in ``prior``.
        """
        check_count("draws", draws, 1)
        limits.check_draws(draws, as_frame(data).size, "Lower draws.")
        seed = settle_seed(seed)
        setup, model = self._prepare(data, quarterly)
        from bayesdfm.bayes.prior_draws import prior_predictive

        return prior_predictive(type(setup)(setup.record.extended({"seed": seed})), model, draws)

    def _prepare(self, data: Any, quarterly: Any) -> tuple[PosteriorSetup, pm.Model]:
        raise NotImplementedError

    def _adjusted(self, plain: LinearSetup, drifting: list[int]) -> PosteriorSetup:
        """Add the options that EM lacks to the setup that it would use."""
        periods = len(plain.record.panel.index)
        if self.n_basis is not None and self.n_basis >= periods:
            raise SpecificationError(f"n_basis must be below the {periods} periods of the data.")
        settings = {
            "periods": periods,
            "n_basis": self.n_basis or math.ceil(math.sqrt(periods)),
            "volatility": _VOLATILITY[self.stochastic_volatility],
            "drifting": drifting,
            "outlier_threshold": self.outlier_threshold,
        }
        setup = PosteriorSetup(plain.record.extended(settings))
        adjustment = fit_adjustment(setup.padded(), setup.rule(), self.standardize)
        return PosteriorSetup(setup.record.extended({}, adjustment._asdict()))

    def _relabel(self, setup: Any, posterior: xr.Dataset) -> xr.Dataset:
        """Drop the variables that are kept, with their restrictions, under another name."""
        return posterior.drop_vars(UNRESTRICTED, errors="ignore")
