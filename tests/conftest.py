from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot

matplotlib.use("agg")

REFERENCE_DATA = Path(__file__).parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def reference_data():
    if not REFERENCE_DATA.is_dir():
        pytest.skip("the reference data are not in ../shared/data")
    return REFERENCE_DATA


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")
