from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import bayesdfm as bd
from bayesdfm.core.saving import netcdf
from bayesdfm.core.saving.fields import flatten, rebuild, saved_as
from bayesdfm.models.loading import result_classes

FOLDER = Path(__file__).parents[2] / "results" / "format1"


class Pair(NamedTuple):
    slope: np.ndarray
    label: str


@dataclass(frozen=True, kw_only=True)
class Whole:
    count: int | None
    first: Pair
    second: Pair | None = saved_as("other_{}", nested=True)
    centre: np.ndarray = saved_as("start")
    named: dict = saved_as("{}_se", among=["a", "b"])
    later: float = 0.5


def stored_of(**changes):
    one = np.ones(1)
    fields = {"count": None, "first": Pair(one, "x"), "second": Pair(2 * one, "y"), "later": 1.0}
    item = Whole(**fields | changes, centre=3 * one, named={"b": 4 * one})
    flatten(item, stored := netcdf.Stored("", None, {}, {}, {}))
    return item, stored


def test_fields_go_under_their_keys_and_come_back():
    item, stored = stored_of()
    assert stored.settings == {"count": None, "label": "x", "second": {"label": "y"}, "later": 1}
    assert stored.arrays == {"slope": 1, "other_slope": 2, "start": 3, "b_se": 4}
    assert rebuild(Whole, stored) == item


def test_a_file_may_lack_only_what_is_optional_or_has_a_default():
    _, stored = stored_of(second=None)
    del stored.settings["later"]
    assert (rebuild(Whole, stored).second, rebuild(Whole, stored).later) == (None, 0.5)
    del stored.arrays["start"]
    with pytest.raises(KeyError, match="start"):
        rebuild(Whole, stored)


def test_two_fields_cannot_share_a_key():
    @dataclass
    class Clash:
        first: Pair
        slope: np.ndarray

    with pytest.raises(TypeError, match="'slope'"):
        flatten(Clash(Pair(np.ones(1), "x"), np.zeros(1)), netcdf.Stored("", None, {}, {}, {}))


def test_a_fit_that_lacks_a_field_is_called_damaged(tmp_path):
    stored = netcdf.read(FOLDER / "pca.nc")
    del stored.arrays["loadings"]
    netcdf.write(stored, tmp_path / "fit.nc", overwrite=False)
    with pytest.raises(bd.DataError, match="damaged: it lacks 'loadings'"):
        bd.load(tmp_path / "fit.nc")


@pytest.mark.parametrize("kind", result_classes())
def test_saving_again_changes_no_value_of_a_kinds_first_file(kind, tmp_path):
    first = min(FOLDER.parent.glob(f"format*/{kind}.nc"))
    bd.load(first).save(tmp_path / "fit.nc")
    old, new = netcdf.read(first), netcdf.read(tmp_path / "fit.nc")
    for key in old.arrays.keys() & new.arrays.keys() - {"pool_1"}:  # a whole file, with its version
        np.testing.assert_array_equal(new.arrays[key], old.arrays[key], key)
    shared = old.settings.keys() & new.settings.keys() - {"inner"}
    assert {key: new.settings[key] for key in shared} == {key: old.settings[key] for key in shared}
    assert {"title", "n_factors"} <= shared
