"""The check of the data as a table."""

import numpy as np
import pandas as pd

from bayesdfm import check
from bayesdfm.aliases import Table, Tables
from bayesdfm.data import mixed
from bayesdfm.data.calendar.periods import frequency_name, unit_of
from bayesdfm.data.checks.faults import faults_of, how_often
from bayesdfm.data.checks.scores import blocks
from bayesdfm.data.checks.suggestion import suggested
from bayesdfm.data.checks.twins import twins
from bayesdfm.data.checks.usable import unusable
from bayesdfm.data.panel import Panel

_COLUMNS = ["start", "end", "frequency", "values", "gaps", "faults", "transformation"]
_TEXTS = ["frequency", "faults", "transformation"]


def check_data(
    data: Table,
    *,
    quarterly: Table | None = None,
    slower: Tables | None = None,
    n_factors: int = 1,
) -> pd.DataFrame:
    """Check each series at its own frequency, as every fit does, and suggest a transformation.

    Parameters
    ----------
    data, quarterly, slower
        As in `EM.fit`; levels or transformed data.
    n_factors : int
        A series needs more values for more factors.

    Returns
    -------
    DataFrame, one row per series
        ``start``, ``end``, ``frequency``, the number of ``values``, the ``gaps`` between them,
        ``faults`` in words or empty, and a ``transformation``. `transform` takes that column.

    References
    ----------
    - Sargan and Bhargava (1983); Breitung (2002), Nonparametric tests for unit roots and
      cointegration.

    Examples
    --------
    >>> levels = bd.datasets.fred_md(transform=False)[["INDPRO", "PAYEMS"]]
    >>> bd.check_data(levels)["transformation"].tolist()
    ['growth', 'growth']
    """
    check.count("n_factors", n_factors, 1)
    panel = mixed.join(data, quarterly, slower, "growth")
    rows = [[None, None, "", 0, 0, x, "level"] for x in _in_words(panel, n_factors + 2)]
    for columns, values, dates in blocks(panel):
        for i, column in zip(columns, values.T, strict=True):
            if len(seen := np.flatnonzero(~np.isnan(column))):
                own = pd.Series(column, dates, name=panel.columns[i]).iloc[seen[0] : seen[-1] + 1]
                frequency = frequency_name(dates) if unit_of(dates) else "undated"
                rows[i][:5] = (
                    own.index[0],
                    own.index[-1],
                    frequency,
                    len(seen),
                    len(own) - len(seen),
                )
                rows[i][6] = suggested(own)
    # As objects, since periods of different lengths cannot share any other type.
    table = pd.DataFrame(
        np.array(rows, dtype=object),
        panel.columns.to_flat_index().rename("series"),
        _COLUMNS,
        object,
    )
    return table.astype({"values": int, "gaps": int} | dict.fromkeys(_TEXTS, str))


def _in_words(panel: Panel, parameters: int) -> list[str]:
    found, refused = faults_of(panel, parameters), list(unusable(panel).values())
    kinds = {
        "empty": refused[0],
        "too few values": found.short & ~refused[0],
        "constant": refused[2] & ~refused[1],
        "trend or unit root": found.trending,
        "seasonal": found.seasonal,
    }
    words = [[x for x, faulty in kinds.items() if faulty[i]] for i in range(len(panel.columns))]
    for i in np.flatnonzero(found.repeated).tolist():
        words[i].append(f"moves once a {how_often(panel, i, found.repeated[i])}")
    for i in np.flatnonzero(found.foreign.any(axis=0)).tolist():
        first = panel.labels(i, panel.index[found.foreign[:, i]])[0]
        words[i].append(f"other units from {first}")
    for i, j, _ in twins(panel):
        words[i].append(f"duplicates {panel.columns[j]}")
        words[j].append(f"duplicates {panel.columns[i]}")
    return ["; ".join(x) for x in words]
