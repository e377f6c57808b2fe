from .analysis.backtest.backtesting import backtest as backtest
from .analysis.backtest.releases import releases as releases
from .analysis.backtest.track_record import Backtest as Backtest
from .analysis.breaks.constancy import (
    ConstancyTest as ConstancyTest,
    constancy_test as constancy_test,
)
from .analysis.breaks.dating import (
    Breaks as Breaks,
    break_date as break_date,
    break_dates as break_dates,
)
from .analysis.breaks.forecasts import split_sample_forecasts as split_sample_forecasts
from .analysis.breaks.joint import BreakTest as BreakTest, break_test as break_test
from .analysis.breaks.series import series_break_tests as series_break_tests
from .analysis.comparison.factors import Comparison as Comparison, compare as compare
from .analysis.comparison.monte_carlo import monte_carlo as monte_carlo
from .analysis.comparison.ranking import rank_models as rank_models
from .analysis.finance.covariances import poet as poet
from .analysis.finance.garch import FactorGARCH as FactorGARCH, factor_garch as factor_garch
from .analysis.finance.networks import idiosyncratic_network as idiosyncratic_network
from .analysis.finance.portfolios import minimum_variance as minimum_variance
from .analysis.rules import harding_pagan as harding_pagan, sahm_rule as sahm_rule
from .analysis.spectra.densities import (
    Spectrum as Spectrum,
    SpectrumCheck as SpectrumCheck,
    check_spectrum as check_spectrum,
    spectrum as spectrum,
)
from .analysis.structural.impulses import impulse_responses as impulse_responses
from .analysis.structural.responses import ImpulseResponses as ImpulseResponses
from .core.checking.report import FitCheck as FitCheck
from .core.dating import Score as Score
from .core.diagnosis import Diagnostics as Diagnostics
from .core.prediction.forecast import Forecast as Forecast
from .core.prediction.news import News as News
from .core.results.base import Result as Result
from .data import datasets as datasets, simulate as simulate
from .data.checks.report import check_data as check_data
from .data.files.readers import read_fred as read_fred, read_panel as read_panel
from .data.simulate.designs import Simulation as Simulation
from .data.transforms import (
    remove_outliers as remove_outliers,
    transform as transform,
    untransform as untransform,
)
from .errors import (
    DataError as DataError,
    DataWarning as DataWarning,
    FitWarning as FitWarning,
    SpecificationError as SpecificationError,
)
from .models.components.model import PCA as PCA, LocalPCA as LocalPCA
from .models.components.result import (
    LocalPCAResult as LocalPCAResult,
    PANICResult as PANICResult,
    PCAResult as PCAResult,
    Selection as Selection,
)
from .models.components.selection import (
    select_factors as select_factors,
    select_lags as select_lags,
    select_shocks as select_shocks,
)
from .models.linear.bayesian.marginal import (
    marginal_distribution as marginal_distribution,
    marginal_loglikelihood as marginal_loglikelihood,
)
from .models.linear.bayesian.result import (
    HierarchicalPosterior as HierarchicalPosterior,
    LinearPosterior as LinearPosterior,
    TimeVaryingPosterior as TimeVaryingPosterior,
)
from .models.linear.levels.result import LevelsResult as LevelsResult
from .models.linear.model import EM as EM, TwoStep as TwoStep
from .models.linear.presets import (
    BayesianDFM as BayesianDFM,
    HierarchicalDFM as HierarchicalDFM,
    TimeVaryingDFM as TimeVaryingDFM,
)
from .models.linear.result import EMResult as EMResult, TwoStepResult as TwoStepResult
from .models.loading import load as load
from .models.pooled.model import Pool as Pool
from .models.pooled.result import PoolResult as PoolResult
from .models.regressions.direct_models import (
    DiffusionIndex as DiffusionIndex,
    ThreePassFilter as ThreePassFilter,
)
from .models.regressions.model import (
    FAVAR as FAVAR,
    BridgeEquation as BridgeEquation,
    CollapsedDFM as CollapsedDFM,
    FactorMIDAS as FactorMIDAS,
)
from .models.regressions.result import (
    BridgeResult as BridgeResult,
    CollapsedResult as CollapsedResult,
    DirectResult as DirectResult,
    FAVARResult as FAVARResult,
    MIDASResult as MIDASResult,
    RidgeResult as RidgeResult,
)
from .models.spectral.model import (
    DistributedLagDFM as DistributedLagDFM,
    DynamicComponents as DynamicComponents,
    DynamicPCA as DynamicPCA,
    GeneralizedPCA as GeneralizedPCA,
    OneSidedGDFM as OneSidedGDFM,
)
from .models.spectral.result import (
    DistributedLagResult as DistributedLagResult,
    DynamicComponentsResult as DynamicComponentsResult,
    DynamicPCAResult as DynamicPCAResult,
    GeneralizedPCAResult as GeneralizedPCAResult,
    OneSidedResult as OneSidedResult,
)
from .models.switching.model import MarkovSwitchingDFM as MarkovSwitchingDFM
from .models.switching.result import (
    SwitchingMLResult as SwitchingMLResult,
    SwitchingPosterior as SwitchingPosterior,
    SwitchingTwoStepResult as SwitchingTwoStepResult,
)

__version__: str
__all__: list[str]
