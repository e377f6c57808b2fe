"""Sizes past which a request is refused at once, and not left to exhaust the machine's memory."""

from bayesdfm.errors import DataError, SpecificationError

MOST_FILE_BYTES = 500_000_000
MOST_CELLS = 100_000_000  # of a panel
MOST_AHEAD = 10_000  # periods of a forecast
MOST_STATE = 1000  # entries
MOST_NUMBERS = 1_000_000_000  # held at once, by a filter, by draws or by a saved fit


def check_file(path: object, size: int) -> None:
    """Refuse a data file of so many bytes. Its cells take some twenty times that as text."""
    if size > MOST_FILE_BYTES:
        raise DataError(
            f"'{path}' holds {_memory(size)}, over the limit of {_memory(MOST_FILE_BYTES)}. "
            f"Reading it would need about {_memory(20 * size)} of memory. Keep fewer series."
        )


def check_cells(name: object, count: int) -> None:
    """Refuse a file with so many cells, before they are made. Each takes about 80 bytes as text."""
    if count > MOST_CELLS:
        raise DataError(
            f"'{name}' has {count:,} cells, over the limit of {MOST_CELLS:,} cells. Reading it "
            f"would need about {_memory(80 * count)} of memory. Keep fewer series."
        )


def check_panel(periods: int, n: int) -> None:
    """Refuse a panel of this shape. A fit holds about eight copies."""
    if periods * n > MOST_CELLS:
        raise DataError(
            f"{periods:,} periods of {n:,} series are over the limit of {MOST_CELLS:,} cells. "
            f"A fit would need about {_memory(64 * periods * n)} of memory. Check the dates, or "
            "keep fewer series."
        )


def check_state(size: int, periods: int, copies: int = 1) -> None:
    """Refuse a filter with this state. Each of its copies holds seven covariances a period."""
    numbers = 7 * int(copies) * periods * int(size) ** 2
    if size > MOST_STATE or numbers > MOST_NUMBERS:
        raise SpecificationError(
            f"A state of {size:,} entries over {periods:,} periods would need "
            f"{_memory(8 * numbers)} of memory. The limits are {MOST_STATE:,} entries and "
            f"{_memory(8 * MOST_NUMBERS)}. Use fewer factors, lags, regimes or slower series."
        )


def check_draws(draws: int, size: int, mend: str = "Lower draws, chains or thin.") -> None:
    """Refuse to hold so many draws of `size` numbers each."""
    if (numbers := int(draws) * int(size)) > MOST_NUMBERS:
        raise SpecificationError(
            f"{draws:,} draws of {size:,} or more numbers would need {_memory(8 * numbers)} of "
            f"memory, over the limit of {_memory(8 * MOST_NUMBERS)}. {mend}"
        )


def check_matrix(n: int) -> None:
    """Refuse a covariance matrix of so many series. Estimating it takes about ten copies."""
    if 10 * n**2 > MOST_NUMBERS:
        raise DataError(
            f"A matrix of {n:,} series would need about {_memory(80 * n**2)} of memory, over the "
            f"limit of {_memory(8 * MOST_NUMBERS)}. Keep fewer series."
        )


def check_saved(path: object, size: int) -> None:
    """Refuse a saved fit whose arrays take so many bytes."""
    if size > 16 * MOST_NUMBERS:
        raise DataError(
            f"'{path}' would need {_memory(size)} of memory, over the limit of "
            f"{_memory(16 * MOST_NUMBERS)}."
        )


def _memory(size: int) -> str:
    return f"{size / 1e9:,.1f} GB"
