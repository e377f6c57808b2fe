"""Criteria for the number of static factors, from the eigenvalues of a panel."""

import numpy as np
import pandas as pd

from bayesdfm.primitives.regression.components import (
    eigenvalues,
    principal_components,
    within_range,
)


def bai_ng(spectrum: np.ndarray, shape: tuple[int, ...], most: int) -> pd.DataFrame:
    """Return IC1 to IC3 of Bai and Ng (2002) for 0 to `most` factors."""
    (periods, n), least = shape, min(shape)
    left = np.r_[np.cumsum(spectrum[::-1])[::-1], 0][: most + 1].clip(1e-14 * spectrum[0])
    rate = (n + periods) / (n * periods)
    penalties = {
        "IC1": -rate * np.log(rate),
        "IC2": rate * np.log(least),
        "IC3": np.log(least) / least,
    }
    return pd.DataFrame({k: np.log(left) + np.arange(most + 1) * x for k, x in penalties.items()})


def ic2(values: np.ndarray, most: int) -> int:
    """Return the choice of IC2 for (T, n) values without gaps."""
    return int(bai_ng(eigenvalues(values), values.shape, most)["IC2"].argmin())


def default_factors(values: np.ndarray) -> int:
    """Return the choice of IC2, among no more factors than a panel of this size can tell."""
    return ic2(filled(values, most := most_factors(values.shape)), most)


def most_factors(shape: tuple[int, ...]) -> int:
    """Return the most factors that a panel of this shape can tell."""
    return int(np.clip(min(shape) // 4, 1, 10))


def filled(values: np.ndarray, most: int) -> np.ndarray:
    """Fill gaps from as many components as IC2 then picks."""
    out, tried = np.nan_to_num(values), {0}
    while np.isnan(values).any():
        count = ic2(out, min(most, min(values.shape) // 2))
        if count in tried:
            break
        out = within_range(principal_components(values, count, max_iter=50).filled, values)
        tried.add(count)
    return out


def edge_distribution(spectrum: np.ndarray, most: int) -> tuple[np.ndarray, int]:
    """Return the eigenvalues' gaps over the threshold of Onatski (2010), and his choice."""
    gaps, count = np.r_[np.nan, -np.diff(spectrum[: most + 1])], most
    for _ in range(20):
        ranks = count + np.arange(5)
        slope = np.polyfit(ranks ** (2 / 3), spectrum[ranks], 1)[0]
        ratios = gaps / max(2 * abs(slope), 1e-14 * spectrum[0])
        before, count = count, int(np.flatnonzero(ratios >= 1).max(initial=0))
        if count == before:
            break
    return ratios, count
