from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesdfm as bd
from bayesdfm.core.saving import netcdf
from bayesdfm.data.checks.usable import as_panel
from tests.simulated import monthly


@pytest.fixture
def record():
    data = monthly(np.random.default_rng(0).normal(size=(12, 3)))
    data.columns = ["a/b", "$x$ <失業>", 7]
    return netcdf.Stored(
        "some",
        as_panel(data),
        {"n": np.int64(1)},
        {"empty": np.zeros((3, 0)), "one": np.array(2.0)},
        {},
    )


def test_a_record_comes_back_whole(record, tmp_path):
    netcdf.write(record, tmp_path / "fit.nc", overwrite=False)
    loaded = netcdf.read(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.panel.frame(), record.panel.frame())
    assert (loaded.kind, loaded.settings) == ("some", {"n": 1})
    assert (loaded.arrays["empty"].shape, loaded.arrays["one"]) == ((3, 0), 2)


def test_an_earlier_file_survives_a_failed_save(record, tmp_path, monkeypatch):
    path = tmp_path / "fit.nc"
    path.write_text("earlier")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        netcdf.write(record, path, overwrite=False)

    def fill_the_disk(self, content):
        self.write_text("half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        netcdf.write(record, path, overwrite=True)
    assert [(file, file.read_text()) for file in tmp_path.iterdir()] == [(path, "earlier")]


def test_other_files_are_refused(record, tmp_path):
    path = tmp_path / "fit.nc"
    with pytest.raises(bd.DataError, match="no such file"):
        bd.load(path)
    xr.Dataset({"x": 1}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(bd.DataError, match="not a saved bayesdfm fit"):
        bd.load(path)
    netcdf.write(record._replace(kind="future"), path, overwrite=True)
    with pytest.raises(bd.DataError, match="'future' fit"):
        bd.load(path)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(bd.DataError, match="format version 99"):
        bd.load(path)
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(bd.DataError, match="damaged"):
        bd.load(path)
