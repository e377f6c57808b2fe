"""Mixed-frequency panels and their dense Gaussian, from the definitions and the dates alone."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, signal, stats

HOLIDAYS = ["2019-12-25", "2020-01-01", "2020-02-17", "2020-04-10", "2020-04-30", "2020-05-25"]


def long_index(frequency, start, before, periods, after):
    """Periods around a start. "B" gives working days with holidays, as days."""
    if frequency == "B":
        early = pd.bdate_range(end=pd.Timestamp(start) - pd.Timedelta(days=1), periods=before)
        days = pd.bdate_range(start, periods=periods + after, freq="C", holidays=HOLIDAYS)
        return early.append(days).to_period("D")
    return pd.period_range(pd.Period(start, frequency) - before, periods=before + periods + after)


def owners(index, frequency):
    """The slower period that holds each row's last day."""
    days = pd.DatetimeIndex(index.end_time.normalize())
    if frequency == "6M":
        return pd.PeriodIndex([pd.Period(f"{x.year}-{1 + 6 * (x.month > 6)}", "6M") for x in days])
    return days.to_period(frequency)


def weights(index, frequency, how, lag=1):
    """Rows by rows: each whole period's weights, in its last row. Also those rows."""
    size = len(index)
    own = index if frequency is None else owners(index, frequency)
    members = [np.flatnonzero(own == x) for x in own.unique()][1:-1]
    level, out, rows = np.tril(np.ones((size, size))), np.zeros((size, size)), []
    for k, now in enumerate(members):
        if how in ("growth", "year-on-year"):
            if k >= lag:
                out[now[-1]] = level[now].mean(axis=0) - level[members[k - lag]].mean(axis=0)
        else:
            chosen = now[-1:] if how == "last" else now
            out[now[-1], chosen] = 1 / len(now) if how == "average" else 1
        rows.append(now[-1])
    return out, np.array(rows), own[rows]


class Mixed(NamedTuple):
    """Two series of the base frequency, and then the others of `kinds`."""

    index: pd.Index  # with rows before and after the data
    first: int
    periods: int
    kinds: dict  # name -> (frequency or None, aggregation, periods in a year)

    def all_weights(self):
        plain = np.eye(len(self.index)), np.arange(len(self.index)), self.index
        found = {
            name: weights(self.index, frequency, how, yearly if how == "year-on-year" else 1)
            for name, (frequency, how, yearly) in self.kinds.items()
        }
        return {"a": plain, "b": plain} | found

    @property
    def aggregation(self):
        return {name: how for name, (_, how, _) in self.kinds.items()}

    def simulate(self, seed, persistence=0.8, gaps=0.1):
        """Return the data, the slower tables, and the factor."""
        rng, size, stop = np.random.default_rng(seed), len(self.index), self.first + self.periods
        shocks = np.sqrt(1 - persistence**2) * rng.normal(size=size)
        factor, series = signal.lfilter([1], [1, -persistence], shocks), {}
        for name, (matrix, rows, labels) in self.all_weights().items():
            values = (matrix @ (factor + 0.7 * rng.normal(size=size)))[rows]
            values[1:-1][rng.random(len(rows) - 2) < gaps] = np.nan
            series[name] = pd.Series(values, labels, name=name)[
                (rows >= self.first) & (rows < stop)
            ]
        slow = [name for name, kind in self.kinds.items() if kind[0]]
        data = pd.concat([x for name, x in series.items() if name not in slow], axis=1)
        return data, [series[name].to_frame() for name in slow], factor[self.first : stop]

    def covariance(self, parameters, columns):
        """Of all the cells from the data's first row on, series by series; and with the factors."""
        loadings, ar, variance, coefficients, shock = parameters[:5]
        size, r, found = len(self.index), len(shock), self.all_weights()
        m = max(loadings.shape[1], coefficients.shape[1])
        transition = np.eye(m, k=-r)
        transition[:r, : coefficients.shape[1]] = coefficients
        lagged = [linalg.solve_discrete_lyapunov(transition, np.pad(shock, (0, m - r)))]
        for _ in range(size - 1):
            lagged.append(transition @ lagged[-1])
        lagged, wide = np.array(lagged), np.pad(loadings, ((0, 0), (0, m - loadings.shape[1])))
        sums, blocks = [found[name][0][self.first :] for name in columns], []
        for i, name in enumerate(columns):
            row = []
            for j in range(len(columns)):
                later, earlier = wide[i] @ lagged @ wide[j], wide[j] @ lagged @ wide[i]
                both = linalg.toeplitz(later, earlier)
                if i == j:
                    rho = ar[i, :1].sum()
                    both += variance[i] / (1 - rho**2) * linalg.toeplitz(rho ** np.arange(size))
                row.append(sums[i] @ both @ sums[j].T)
            frequency, how, yearly = self.kinds.get(name, (None, None, None))
            if how == "year-on-year" and (yearly > 1 or not frequency):
                rows = {"M": 12, "Q": 4, "W": 52, "D": 261 if self.working else 365}
                length = rows.get(self.index.freqstr[0], 26) / yearly
                row[i] += 0.01 * length * variance[i] * np.eye(len(row[i]))
            blocks.append(row)
        return np.block(blocks)

    @property
    def working(self):
        return (self.index.day_of_week < 5).all()

    def conditioned(self, parameters, scaled):
        """The log density of a (T, n) frame, and the means and sds (rows, n) of all cells."""
        cells, rows = self.covariance(parameters, list(scaled)), len(self.index) - self.first
        y = np.pad(scaled.to_numpy(), ((0, rows - len(scaled)), (0, 0)), constant_values=np.nan)
        seen = ~np.isnan(y := y.T.ravel())
        known = cells[np.ix_(seen, seen)]
        gain = np.linalg.solve(known, cells[seen]).T
        sd = (np.diag(cells) - (gain * cells[seen].T).sum(axis=1)).clip(0) ** 0.5
        density = stats.multivariate_normal(
            cov=stats.Covariance.from_cholesky(np.linalg.cholesky(known))
        )
        return density.logpdf(y[seen]), (gain @ y[seen]).reshape(-1, rows).T, sd.reshape(-1, rows).T


def mixed(frequency, start, periods, margin, **kinds):
    """`margin` is a number of rows that spans the longest period."""
    back = 3 * margin if any(x[1] != "year-on-year" for x in kinds.values()) else 0
    yearly = {"B": 262, "D": 366, "W": 53, "M": 12, "Q": 4}.get(frequency[0], 27)
    back = max(back, 3 * margin + yearly * any(x[1] == "year-on-year" for x in kinds.values()))
    return Mixed(long_index(frequency, start, back, periods, 3 * margin), back, periods, kinds)
