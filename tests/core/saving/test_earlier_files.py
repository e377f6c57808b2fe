"""Files written by earlier releases must keep opening. Add to them; never rewrite them."""

import json
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import bayesdfm as bd
from bayesdfm.errors import Absent
from bayesdfm.models.loading import result_classes
from tests.simulated import factor_panel

FOLDER = Path(__file__).parents[2] / "results" / "format1"
EXPECTED = json.loads((FOLDER / "last_common_component.json").read_text())
LATER = json.loads((FOLDER.with_name("format2") / "last_forecast.json").read_text())


CALENDARS = json.loads((FOLDER.with_name("format3") / "last_nowcast.json").read_text())
CHAINS = json.loads((FOLDER.with_name("format4") / "last_values.json").read_text())
RAGGED = json.loads((FOLDER.with_name("format5") / "last_values.json").read_text())
PARTS = json.loads((FOLDER.with_name("format6") / "last_values.json").read_text())
LATEST = json.loads((FOLDER.with_name("format7") / "last_values.json").read_text())
EXAMPLES = sorted({*result_classes(), *EXPECTED} - {*LATEST})  # a kind may have several


def members(result):
    """Return all that a result has. Any error but `Absent` is a fault."""
    out = {}
    for name in (x for x in dir(result) if x[0] != "_"):
        with suppress(Absent):
            out[name] = getattr(result, name)
    return out


@pytest.mark.parametrize(
    "path",
    sorted(FOLDER.parent.glob("format[2-9]/*.nc")),
    ids=lambda x: f"{x.parent.name}/{x.stem}",
)
def test_later_formats_open_whole(path):
    assert all(x is not None for x in members(bd.load(path)).values())


@pytest.mark.parametrize("kind", EXAMPLES)
def test_format_1_opens_whole(kind):
    result = bd.load(FOLDER / f"{kind}.nc")
    np.testing.assert_allclose(result.common_component.iloc[-1], EXPECTED[kind], atol=1e-6)
    if "forecast" in dir(result):
        lower, upper = result.forecast(3).interval()
        assert (lower < upper).iloc[-1].all()
    assert all(x is not None for x in members(result).values())
    assert "48 periods from 1980-01 to 1983-12" in result.summary()
    assert result.plot().axes


@pytest.mark.parametrize("kind", LATER)
def test_format_2_gives_the_same_forecasts(kind):
    path = FOLDER.with_name("format2") / f"{kind}.nc"
    ahead = bd.load(path).forecast(3)
    np.testing.assert_allclose(ahead.mean.iloc[-1], LATER[kind], atol=1e-6)
    assert np.less(*ahead.interval()).iloc[-1].all()


@pytest.mark.parametrize("kind", CALENDARS)
def test_format_3_gives_the_same_nowcasts(kind):
    ahead = bd.load(FOLDER.with_name("format3") / f"{kind}.nc").nowcast("y", horizon=1).mean
    label, value = CALENDARS[kind]
    assert (str(ahead.index[-1]), ahead.iloc[-1]) == (label, pytest.approx(value, abs=1e-6))


def last_values(fit):
    if isinstance(fit, bd.PCAResult):
        return fit.standard_errors("loadings", robust=False).iloc[-1].tolist()
    return [*fit.recession_forecast(2).mean, *fit.expected_durations, *fit.factors.iloc[-1]]


@pytest.mark.parametrize("kind", CHAINS)
def test_format_4_gives_the_same_numbers(kind):
    fit = bd.load(FOLDER.with_name("format4") / f"{kind}.nc")
    np.testing.assert_allclose(last_values(fit), CHAINS[kind], rtol=1e-6, atol=1e-9)


def ragged_values(fit):
    """Those of the last row, which is thin."""
    if isinstance(fit, bd.PCAResult):
        return fit.standard_errors("factors", robust=False).iloc[-1].tolist()
    return [*fit.factors.iloc[-1], *np.ravel(fit.forecast(1).interval())]


@pytest.mark.parametrize("kind", RAGGED)
def test_format_5_gives_the_same_numbers(kind):
    fit = bd.load(FOLDER.with_name("format5") / f"{kind}.nc")
    np.testing.assert_allclose(ragged_values(fit), RAGGED[kind], rtol=1e-6)


def last_forecast(fit):
    if not hasattr(fit, "forecast"):
        return [*fit.factors.iloc[-1], *fit.variance_explained]
    return [*fit.factors.iloc[-1], *fit.forecast(2).mean.iloc[-1], *fit.variance_explained]


@pytest.mark.parametrize("kind", PARTS)
def test_format_6_gives_the_same_numbers(kind):
    fit = bd.load(FOLDER.with_name("format6") / f"{kind}.nc")
    np.testing.assert_allclose(last_forecast(fit), PARTS[kind], rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("kind", LATEST)
def test_format_7_gives_the_same_numbers(kind):
    fit = bd.load(FOLDER.with_name("format7") / f"{kind}.nc")
    found, wanted, n = last_forecast(fit), LATEST[kind], len(fit.variance_explained)
    np.testing.assert_allclose(found[:-n], wanted[:-n], rtol=1e-6, atol=1e-9)
    # A posterior's shares come from ten drawn paths, which magnify rounding errors.
    np.testing.assert_allclose(found[-n:], wanted[-n:], atol=1e-3 if "idata" in dir(fit) else 1e-6)


def test_the_error_of_a_short_series_mean_is_kept():
    fit = bd.load(FOLDER.with_name("format7") / "switching-short-series.nc")
    level = fit.nowcast("x0").draws()[:, :96].mean("time")
    assert float(level.std()) == pytest.approx(0.2256, rel=0.01)


def test_a_fit_takes_the_oldest_format_that_holds_it(tmp_path):
    data = factor_panel(0, periods=48, n=4)[0]
    for version, noise in [(1, "ar1"), (2, "ar2")]:
        bd.TwoStep(idiosyncratic=noise).fit(data).save(tmp_path / noise)
        with xr.open_datatree(tmp_path / noise, engine="h5netcdf") as tree:
            assert tree.attrs["format_version"] == version


if __name__ == "__main__":  # add an example of the model that is named, with its defaults
    fit = getattr(bd, sys.argv[1])().fit(factor_panel(0, periods=48, n=4)[0])
    fit.save(FOLDER / f"{fit._kind}.nc")
    EXPECTED[fit._kind] = fit.common_component.iloc[-1].tolist()
    rows = [f"  {json.dumps(kind)}: {json.dumps(row)}" for kind, row in EXPECTED.items()]
    (FOLDER / "last_common_component.json").write_text("{\n" + ",\n".join(rows) + "\n}\n")
