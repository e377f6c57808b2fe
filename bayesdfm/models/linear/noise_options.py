"""What the options `idiosyncratic` and `correlated_noise` of the linear models ask for."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from bayesdfm.aliases import Groups, Name
from bayesdfm.core.options import noise_order
from bayesdfm.data.panel import Panel
from bayesdfm.errors import FitWarning, SpecificationError, listed, warn

AUTO = "auto"
Idiosyncratic = str | Mapping[Name, str]


class _Model(Protocol):
    @property
    def idiosyncratic(self) -> Idiosyncratic: ...

    @property
    def correlated_noise(self) -> bool | Groups: ...


class Request(NamedTuple):
    """What is left for the data to choose."""

    orders: bool
    links: bool  # any at all
    groups: np.ndarray | None  # (n,) the user's, within which series are linked; -1 for none

    def __bool__(self) -> bool:
        return self.orders or self.links or self.groups is not None


def settle_noise(model: _Model) -> None:
    """Check a frozen model's two options, and turn a Series into a dict."""
    for name in ("idiosyncratic", "correlated_noise"):
        if isinstance(value := getattr(model, name), pd.Series):
            object.__setattr__(model, name, value.to_dict())
    given = model.idiosyncratic
    if not isinstance(given, str) or given != AUTO:
        for each in given.values() if isinstance(given, Mapping) else [given]:
            noise_order(each)
    if not isinstance(model.correlated_noise, bool | np.bool_ | Mapping):
        raise SpecificationError(
            "correlated_noise must be True, False, or a dict or Series from series to group, "
            f"not {model.correlated_noise!r}."
        )


def noise_orders(model: _Model, panel: Panel) -> list[int]:
    """Return each series' order, or the highest that the data may choose."""
    given, orders = model.idiosyncratic, [0] * len(panel.columns)
    if not isinstance(given, Mapping):
        return [1 if given == AUTO else noise_order(given)] * len(orders)
    for name, each in given.items():
        orders[panel.position(name, "idiosyncratic")] = noise_order(each)
    return orders


def request_of(model: _Model, panel: Panel) -> Request:
    """Read the options against a panel."""
    given, orders = model.correlated_noise, model.idiosyncratic == AUTO
    if not isinstance(given, Mapping):
        return Request(orders, bool(given), None)
    labels = np.full(len(panel.columns), None)
    for name, label in given.items():
        labels[panel.position(name, "correlated_noise")] = None if label == "none" else label
    groups = pd.factorize(labels)[0]
    if slower := [panel.columns[i] for i in panel.indirect if groups[i] >= 0]:
        warn(
            f"correlated_noise has no effect on series {listed(slower)}: a slower series stays "
            "unlinked.",
            FitWarning,
        )
    return Request(orders, False, groups)
