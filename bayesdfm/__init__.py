"""Bayesian and quasi-maximum-likelihood dynamic factor models.

The names listed in ``__all__`` are the public interface. The subpackages are not.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bayesdfm.analysis.backtest.backtesting import backtest
    from bayesdfm.analysis.breaks.constancy import constancy_test
    from bayesdfm.analysis.breaks.discrete import break_date, break_test, series_break_tests
    from bayesdfm.analysis.comparison.factors import compare
    from bayesdfm.analysis.comparison.monte_carlo import monte_carlo
    from bayesdfm.analysis.comparison.ranking import rank_models
    from bayesdfm.analysis.finance.covariances import idiosyncratic_network, minimum_variance, poet
    from bayesdfm.analysis.finance.garch import factor_garch
    from bayesdfm.analysis.spectra.densities import check_spectrum, spectrum
    from bayesdfm.analysis.structural.impulses import impulse_responses
    from bayesdfm.bayes.hierarchical import HierarchicalDFM
    from bayesdfm.bayes.linear import BayesianDFM
    from bayesdfm.bayes.marginal import marginal_loglikelihood
    from bayesdfm.bayes.switching import MarkovSwitchingDFM
    from bayesdfm.bayes.time_varying import TimeVaryingDFM
    from bayesdfm.data import datasets, simulate
    from bayesdfm.data.files.readers import read_fred, read_panel
    from bayesdfm.data.transforms import remove_outliers, transform, untransform
    from bayesdfm.errors import DataError, DataWarning, FitWarning, SpecificationError
    from bayesdfm.frequentist.diffusion import DiffusionIndex, ThreePassFilter
    from bayesdfm.frequentist.distributed_lag import DistributedLagDFM
    from bayesdfm.frequentist.dynamic_pca import DynamicPCA, GeneralizedPCA, OneSidedGDFM
    from bayesdfm.frequentist.favar import FAVAR
    from bayesdfm.frequentist.local_pca import LocalPCA
    from bayesdfm.frequentist.models import EM, TwoStep
    from bayesdfm.frequentist.pca import PCA
    from bayesdfm.frequentist.reduced import BridgeEquation, CollapsedDFM
    from bayesdfm.frequentist.selection import select_factors, select_lags, select_shocks
    from bayesdfm.results.loading import load

__version__ = "0.1.0"

# Each name is imported on first use, so that importing the package costs nothing.
_HOMES = {
    "BayesianDFM": "bayes.linear",
    "BridgeEquation": "frequentist.reduced",
    "CollapsedDFM": "frequentist.reduced",
    "DataError": "errors",
    "DataWarning": "errors",
    "DiffusionIndex": "frequentist.diffusion",
    "DistributedLagDFM": "frequentist.distributed_lag",
    "DynamicPCA": "frequentist.dynamic_pca",
    "EM": "frequentist.models",
    "FAVAR": "frequentist.favar",
    "FitWarning": "errors",
    "GeneralizedPCA": "frequentist.dynamic_pca",
    "HierarchicalDFM": "bayes.hierarchical",
    "LocalPCA": "frequentist.local_pca",
    "MarkovSwitchingDFM": "bayes.switching",
    "OneSidedGDFM": "frequentist.dynamic_pca",
    "PCA": "frequentist.pca",
    "SpecificationError": "errors",
    "ThreePassFilter": "frequentist.diffusion",
    "TimeVaryingDFM": "bayes.time_varying",
    "TwoStep": "frequentist.models",
    "backtest": "analysis.backtest.backtesting",
    "break_date": "analysis.breaks.discrete",
    "break_test": "analysis.breaks.discrete",
    "check_spectrum": "analysis.spectra.densities",
    "compare": "analysis.comparison.factors",
    "constancy_test": "analysis.breaks.constancy",
    "datasets": "data.datasets",
    "factor_garch": "analysis.finance.garch",
    "idiosyncratic_network": "analysis.finance.covariances",
    "impulse_responses": "analysis.structural.impulses",
    "load": "results.loading",
    "marginal_loglikelihood": "bayes.marginal",
    "minimum_variance": "analysis.finance.covariances",
    "monte_carlo": "analysis.comparison.monte_carlo",
    "poet": "analysis.finance.covariances",
    "rank_models": "analysis.comparison.ranking",
    "read_fred": "data.files.readers",
    "read_panel": "data.files.readers",
    "remove_outliers": "data.transforms",
    "select_factors": "frequentist.selection",
    "select_lags": "frequentist.selection",
    "select_shocks": "frequentist.selection",
    "series_break_tests": "analysis.breaks.discrete",
    "simulate": "data.simulate",
    "spectrum": "analysis.spectra.densities",
    "transform": "data.transforms",
    "untransform": "data.transforms",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bayesdfm' has no attribute '{name}'")
    module = importlib.import_module(f"bayesdfm.{_HOMES[name]}")
    return module if name in ("datasets", "simulate") else getattr(module, name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
