"""Names for the types that arguments take."""

import datetime
import os
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike


class _Piped(Protocol):
    """The tables of pandas, xarray and polars all have this method."""

    @property
    def pipe(self) -> Callable[..., object]: ...


Table: TypeAlias = _Piped | ArrayLike | Mapping[Any, object]  # periods by series
Tables: TypeAlias = Table | Sequence[Table]
Labelled: TypeAlias = pd.DataFrame | pd.Series | xr.DataArray
FilePath: TypeAlias = str | os.PathLike[str]
Axes: TypeAlias = Any  # those of Matplotlib, one for each panel of a figure; or None
Seed: TypeAlias = int | np.random.Generator | None

Date: TypeAlias = str | int | pd.Period | datetime.date | np.datetime64  # as a user writes it
Label: TypeAlias = pd.Period | int  # of a row

# A mapping's keys must match exactly, so those that name series are left open.
Name: TypeAlias = Hashable  # of a series
Names: TypeAlias = Name | Iterable[Name]
Groups: TypeAlias = Mapping[Any, Hashable] | pd.Series  # each series' group
Paths: TypeAlias = Mapping[Any, Table] | pd.DataFrame | pd.Series  # each series' assumed values
Lags: TypeAlias = int | Mapping[Any, int]
Aggregation: TypeAlias = str | Mapping[Any, str]

Tensor: TypeAlias = Any  # an array, or a PyTensor variable in its place; those have no useful types
Named: TypeAlias = Mapping[str, Tensor]  # parameters under their names in `priors` and `idata`
Priors: TypeAlias = Mapping[str, object]
