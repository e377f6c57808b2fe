"""The NetCDF file of a saved fit."""

import io
import json
import zlib
from collections.abc import Callable, Hashable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesdfm import limits
from bayesdfm.aliases import FilePath
from bayesdfm.core.saving.atomic import replacing
from bayesdfm.data.calendar.periods import ordinals_of
from bayesdfm.data.panel import Panel
from bayesdfm.errors import DataError

FORMAT_VERSION = 7  # the latest that can be read


class Stored(NamedTuple):
    """What a file holds, under the format's own keys."""

    kind: str
    panel: Panel
    settings: dict[str, Any]  # plain JSON values
    arrays: dict[str, np.ndarray]
    samples: dict[str, xr.Dataset]  # ArviZ's groups
    version: int = 1  # of the format, when it is written


def write(stored: Stored, path: FilePath, overwrite: bool) -> None:
    """Write a file atomically."""
    # HDF5 does not survive a failed write gracefully, so it only ever writes to memory.
    content = as_bytes(stored)
    with replacing(path, overwrite) as temporary:
        temporary.write_bytes(content)


def as_bytes(stored: Stored) -> bytes:
    """Return a file's content."""
    panel = stored.panel
    labels: dict[str, object] = {
        "frequency": getattr(panel.index, "freqstr", None),
        "index_name": panel.index.name,
        "columns": list(panel.columns),
        "columns_name": panel.columns.name,
    }
    if panel.columns.nlevels > 1:
        labels["levels"] = list(panel.columns.names)
    attributes: dict[Hashable, object] = {
        "format": "bayesdfm",
        "format_version": stored.version,
        "result": stored.kind,
        "settings": json.dumps(stored.settings, default=_plain),
        "labels": json.dumps(labels, default=_plain),
    }
    groups = {
        "data": _dataset({"values": panel.values, "periods": ordinals_of(panel.index)}),
        "arrays": _dataset(stored.arrays),
        **stored.samples,
    }
    attributes["checksum"] = _checksum(groups, attributes)
    groups = {"/": xr.Dataset(attrs=attributes), **groups}
    return bytes(xr.DataTree.from_dict(groups).to_netcdf(engine="h5netcdf"))


def read(path: FilePath) -> Stored:
    """Return what a file holds."""
    path = Path(path).expanduser()
    if not path.is_file():
        raise DataError(f"Cannot read '{path}': there is no such file.")
    return _read(partial(path.open, "rb"), path)


def from_bytes(content: bytes) -> Stored:
    """Undo `as_bytes`."""
    return _read(partial(io.BytesIO, content), Path("a member of the pool"))


def _read(opened: Callable[[], Any], path: Path) -> Stored:
    try:
        # Given an open file, HDF5 asks for no lock.
        with (
            opened() as file,
            xr.open_datatree(
                file, engine="h5netcdf", decode_times=False, phony_dims="sort"
            ) as tree,
        ):
            _check_format(tree.attrs, path)
            limits.check_saved(path, tree.nbytes)
            groups = {name: node.to_dataset().load() for name, node in tree.children.items()}
            attributes = tree.attrs
        if attributes.get("checksum", checksum := _checksum(groups, attributes)) != checksum:
            raise DataError(f"'{path}' is damaged: its contents are not those that were saved.")
        data, arrays = groups.pop("data"), groups.pop("arrays")
        labels, settings = json.loads(attributes["labels"]), json.loads(attributes["settings"])
        index = pd.Index(data["periods"].to_numpy())
        if labels["frequency"]:
            index = pd.PeriodIndex.from_ordinals(index, freq=labels["frequency"])
        if "levels" in labels:
            columns: pd.Index = pd.MultiIndex.from_tuples(labels["columns"], names=labels["levels"])
        else:
            columns = pd.Index(labels["columns"], name=labels["columns_name"])
        panel = Panel(data["values"].to_numpy(), index.rename(labels["index_name"]), columns)
        values = {str(name): np.array(array, order="C") for name, array in arrays.items()}
        return Stored(attributes["result"], panel, settings, values, groups)
    except DataError:
        raise
    except PermissionError:
        raise DataError(
            f"Cannot read '{path}': another program has locked it, or it is protected."
        ) from None
    except (OSError, LookupError, ValueError, TypeError, RuntimeError, AttributeError) as error:
        raise DataError(f"'{path}' is damaged, or is not a saved bayesdfm fit.") from error


def _check_format(attributes: Mapping[Hashable, Any], path: Path) -> None:
    if attributes.get("format") != "bayesdfm":
        raise DataError(f"'{path}' is not a saved bayesdfm fit.")
    if attributes["format_version"] > FORMAT_VERSION:
        raise DataError(
            f"'{path}' has format version {attributes['format_version']}, and this release reads "
            f"up to {FORMAT_VERSION}. Upgrade bayesdfm."
        )


def _checksum(groups: Mapping[str, xr.Dataset], attributes: Mapping[Hashable, Any]) -> str:
    total = zlib.crc32(f"{attributes['settings']}{attributes['labels']}".encode())
    for _, group in sorted(groups.items()):
        for name in sorted(map(str, group.data_vars)):
            total = zlib.crc32(np.ascontiguousarray(group[name].to_numpy(), "<f8").tobytes(), total)
    return f"{total:08x}"


def _dataset(arrays: Mapping[str, np.ndarray]) -> xr.Dataset:
    dims = {name: [f"{name}_{axis}" for axis in range(np.ndim(x))] for name, x in arrays.items()}
    return xr.Dataset({name: (dims[name], x) for name, x in arrays.items()})


def _plain(value: object) -> object:
    return value.item() if isinstance(value, np.generic) else str(value)
