"""Smoothed second moments of data and factors, for the M-step of EM."""

import numpy as np

from bayesdfm.internals.hints import Floats
from bayesdfm.internals.jit import kernel
from bayesdfm.primitives.statespace.kalman import Smoothed
from bayesdfm.primitives.statespace.observations import Observations


def regular_moments(data: Observations, smoothed: Smoothed) -> Floats:
    """Sum ``E[v v']`` over each series' regular cells, where v is (y, factors) at each lag.

    The shape is (n, p + 1, span + 1, p + 1, span + 1).
    """
    (terms, _, n), span = data.lagged.shape, data.cell_entries.shape[2]
    entries = (data.n_factors * np.arange(terms)[:, None] + np.arange(span)).ravel()
    cross = data.lagged.transpose(0, 2, 1) @ smoothed.means[:, entries]
    cross = cross.transpose(1, 0, 2).reshape(n, terms, terms, span)
    second = -2 * smoothed.d_information[:, entries[:, None], entries]
    second = second.reshape(-1, len(entries) ** 2)
    out = np.empty((n, terms, span + 1, terms, span + 1))
    out[:, :, 0, :, 0] = data.gram
    out[:, :, 0, :, 1:] = cross
    out[:, :, 1:, :, 0] = cross.transpose(0, 2, 3, 1)
    out[:, :, 1:, :, 1:] = (data.regular.T @ second).reshape(n, terms, span, terms, span)
    return out


@kernel
def irregular_moments(data: Observations, smoothed: Smoothed, terms: int) -> Floats:
    """Do the same by kind of irregular cell, at its own lags, padded to `terms` of them."""
    used, span = data.cell_entries.shape[1:]
    out = np.zeros((len(data.kind_series), terms, span + 1, terms, span + 1))
    for cell in range(len(data.cell_period)):
        t, kind = data.cell_period[cell], data.cell_kind[cell]
        for a in range(used):
            for c in range(used):
                y, other = data.cell_values[cell, a], data.cell_values[cell, c]
                out[kind, a, 0, c, 0] += y * other
                for u in range(span):
                    i = data.cell_entries[cell, a, u]
                    out[kind, a, u + 1, c, 0] += smoothed.means[t, i] * other
                    out[kind, c, 0, a, u + 1] += smoothed.means[t, i] * other
                    for v in range(span):
                        j = data.cell_entries[cell, c, v]
                        product = smoothed.means[t, i] * smoothed.means[t, j]
                        product += smoothed.covariances[smoothed.node[t], i, j]
                        out[kind, a, u + 1, c, v + 1] += product
    return out
