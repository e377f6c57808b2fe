"""The loadings, dynamics and shares of variance of several fits, on the axes of one."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesdfm.aliases import Labelled
from bayesdfm.analysis.comparison.alignment import Pair, turned_loadings
from bayesdfm.core.results.base import Result
from bayesdfm.core.results.tables import long_table
from bayesdfm.errors import as_text
from bayesdfm.primitives.dynamics.var import fit_var

TITLES = {
    "loadings": "Loadings",
    "var_coefficients": "VAR coefficients",
    "variance_explained": "Shares of variance",
    "variance_decomposition": "Shares by block or level",
}


def estimates_of(
    name: str, reference: Result, others: Mapping[str, tuple[Result, Pair]], prob: float
) -> dict[str, pd.DataFrame]:
    """Return a table for each of the `TITLES` that the reference and another fit have."""
    out = {}
    for quantity in (x for x in TITLES if hasattr(reference, x)):
        found = {k: _as_reference(quantity, reference, *x) for k, x in others.items()}
        if any(x is not None for x in found.values()):
            own = reference.table(quantity, prob).rename(columns={"estimate": name})
            theirs = {k: long_table(quantity, {k: x})[k] for k, x in found.items() if x is not None}
            table = own.assign(**{k: theirs.get(k, np.nan) for k in others})
            out[quantity] = table[(table[name] != 0) | (table["lower"] < table["upper"])]
    return {k: x for k, x in out.items() if len(x)}


def differences_in(estimates: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """List the estimates outside the reference's intervals, the furthest first."""
    rows = []
    for quantity, table in estimates.items():
        own, lower, upper, *others = (table[x] for x in table)
        for other in others:
            reach = (upper - own).where(other > own, own - lower)
            distance = (other - own).abs() / reach.where(reach > 0)
            shown = pd.concat([other, own, lower, upper, distance], axis=1)[distance > 1]
            rows += [(other.name, quantity, _entry(at), *x) for at, *x in shown.itertuples()]
    columns = ["fit", "quantity", "entry", "value", "reference", "lower", "upper", "distance"]
    table = pd.DataFrame(rows, columns=columns)
    return table.sort_values("distance", ascending=False, ignore_index=True)


def _entry(labels: object) -> str:
    return ", ".join(map(as_text, labels)) if isinstance(labels, tuple) else str(labels)


def _as_reference(quantity: str, reference: Result, other: Result, pair: Pair) -> Labelled | None:
    rotation, own = pair.rotation.to_numpy(), getattr(reference, quantity)
    if quantity == "loadings":
        return turned_loadings(reference, other, rotation)
    theirs, r = getattr(other, quantity, None), len(rotation)
    if quantity == "var_coefficients":
        if rotation.shape != (r, r) or not (lags := own.shape[1] // r):
            return None
        if theirs is None or theirs.shape != own.shape:  # fit the reference's kind to its factors
            values = fit_var((pair.aligned - pair.aligned.mean()).to_numpy(), lags)[0]
        else:
            values = (
                rotation.T @ theirs.to_numpy() @ np.kron(np.eye(lags), np.linalg.pinv(rotation.T))
            )
        return pd.DataFrame(values, own.index, own.columns)
    if quantity == "variance_decomposition":
        alike = theirs is not None and list(theirs) == list(own) and own.shape[1] > 2
        return theirs if alike else None
    return theirs
