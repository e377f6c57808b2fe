"""From a model's options and a panel to a structure."""

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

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
from bayesdfm.models.switching.cycle.calibration import FALL, calibrate, mildness
from bayesdfm.models.switching.cycle.structure import CycleStructure
from bayesdfm.models.switching.faults import output_column
from bayesdfm.models.switching.structure import RegimeStructure
from bayesdfm.models.switching.textbook.chain import PHASES
from bayesdfm.models.switching.textbook.start import block_anchors, choose_anchors
from bayesdfm.models.switching.textbook.structure import SwitchingStructure
from bayesdfm.models.switching.wide.screening import Guide, screen
from bayesdfm.models.switching.wide.structure import Inner, Screen, WideStructure, regressions

if TYPE_CHECKING:
    from bayesdfm.models.switching.model import MarkovSwitchingDFM

MOST_SERIES = 250  # with fat tails; the densities of more would underflow
_SHORT_YEARS = 30  # up to which zero growth sets the size of a few series' recessions too
_WIDE = 10  # series, from which on they are screened


class Inputs(NamedTuple):
    """The tables of a fit besides its panel."""

    covariates: Table | None = None
    exog: Table | None = None
    leading: Table | None = None


def is_wide(model: "MarkovSwitchingDFM", panel: Panel) -> bool:
    """Tell whether the business-cycle model is to screen a panel's series."""
    count = len(panel.columns) - len(panel.indirect)
    return count >= _WIDE if model.screening is None else model.screening


def named_guide(model: "MarkovSwitchingDFM", panel: Panel) -> Guide | None:
    """Return the series whose sign the user gave."""
    if model.countercyclical is not None:
        return Guide(panel.position(model.countercyclical, "countercyclical"), -1.0)
    named = model.procyclical
    return None if named is None else Guide(panel.position(named, "procyclical"), 1.0)


def set_up_cycle(
    model: "MarkovSwitchingDFM", panel: Panel, inputs: Inputs, method: str
) -> CycleStructure | WideStructure:
    """Scale the series by their ordinary values, and measure their slow variation."""
    order, fat_tails = int(model.idiosyncratic == "ar1"), model.fat_tails in (None, True)
    wide, exog = is_wide(model, panel), inputs.exog
    check_usable(panel, 20 + order)
    for x in (x for x in panel.aggregated if x.how == YEAR_ON_YEAR):
        raise SpecificationError(
            f"Series '{panel.columns[x.column]}' is {YEAR_ON_YEAR}, which the default switching "
            "model cannot take. Use growth on the period before, or variant='textbook'."
        )
    if fat_tails and not wide and len(panel.columns) > MOST_SERIES:
        raise SpecificationError(
            f"fat_tails suits up to {MOST_SERIES} series, not {len(panel.columns)}. "
            "Pass fat_tails=False or variant='textbook', or use fit_two_step."
        )
    regressors = None if exog is None else fit_regressors(exog, panel, centred=True, robust=True)
    net = net_of(regressors, panel)
    warn_of_faults(net, order + 4)
    mean, scale = ordinary_moments(net.values, panel.values)
    values = (net.values - mean) / scale
    drifts, guide = model.trend in (None, True), named_guide(model, panel)
    moving_mean = MovingMean.fitted(panel, values) if drifts and not wide else MovingMean()
    shifts, _ = _mean_errors(model, panel, values)
    mean = mean - scale * shifts
    plain = RegimeStructure(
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
        anchors=[],
        covariates=fit_covariates(inputs.covariates, panel.index, inputs.leading),
    )
    if wide:
        return _screened(plain, values + shifts, guide, drifts)
    calibration = calibrate(panel, values, *(guide or (None,)))
    short = len(values) <= _SHORT_YEARS * panel.per_year
    if short and model.screening is None and (gdp := _gdp(panel)) is not None:
        growth = _growth(plain, gdp, calibration.full_fall[gdp])
        calibration = calibration._replace(
            full_fall=calibration.full_fall * mildness(np.inf, growth)
        )
    anchor = guide.column if guide and guide.sign > 0 else int(np.argmax(calibration.falls))
    # Where every series rises in recessions, the tight priors alone keep the factor upright.
    anchors = [anchor] * bool(calibration.falls[anchor] > 0)
    return CycleStructure(**vars(replace(plain, anchors=anchors)), calibration=calibration)


def _gdp(panel: Panel) -> int | None:
    """Find GDP's column, if it spans a third of the sample."""
    i = output_column(panel)
    return (
        None if i is None or len(panel.series(i)) * panel.lengths[i] < len(panel.index) / 3 else i
    )


def _growth(plain: RegimeStructure, gdp: int, full_fall: float) -> float | None:
    """Return GDP's mean over its slow variation, unless it may have been centred."""
    mean = plain.mean[gdp] / plain.scale[gdp]
    return float(mean * FALL / full_fall) if mean > 0.05 else None


def _screened(
    plain: RegimeStructure, values: np.ndarray, guide: Guide | None, drifts: bool
) -> WideStructure:
    """GDP guides the choice unless another series is named, and then goes with a single index."""
    panel, gdp = plain.panel, _gdp(plain.panel)
    guide = guide or (None if gdp is None else Guide(gdp, 1.0))
    weights, correlations = screen(panel, values, guide, 6 if gdp is None else 1)
    found = Screen(
        weights, correlations, [] if gdp is None else [gdp], [guide.column] if guide else []
    )
    modelled = found.panel(panel, values)
    mean, scale = ordinary_moments(modelled.values)
    scaled = (modelled.values - mean) / scale
    calibration = calibrate(modelled, scaled, 0)
    growth = None if gdp is None else _growth(plain, gdp, (scale * calibration.full_fall)[-1])
    share = mildness(len(values) / panel.per_year, growth)
    trend = MovingMean.fitted(modelled, scaled) if drifts else MovingMean()
    calibration = calibration._replace(full_fall=share * calibration.full_fall)
    # Where zero growth sets a recession's size, GDP's own level is the evidence.
    through = growth is None or share > 0.9
    inner = Inner(mean, scale, calibration, trend, through, *regressions(panel, values, found))
    anchors = [int(np.argmax(weights.sum(axis=1)))]
    return WideStructure(**vars(replace(plain, anchors=anchors)), screen=found, inner=inner)


def set_up_textbook(
    model: "MarkovSwitchingDFM",
    panel: Panel,
    covariates: Table | None,
    method: str,
    exog: Table | None = None,
) -> SwitchingStructure:
    """Check a panel against a model's options, adjust the data, and fix the factors' signs."""
    second = model.second_factor is not None
    if model.countercyclical is not None:
        raise SpecificationError(
            "The textbook model takes no countercyclical. Turn that series' sign, and name it as "
            "procyclical."
        )
    r, n = 2 if second else model.n_factors, len(panel.columns)
    states = model.n_regimes * (PHASES if model.duration_dependence else 1 + second)
    if covariates is not None and states > model.n_regimes:
        raise SpecificationError("covariates cannot go with duration_dependence or second_factor.")
    panel = panel if model.standardize else panel.without_length_effects()
    years = _adjustment(model.local_mean_years, model.trend, 10)
    threshold = _adjustment(model.outlier_threshold, model.fat_tails, 3.0)
    order = noise_order(model.idiosyncratic)
    check_usable(panel, 10 * model.n_regimes + model.lags + order)
    check_state_size(
        panel, r + model.switching_loadings, model.lags, model.loading_lags, order, states**2
    )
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
    shifts, errors = _mean_errors(model, panel, values)
    structure = SwitchingStructure(
        panel=panel,
        title=f"{method} Markov-switching dynamic factor model",
        n_factors=r,
        factor_names=factor_names(r),
        mean=moments.mean - moments.scale * shifts,
        mean_sd=moments.scale * errors if model.means == "auto" and errors.any() else None,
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
        switching_loadings=model.switching_loadings,
        switching_ar=model.switching_ar,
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


def _mean_errors(
    model: "MarkovSwitchingDFM", panel: Panel, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    if model.means == "sample" or not model.standardize:
        return np.zeros(len(panel.columns)), np.zeros(len(panel.columns))
    shortest = round(TREND_YEARS * panel.per_year)
    return short_sample_errors(panel, values, shortest, corrected=model.means == "auto")


def _adjustment(value: float | str | None, wanted: bool | None, usual: float) -> float | None:
    """Settle an "auto" by the option that it stands in for."""
    if not isinstance(value, str):
        return value
    return usual if wanted is None else None
