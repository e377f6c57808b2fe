"""What a result is made of, and its NetCDF file. The format is described in docs/saving.md."""

import json
import os
import uuid
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesdfm import limits
from bayesdfm.data.panel import Panel
from bayesdfm.errors import DataError

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class Record:
    """Everything a result knows. All else is computed from it, so a loaded result is complete."""

    panel: Panel
    settings: Mapping[str, Any]  # plain JSON values
    arrays: Mapping[str, np.ndarray]
    samples: Mapping[str, xr.Dataset] = field(default_factory=dict)  # ArviZ's groups

    def extended(
        self,
        settings: Mapping[str, Any],
        arrays: Mapping[str, np.ndarray] | None = None,
        **more: Any,
    ) -> "Record":
        """Return a record with further settings and arrays."""
        arrays = {**self.arrays, **(arrays or {})}
        return replace(self, settings={**self.settings, **settings}, arrays=arrays, **more)


@contextmanager
def replacing(path: str | os.PathLike[str], overwrite: bool) -> Iterator[Path]:
    """Give a temporary path that takes the place of `path` only once it is complete."""
    path = Path(path).expanduser()
    if path.exists() and not overwrite:
        raise FileExistsError(f"'{path}' exists. Pass overwrite=True to replace it.")
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{uuid.uuid4().hex}{path.suffix}")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        os.replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)


def write(kind: str, record: Record, path: str | os.PathLike[str], overwrite: bool) -> None:
    """Write a record atomically."""
    panel = record.panel
    dated = isinstance(panel.index, pd.PeriodIndex)
    labels = {
        "frequency": panel.index.freqstr if dated else None,
        "index_name": panel.index.name,
        "columns": list(panel.columns),
        "columns_name": panel.columns.name,
    }
    attributes = {
        "format": "bayesdfm",
        "format_version": FORMAT_VERSION,
        "result": kind,
        "settings": json.dumps(dict(record.settings), default=_plain),
        "labels": json.dumps(labels, default=_plain),
    }
    periods = panel.index.asi8 if dated else panel.index.to_numpy()
    groups = {
        "data": _dataset({"values": panel.values, "periods": periods}),
        "arrays": _dataset(record.arrays),
        **record.samples,
    }
    attributes["checksum"] = _checksum(groups, attributes)
    groups = {"/": xr.Dataset(attrs=attributes), **groups}
    # HDF5 does not survive a failed write gracefully, so it only ever writes to memory.
    content = xr.DataTree.from_dict(groups).to_netcdf(engine="h5netcdf")
    with replacing(path, overwrite) as temporary:
        temporary.write_bytes(content)


def read(path: str | os.PathLike[str]) -> tuple[str, Record]:
    """Return the kind of result in a file, and its record."""
    path = Path(path).expanduser()
    if not path.is_file():
        raise DataError(f"Cannot read '{path}': there is no such file.")
    try:
        with xr.open_datatree(
            path, engine="h5netcdf", decode_times=False, phony_dims="sort"
        ) as tree:
            _check_format(tree.attrs, path)
            limits.check_saved(path, tree.nbytes)
            groups = {name: node.to_dataset().load() for name, node in tree.children.items()}
            attributes = tree.attrs
        if attributes.get("checksum", checksum := _checksum(groups, attributes)) != checksum:
            raise DataError(f"'{path}' is damaged: its contents are not those that were saved.")
        data, arrays, labels = (
            groups.pop("data"),
            groups.pop("arrays"),
            json.loads(attributes["labels"]),
        )
        index = pd.Index(data["periods"].to_numpy())
        if labels["frequency"]:
            index = pd.PeriodIndex.from_ordinals(index, freq=labels["frequency"])
        columns = pd.Index(labels["columns"], name=labels["columns_name"])
        panel = Panel(data["values"].to_numpy(), index.rename(labels["index_name"]), columns)
        values = {str(name): np.array(array, order="C") for name, array in arrays.items()}
        return attributes["result"], Record(
            panel, json.loads(attributes["settings"]), values, groups
        )
    except DataError:
        raise
    except (OSError, LookupError, ValueError, TypeError, RuntimeError, AttributeError) as error:
        raise DataError(f"'{path}' is damaged, or is not a saved bayesdfm fit.") from error


def _check_format(attributes: Mapping[Any, Any], path: Path) -> None:
    if attributes.get("format") != "bayesdfm":
        raise DataError(f"'{path}' is not a saved bayesdfm fit.")
    if attributes["format_version"] > FORMAT_VERSION:
        raise DataError(
            f"'{path}' has format version {attributes['format_version']}, and this release reads "
            f"up to {FORMAT_VERSION}. Upgrade bayesdfm."
        )


def _checksum(groups: Mapping[str, xr.Dataset], attributes: Mapping[Any, Any]) -> str:
    total = zlib.crc32(f"{attributes['settings']}{attributes['labels']}".encode())
    for _, group in sorted(groups.items()):
        for name in sorted(map(str, group.data_vars)):
            total = zlib.crc32(
                np.ascontiguousarray(group[name].to_numpy(), dtype="<f8").tobytes(), total
            )
    return f"{total:08x}"


def _dataset(arrays: Mapping[str, np.ndarray]) -> xr.Dataset:
    return xr.Dataset(
        {name: ([f"{name}_{axis}" for axis in range(np.ndim(x))], x) for name, x in arrays.items()}
    )


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else str(value)
