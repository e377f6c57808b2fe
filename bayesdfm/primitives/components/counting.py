"""The number of factors, by the criteria of Bai and Ng (2002) over the observed cells."""

import itertools
from collections.abc import Iterator

import numpy as np

from bayesdfm.primitives.components import probabilistic
from bayesdfm.primitives.components.eigen import eigenvalues
from bayesdfm.primitives.components.extraction import expected_components
from bayesdfm.primitives.components.stock_watson import CLASSICAL, EXPECTED, Rounds, prefilled

_PATIENCE = 3  # numbers tried after the best one, where each costs a fit


def unexplained(values: np.ndarray, centred: bool = True) -> Iterator[float]:
    """Yield the mean square that 0, 1, 2, ... components leave in the cells of (T, n) values.

    With gaps each number has a fit of its own: one number's fill would flatter that number.
    """
    if not np.isnan(values).any():
        spectrum = eigenvalues(values)
        yield from np.r_[np.cumsum(spectrum[::-1])[::-1], 0].clip(1e-14 * spectrum[0])
        return
    cells = probabilistic.Cells(values, centred)
    yield cells.mean_square
    for count in range(1, min(cells.values.shape) + 1):
        found = expected_components(
            values, *probabilistic.maximise(cells, count, probabilistic.ROUGH)
        )
        yield max(np.nanmean((values - found.common) ** 2), 1e-14 * cells.mean_square)


def seen_shape(values: np.ndarray) -> tuple[int, float]:
    """Return the number of periods with data, and the mean number of series in those."""
    counts = (~np.isnan(values)).sum(axis=1)
    return int((counts > 0).sum()), float(counts[counts > 0].mean())


def penalties(values: np.ndarray) -> dict[str, float]:
    """Return what each criterion charges for a factor."""
    periods, n = seen_shape(values)
    rate, least = (n + periods) / (n * periods), min(n, periods)
    return {
        "IC1": -rate * np.log(rate),
        "IC2": rate * np.log(least),
        "IC3": np.log(least) / least,
    }


def bai_ng(values: np.ndarray, most: int, centred: bool = True) -> dict[str, np.ndarray]:
    """Return IC1 to IC3 for 0 to `most` factors."""
    misfit = np.log(list(itertools.islice(unexplained(values, centred), most + 1)))
    return {name: misfit + x * np.arange(len(misfit)) for name, x in penalties(values).items()}


def ic2(values: np.ndarray, most: int, centred: bool = True) -> int:
    """Return the choice of IC2."""
    penalty, scores = penalties(values)["IC2"], list[float]()
    patience = _PATIENCE if np.isnan(values).any() else most
    for count, left in enumerate(itertools.islice(unexplained(values, centred), most + 1)):
        scores.append(np.log(left) + penalty * count)
        if count - np.argmin(scores) >= patience:
            break
    return int(np.argmin(scores))


def default_factors(values: np.ndarray, fill: str = EXPECTED, centred: bool = True) -> int:
    """Return the choice of IC2, among no more factors than a panel of this size can tell."""
    values = prefilled_by_count(values, most_factors(values), fill)
    return ic2(values, most_factors(values), centred)


def most_factors(values: np.ndarray) -> int:
    """Return the most factors that a panel of this size can tell."""
    return int(np.clip(min(seen_shape(values)[0], values.shape[1]) // 4, 1, 10))


def prefilled_by_count(values: np.ndarray, most: int, fill: str) -> np.ndarray:
    """Return `prefilled` values, from as many components as IC2 then picks in them."""
    if fill != CLASSICAL or not np.isnan(values).any():
        return values
    out, tried = np.nan_to_num(values), {0}
    while (count := ic2(out, min(most, min(values.shape) // 2))) not in tried:
        out = prefilled(values, count, fill, Rounds.COUNT)
        tried.add(count)
    return out
