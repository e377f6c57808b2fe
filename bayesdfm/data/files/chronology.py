"""Files of recessions' dates."""

import pandas as pd

from bayesdfm.aliases import FilePath
from bayesdfm.data.calendar.spelling import parse_dates
from bayesdfm.data.files.content import as_rows, read_content
from bayesdfm.data.files.grid import Hints
from bayesdfm.data.files.readers import read_table
from bayesdfm.errors import DataError

_ENDS, _BLANKS = ("peak", "trough"), {"", "-", "na", "n/a", "nan", "nat"}
_NO_HINTS = Hints()


def read_reference(path: FilePath, hints: Hints = _NO_HINTS) -> pd.DataFrame:
    """Return a table with columns peak and trough, or else the file's dated series of 0 and 1.

    The first peak and the last trough may be blank.
    """
    rows = as_rows(read_content(path, hints).table)
    names = {line: [x.lower() for x in cells] for line, cells in rows.items()}
    header = next((line for line, cells in names.items() if {*_ENDS} <= {*cells}), None)
    if header is None:
        return _indicator(path, hints)
    places = [names[header].index(name) for name in _ENDS]
    texts = {
        (line, end): cells[place]
        for line, cells in rows.items()
        for end, place in zip(_ENDS, places, strict=True)
        if line > header and place < len(cells) and cells[place].lower() not in _BLANKS
    }
    if not texts:
        raise DataError(f"'{path}' has no dates under peak and trough.")
    try:  # one by one, since together they might pass for a series of quarters
        dates = {key: parse_dates([text], hints.dayfirst)[0] for key, text in texts.items()}
    except DataError as error:
        raise DataError(f"In '{path}': {error}") from None
    if len({x.freqstr for x in dates.values()}) > 1:
        dates = {key: x.asfreq("M") for key, x in dates.items()}
    lines, first, last = (
        sorted({line for line, _ in dates}),
        min(dates.values()),
        max(dates.values()),
    )
    for line in lines:
        peak, trough = (dates.get((line, end)) for end in _ENDS)
        if (peak is None and trough != first) or (trough is None and peak != last):
            raise DataError(f"Line {line} of '{path}' needs both a peak and a trough.")
        if peak is not None and trough is not None and trough <= peak:
            raise DataError(f"Line {line} of '{path}' has no trough after its peak, {peak}.")
    ends = {end: [dates.get((line, end)) for line in lines] for end in _ENDS}
    return pd.DataFrame({end: pd.PeriodIndex(x, freq=first.freq) for end, x in ends.items()})


def _indicator(path: FilePath, hints: Hints) -> pd.DataFrame:
    try:
        return read_table(path, hints)[0]
    except DataError as error:
        raise DataError(
            f"'{path}' has no columns named peak and trough, and is no dated series either. {error}"
        ) from None
