"""A shock identified by external instruments (Stock and Watson, 2012; Mertens and Ravn, 2013)."""

from collections.abc import Mapping

import numpy as np

from bayesdfm.data.calendar.periods import same_calendar
from bayesdfm.data.frames import as_frame
from bayesdfm.data.panel import Panel
from bayesdfm.errors import DataError, SpecificationError

_FEWEST = 20  # periods


def read_instruments(panel: Panel, given: object) -> tuple[int, np.ndarray]:
    """Return the series that names the shock, and its instruments (T, any) on the panel's dates."""
    if not isinstance(given, Mapping) or len(given) != 1:
        raise SpecificationError(
            "instrument must be a dict from one series, which the shock raises, to its instruments."
        )
    ((name, table),) = given.items()
    row, frame = panel.position(name, "instrument"), as_frame(table, panel.index)
    if not same_calendar(frame.index, panel.index):
        raise DataError(f"instrument must be dated like the fit, not like {frame.index[0]}.")
    known = frame.reindex(panel.index).dropna()
    if len(known) < _FEWEST or np.linalg.matrix_rank(known - known.mean()) < known.shape[1]:
        raise DataError(
            f"instrument needs {_FEWEST} of the fit's periods, in which each column varies in its "
            f"own way. It has {len(known)}."
        )
    return row, known.reindex(panel.index).to_numpy()


def instrumented(
    shocks: np.ndarray, impacts: np.ndarray, instruments: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, float]:
    """Return the rotation (q, 1) of orthonormal shocks (T, q), and the first stage's robust F.

    That stage predicts the innovation of the series with these `impacts` (q,). The shock is the
    combination that its prediction depends on. The dates have `weights` (T,).
    """
    used = ~np.isnan(instruments).any(axis=1) & shocks.any(axis=1)
    u, z = (
        (x[used] - np.average(x[used], 0, weights[used])) * np.sqrt(weights[used, None])
        for x in (shocks, instruments)
    )
    solver = np.linalg.pinv(z)
    slopes = solver @ u @ impacts
    errors = solver * (u @ impacts - z @ slopes)
    strength = slopes @ np.linalg.pinv(errors @ errors.T) @ slopes * (1 - (len(z.T) + 1) / len(z))
    direction = np.linalg.lstsq(u, z @ slopes, rcond=None)[0]
    direction *= np.sign(impacts @ direction) / np.linalg.norm(direction)
    return direction[:, None], float(strength / len(z.T))
