"""Linked noise at the cells where it was not seen, given all that were.

Whitening the whole panel's noise, over time and then across series, is a sparse matrix A. The
missing cells' mean makes ``A @ noise`` shortest, and adding standard normals to that gives a draw.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from bayesdfm.internals.hints import Floats, Ints
from bayesdfm.primitives.statespace.links import (
    fill_periods,
    links_in,
    precision_of,
    root_of,
)
from bayesdfm.primitives.statespace.noise import INFLATION, noise_predictors
from bayesdfm.primitives.statespace.observations import Observations


class JointNoise(NamedTuple):
    """Its distribution, for n series."""

    terms: Floats  # (p + 1, n, p + 1) by period up to p, the weights of each lag in a shock
    root: sparse.csc_array  # W

    def filled(self, noise: Floats, rng: np.random.Generator | None) -> Floats:
        """Fill the NaN cells of (T, n) noise, by a draw or else by their mean."""
        missing, out = np.isnan(noise), np.nan_to_num(noise)
        normals = np.zeros(noise.shape) if rng is None else rng.standard_normal(noise.shape)
        stop = int(np.max(np.flatnonzero(~missing.all(axis=1)), initial=-1)) + 1
        if missing[:stop].any():
            columns, target = (
                self._columns(missing[:stop]),
                normals[:stop] - self._white(out[:stop]),
            )
            out[:stop][missing[:stop]] = _solve(columns, columns.T @ target.ravel())
        if stop < len(out):  # after the data, the noise simply runs on
            shocks = np.linalg.solve(self.root.toarray(), normals[stop:].T).T
            for t, shock in enumerate(shocks, stop):
                terms = self.terms[min(t, len(self.terms) - 1), :, : t + 1]
                earlier = out[t::-1][1 : terms.shape[1]].T
                out[t] = (shock - (terms[:, 1:] * earlier).sum(axis=1)) / terms[:, 0]
        return out

    def weights(self, missing: np.ndarray, cell: tuple[int, int]) -> Floats:
        """Return those (T, n) of the seen cells in the mean of a missing one."""
        wanted = np.zeros(missing.shape)
        wanted[cell], columns = 1.0, self._columns(missing)
        back = (columns @ _solve(columns, wanted[missing])).reshape(missing.shape) @ self.root
        out, by_row = np.zeros(missing.shape), self._by_row(len(missing))
        for lag in range(min(len(self.terms), len(out))):
            out[: len(out) - lag] -= (by_row[..., lag] * back)[lag:]
        return out * ~missing

    def _by_row(self, periods: int) -> Floats:
        return self.terms[np.arange(periods).clip(max=len(self.terms) - 1)]

    def _white(self, noise: Floats) -> Floats:
        shocks, by_row = np.zeros(noise.shape), self._by_row(len(noise))
        for lag in range(min(len(self.terms), len(noise))):
            shocks[lag:] += by_row[lag:, :, lag] * noise[: len(noise) - lag]
        return (self.root @ shocks.T).T

    def _columns(self, missing: np.ndarray) -> sparse.csc_array:
        """Return those of A for the missing cells."""
        (periods, n), (period, series) = missing.shape, np.nonzero(missing)
        across = self.root[:, series]
        cell = np.repeat(np.arange(len(series)), np.diff(across.indptr))
        lags = np.arange(len(self.terms))
        later = period[cell, None] + lags
        weights = self.terms[later.clip(max=lags[-1]), series[cell, None], lags] * (later < periods)
        rows = n * later.clip(max=periods - 1) + across.indices[:, None]
        parts = (across.data[:, None] * weights).ravel(), rows.ravel(), across.indptr * len(lags)
        return sparse.csc_array(parts, shape=(missing.size, len(series)))


def _solve(columns: sparse.csc_array, right: Floats) -> Floats:
    gram = sparse.csc_array(columns.T @ columns)
    return splu(gram, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0).solve(right)


def joint_noise(ar: Floats, sd: Floats, pairs: Ints, links: Floats) -> JointNoise:
    """Return that of series with (n, p) autoregressions, whose shocks have `sd` given parents."""
    n, p = ar.shape
    lags = np.repeat(np.where(np.tri(p + 1), np.arange(p + 1), -1), n, axis=0)
    found = noise_predictors(np.tile(np.arange(n), p + 1), lags, np.ascontiguousarray(ar))[0]
    terms = found[:, :INFLATION] / np.sqrt(found[:, [INFLATION]])
    return JointNoise(terms.reshape(p + 1, n, -1) / sd[:, None], root_of(pairs, links, n))


def linked_precision_times(
    data: Observations, noise: Floats, ar: Floats, sd: Floats, coefficients: Floats
) -> Floats:
    """Multiply (T, n) noise by its observed cells' inverse covariance, as the likelihood has it."""
    links, x = links_in(data.links), np.nan_to_num(noise)
    precision, periods = precision_of(links, coefficients), len(x)
    regular = data.regular[links.pattern] / sd
    lags = list(enumerate([np.ones(len(sd)), *-ar.T][:periods]))
    series = data.kind_series[data.cell_kind]
    found = noise_predictors(data.kind_series, data.kind_lags, ar)[0][data.cell_kind]
    weights = found[:, :INFLATION] / (np.sqrt(found[:, INFLATION]) * sd[series])[:, None]
    cells = data.cell_period[:, None] - data.kind_lags[data.cell_kind].clip(0), series[:, None]

    errors = np.zeros(x.shape)
    for lag, terms in lags:
        errors[lag:] += regular[lag:] * terms * x[: periods - lag]
    errors[data.cell_period, series] = (weights * x[cells]).sum(axis=1)
    fill_periods(links, precision, errors := errors.T.copy())
    entries = precision.values, links.neighbours, links.starts
    pulled, out = (sparse.csr_array(entries, shape=(len(sd),) * 2) @ errors).T, np.zeros(x.shape)
    for lag, terms in lags:
        out[: periods - lag] += (regular * terms * pulled)[lag:]
    np.add.at(out, cells, weights * pulled[data.cell_period, series][:, None])
    return out
