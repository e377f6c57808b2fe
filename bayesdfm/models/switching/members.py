"""The tables that a switching fit shares with linear ones, for each set of its parameters."""

from functools import partial

import numpy as np
import pandas as pd

from bayesdfm.core.results.intervals import Intervals
from bayesdfm.core.structure import with_lags
from bayesdfm.models.switching.choice import AnyFilter
from bayesdfm.models.switching.textbook.filtering import Filter
from bayesdfm.models.switching.wide.filtering import WideFilter

_MOST = 200  # sets, behind the intervals of residuals


def parameter_tables(found: AnyFilter) -> Intervals:
    """Return the noise, and any autoregression of the factors."""
    if not isinstance(found, Filter):
        cycle = found.inner if isinstance(found, WideFilter) else found
        lagged = cycle.structure.monthly[:, None][:, : cycle.structure.noise_order]
        noise = [
            np.c_[x.variance + x.shocks[:, 1] ** 2, x.slopes[:, :1] * lagged] for x in cycle.sets
        ]
        return {
            "noise": (partial(_by_term, cycle.structure.panel.columns), lambda: [np.array(noise)])
        }
    structure, names = found.structure, found.structure.factor_names
    noise = [np.c_[x.noise_sd**2, x.noise_ar] for x in found.sets]
    own = np.array([x.factor_ar[: len(names)] for x in found.sets])
    by_lag = own[..., None] * np.eye(len(names))[:, None]
    terms = with_lags(names, structure.lags)[len(names) :]
    return _by_regime(found) | {
        "noise": (partial(_by_term, structure.panel.columns), lambda: [np.array(noise)]),
        "var_coefficients": (
            partial(pd.DataFrame, index=names, columns=terms),
            lambda: [by_lag.reshape(len(by_lag), len(names), len(terms))],
        ),
    }


def _by_regime(found: Filter) -> Intervals:
    """Return the first factor's loadings and autoregression, where they switch."""
    x, sets, out = found.structure, found.sets, Intervals()
    firsts, label = x.members().argmax(axis=0), partial(pd.DataFrame, columns=x.regimes())
    if x.switching_loadings:
        low = x.in_recession()[firsts]
        loadings = [y.loadings[:, :1] + y.loadings[:, [x.n_factors]] * low for y in sets]
        out["regime_loadings"] = partial(label, index=x.panel.columns), lambda: [np.array(loadings)]
    if x.switching_ar:
        ar, lags = np.array([y.regime_ar[firsts].T for y in sets]), range(1, x.lags + 1)
        out["regime_ar"] = partial(label, index=pd.Index(lags, name="lag")), lambda: [ar]
    return out


def residual_draws(found: AnyFilter) -> np.ndarray:
    """Return the errors (D, T, n) of predictions one period ahead, in the input's units."""
    sets = found.sets[:: -(-len(found.sets) // _MOST)]
    each = [found._replace(sets=[x]).residuals() for x in sets]  # type: ignore[list-item]
    return found.structure.adjusted().scale * np.array(each)


def _by_term(series: pd.Index, values: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(values, series, ["variance", *(f"ar{k}" for k in range(1, len(values.T)))])
