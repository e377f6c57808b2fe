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

    Notes
    -----
    A fault is named as follows. Extreme values are clipped first.

    - Trend or unit root: Its squared changes add up to less than 16 times its variance, or a steady
      drift is nearly all of it. For a series that looks like a logarithm the limit is 9, and
      year-on-year inputs have only the second test.
    - Seasonal: Seasons of the year, or days of the week, explain a quarter of it beyond chance.
      Regressors in `exog` are taken off first.
    - Moves once a quarter, or the like: It changes, or is other than zero, only at regular
      intervals, as a slower series does after a merge.
    - Too few values: It has fewer than twice its parameters, plus two.
    - Duplicates another: Their correlation passes 0.996, and they stand apart from the rest. This
      is a `FitWarning`.
    - Other units: Values are far from the series' history in a way that 2020 was not: by hundreds
      of standard deviations; by 80 in an ordinary row, or 20 in `given`; as an index near 100 among
      growth rates; or in most of a row that is no slump. Or they are tiny, a stretch has another
      scale, or a revision multiplies or replaces the history.

    `in_levels` and `untransform` warn if the levels, so transformed, are unlike the data where both
    exist. A switching model's covariates are checked for trends and units.

    The suggestion is `level` for a stationary series, or `log` if it is large and wide-ranging. One
    that wanders gets `diff` if it is a rate or can be negative, `year-on-year` if it is seasonal,
    `log-diff2` if its growth wanders too, and otherwise `growth`.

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
