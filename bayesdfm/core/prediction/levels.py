"""Simulated paths of transformed series, turned back into levels."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bayesdfm.aliases import Table
from bayesdfm.data import mixed
from bayesdfm.data.frames import as_frame
from bayesdfm.data.transforms import How, steps_of, to_levels
from bayesdfm.errors import DataError, listed

# Gives the data with every missing and future cell at its mean, and joint draws of its last rows.
Joint = Callable[[], tuple[pd.DataFrame, np.ndarray]]


def paths_in_levels(
    mean: pd.DataFrame, released: pd.DataFrame, joint: Joint, levels: Table, how: How
) -> tuple[pd.DataFrame, np.ndarray, pd.DataFrame]:
    """Return the mean level in the rows of `mean`, its draws, and the known levels."""
    known = as_frame(levels)
    names = mean.columns.intersection(known.columns, sort=False)
    if names.empty:
        raise DataError(f"levels has none of the forecast's series, {listed(mean.columns)}.")
    known = known[names]
    if known.index.dtype != mean.index.dtype:
        frequencies = [getattr(x.index, "freqstr", " ")[0] for x in (mean, known)]
        if sorted(frequencies) not in (["M", "Q"], ["Q", "Q"]):
            raise DataError(f"levels must be dated like {mean.index[0]}, not {known.index[0]}.")
        known = mixed.in_last_months(known)
        if frequencies[0] == "Q":
            known = known.set_axis(known.index.asfreq(mean.index.freq), axis=0)
    whole, drawn = joint()
    out, history = np.full((len(drawn), len(mean), len(names)), np.nan), {}
    for k, name in enumerate(names):
        column, level = whole[name], known[name].dropna()
        paths = np.tile(column.to_numpy(), (len(drawn), 1))
        paths[:, -drawn.shape[1] :] = drawn[..., whole.columns.get_loc(name)]
        dates, paths = column.index[column.notna()], paths[:, column.notna()]
        level = level.loc[: released[name].last_valid_index()]  # later ones would be outcomes
        earlier = level.index[level.index < dates[0]][-2:]
        paths = np.pad(paths, ((0, 0), (len(earlier), 0)), constant_values=np.nan)
        dates = earlier.append(dates)
        paths = to_levels(paths, level.reindex(dates).to_numpy(), steps_of(name, how))
        if np.isnan(paths[:, -1]).any():
            raise DataError(f"levels has too few values of series '{name}' to start from.")
        places = dates.get_indexer(mean.index)
        out[:, places >= 0, k], history[name] = paths[:, places[places >= 0]], level
    return pd.DataFrame(out.mean(axis=0), mean.index, names), out, pd.DataFrame(history)
