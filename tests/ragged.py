"""The shapes that real panels have, given to complete ones."""

import numpy as np

import bayesdfm as bd


def late_starts(data):
    """The second half of the series lack the first 60% of the periods."""
    return _blank(data, np.s_[: round(0.6 * len(data)), data.shape[1] // 2 :])


def thin_first_rows(data):
    """Three series go back a fifth of the sample further than the rest."""
    return _blank(data, np.s_[: len(data) // 5, 3:])


def thin_last_row(data):
    return _blank(data, np.s_[-1, 3:])


def blank_year(data):
    return _blank(data, np.s_[len(data) // 2 - 6 : len(data) // 2 + 6])


def blanked_outliers(data):
    wild = np.random.default_rng(0).random(data.shape) < 0.03
    return bd.remove_outliers(data + 50 * data.std().to_numpy() * wild)


def _blank(data, cells):
    data = data.copy()
    data.iloc[cells] = np.nan
    return data


SHAPES = [late_starts, thin_first_rows, thin_last_row, blank_year, blanked_outliers]
