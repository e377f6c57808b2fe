"""From a model's options and a panel to a structure."""

from typing import TYPE_CHECKING

import numpy as np

from bayesdfm.aliases import Names, Table
from bayesdfm.core.options import check_gaps, check_state_size, lagged_loadings, noise_order
from bayesdfm.core.regressors import fit_regressors
from bayesdfm.core.structure import factor_names, net_of
from bayesdfm.data.aggregation import YEAR_ON_YEAR
from bayesdfm.data.checks.faults import warn_of_faults
from bayesdfm.data.checks.usable import check_usable
from bayesdfm.data.frames import as_names
from bayesdfm.data.panel import Panel
from bayesdfm.errors import SpecificationError
from bayesdfm.models.adjusting.adjustment import Adjustment
from bayesdfm.models.adjusting.mean import Mean, short_sample_errors
from bayesdfm.models.adjusting.moving_mean import TREND_YEARS, MovingMean
from bayesdfm.models.adjusting.tail import Tail, ordinary_moments, robust_moments
from bayesdfm.models.switching.covariates import fit_covariates
from bayesdfm.models.switching.cycle.calibration import calibrate
from bayesdfm.models.switching.cycle.structure import CycleStructure
from bayesdfm.models.switching.textbook.chain import PHASES
from bayesdfm.models.switching.textbook.start import block_anchors, choose_anchors
from bayesdfm.models.switching.textbook.structure import SwitchingStructure

if TYPE_CHECKING:
    from bayesdfm.models.switching.model import MarkovSwitchingDFM

MOST_SERIES = 250  # with fat tails; the densities of more would underflow


def set_up_cycle(
    model: "MarkovSwitchingDFM",
    panel: Panel,
    covariates: Table | None,
    method: str,
    exog: Table | None = None,
) -> CycleStructure:
    """Scale the series by their ordinary values, and measure their slow variation."""
    order, fat_tails = int(model.idiosyncratic == "ar1"), model.fat_tails in (None, True)
    check_usable(panel, 20 + order)
    for x in (x for x in panel.aggregated if x.how == YEAR_ON_YEAR):
        raise SpecificationError(
            f"Series '{panel.columns[x.column]}' is {YEAR_ON_YEAR}, which the default switching "
            "model cannot take. Use growth on the period before, or variant='textbook'."
        )
    if fat_tails and len(panel.columns) > MOST_SERIES:
        raise SpecificationError(
            f"fat_tails suits up to {MOST_SERIES} series, not {len(panel.columns)}. "
            "Pass fat_tails=False or variant='textbook', or use fit_two_step."
        )
    regressors = None if exog is None else fit_regressors(exog, panel, centred=True, robust=True)
    net = net_of(regressors, panel)
    warn_of_faults(net, order + 4)
    mean, scale = ordinary_moments(net.values, panel.values)
    values = (net.values - mean) / scale
    moving_mean = MovingMean.fitted(panel, values) if model.trend in (None, True) else MovingMean()
    mean = mean - scale * _mean_errors(model, panel, values)
    first = None if model.procyclical is None else panel.position(model.procyclical, "procyclical")
    calibration = calibrate(panel, values, first)
    return CycleStructure(
        panel=panel,
        title=f"{method} Markov-switching dynamic factor model",
        n_factors=1,
        factor_names=factor_names(1),
        mean=mean,
        scale=scale,
        exog=regressors,
        adjustment=Adjustment(
            Mean(), Tail(mean, scale, fat_tails=fat_tails), moving_mean=moving_mean
        ),
        n_regimes=2,
        recession_regimes=1,
        switching="mean",
        noise_order=order,
        anchors=[int(np.argmax(calibration.falls)) if first is None else first],
        covariates=fit_covariates(covariates, panel.index),
        calibration=calibration,
    )


def set_up_textbook(
    model: "MarkovSwitchingDFM",
    panel: Panel,
    covariates: Table | None,
    method: str,
    exog: Table | None = None,
) -> SwitchingStructure:
    """Check a panel against a model's options, adjust the data, and fix the factors' signs."""
    second = model.second_factor is not None
    r, n = 2 if second else model.n_factors, len(panel.columns)
    states = model.n_regimes * (PHASES if model.duration_dependence else 1 + second)
    if covariates is not None and states > model.n_regimes:
        raise SpecificationError("covariates cannot go with duration_dependence or second_factor.")
    panel = panel if model.standardize else panel.without_length_effects()
    years = _adjustment(model.local_mean_years, model.trend, 10)
    threshold = _adjustment(model.outlier_threshold, model.fat_tails, 3.0)
    order = noise_order(model.idiosyncratic)
    check_usable(panel, 10 * model.n_regimes + model.lags + order)
    check_state_size(panel, r, model.lags, model.loading_lags, order, states**2)
    if r > 1 and n <= 2 * r and not second:
        raise SpecificationError(
            f"n_factors={r} needs at least {2 * r + 1} series, and there are {n}."
        )
    window = None if years is None else max(2, round(years * panel.per_year))
    regressors = (
        None if exog is None else fit_regressors(exog, panel, model.standardize, robust=True)
    )
    net = net_of(regressors, panel)
    warn_of_faults(net, r + order + 2)
    adjustment = Adjustment(
        Mean(window), Tail(*robust_moments(net.values, panel.values), threshold)
    )
    moments = adjustment.moments(net, model.standardize)
    values = adjustment.adjust(net, moments).values
    first = None if model.procyclical is None else panel.position(model.procyclical, "procyclical")
    anchors = choose_anchors(panel, values, r, first)
    free = lagged_loadings(panel, model.loading_lags, r)
    for k in range(1, r):
        free[anchors[k], k + 1 : r] = 0  # fixes the rotation of the factors that do not switch
    if second:
        members = _two_blocks(panel, model.second_factor, first)
        anchors = block_anchors(panel, values, members, first)
        free *= np.tile(members, free.shape[1] // 2)
    structure = SwitchingStructure(
        panel=panel,
        title=f"{method} Markov-switching dynamic factor model",
        n_factors=r,
        factor_names=factor_names(r),
        mean=moments.mean - moments.scale * _mean_errors(model, panel, values),
        scale=moments.scale,
        standardize=model.standardize,
        exog=regressors,
        adjustment=adjustment,
        n_regimes=model.n_regimes,
        recession_regimes=model.recession_regimes,
        switching=model.switching,
        switching_variance=model.switching_variance,
        lags=model.lags,
        loading_lags=free.shape[1] // r - 1,
        noise_order=order,
        anchors=anchors,
        free_loadings=free,
        covariates=fit_covariates(covariates, panel.index),
        ageing=model.duration_dependence,
        second_switches=second,
    )
    check_gaps(panel, structure.data().observations)
    return structure


def _two_blocks(panel: Panel, names: Names, procyclical: int | None) -> np.ndarray:
    """Mark the series (n, 2) of the first factor and of the second."""
    own = np.isin(
        range(len(panel.columns)), [panel.position(x, "second_factor") for x in as_names(names)]
    )
    if own.all() or not own.any():
        raise SpecificationError("second_factor must name some of the series, and not all.")
    if procyclical is not None and own[procyclical]:
        raise SpecificationError("procyclical must be a series of the first factor.")
    return np.column_stack([~own, own])


def _mean_errors(model: "MarkovSwitchingDFM", panel: Panel, values: np.ndarray) -> np.ndarray:
    if model.means == "sample" or not model.standardize:
        return np.zeros(len(panel.columns))
    return short_sample_errors(panel, values, round(TREND_YEARS * panel.per_year))


def _adjustment(value: float | str | None, wanted: bool | None, usual: float) -> float | None:
    """Settle an "auto" by the option that it stands in for."""
    if not isinstance(value, str):
        return value
    return usual if wanted is None else None
