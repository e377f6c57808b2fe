from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot

from tests.real_panels import REFERENCE_DATA

matplotlib.use("agg")


class _Folders:
    def __truediv__(self, name):
        if not (REFERENCE_DATA / Path(name).parts[0]).is_dir():
            pytest.skip(f"BAYESDFM_REFERENCE_DATA has no {name}: see docs/reference-data.md")
        return REFERENCE_DATA / name


@pytest.fixture(scope="session")
def reference_data():
    return _Folders()


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")
