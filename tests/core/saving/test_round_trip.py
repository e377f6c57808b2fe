"""Every kind of result comes back whole from its file, whatever its series are called."""

import io
from dataclasses import replace

import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings, strategies as st

import bayesdfm as bd
from bayesdfm.cli.output import Output
from bayesdfm.core.results.base import state_of
from tests.core.saving.test_earlier_files import EXAMPLES, FOLDER, members
from tests.simulated import factor_panel

AWKWARD = ["a/b", "$x_{$", "=1+1", "<script>", "Größe доход", "_失業率"]
LETTERS = st.characters(exclude_categories=["Cs", "Cc"])
pytestmark = pytest.mark.filterwarnings("ignore::bayesdfm.FitWarning", "ignore:Glyph")


def renamed(result, names, shift=0):
    state = state_of(result)
    old, changes = state.structure.panel, {}
    panel = replace(old, index=old.index + shift, columns=pd.Index(names[: len(old.columns)]))
    if hasattr(state, "draws"):
        posterior = state.draws.posterior.assign_coords(series=[str(x) for x in panel.columns])
        changes["draws"] = replace(state.draws, posterior=posterior)
    state = replace(state, structure=replace(state.structure, panel=panel), **changes)
    return type(result)(state, result.warnings)


@pytest.mark.parametrize("kind", EXAMPLES)
@settings(derandomize=True, database=None, deadline=None, max_examples=4)
@given(
    st.lists(st.text(LETTERS, min_size=1, max_size=9), min_size=12, max_size=12, unique=True),
    st.integers(-400, 400),
)
def test_a_result_comes_back_whole(tmp_path_factory, kind, names, quarters):
    before, path = (
        renamed(bd.load(FOLDER / f"{kind}.nc"), names, 3 * quarters),
        tmp_path_factory.mktemp("fit") / "x.nc",
    )
    before.save(path)
    after = bd.load(path)
    assert (type(after), after.summary()) == (type(before), before.summary())
    old, new = members(before), members(after)
    assert old.keys() == new.keys()
    for name, value in old.items():
        if isinstance(value, pd.DataFrame | pd.Series | xr.DataArray):
            assert value.equals(new[name]), name
    if "idata" in old:
        assert before.idata["posterior"].equals(after.idata["posterior"])


@pytest.mark.parametrize("kind", EXAMPLES)
def test_names_stay_plain_in_every_figure_and_in_html(kind):
    result = renamed(bd.load(FOLDER / f"{kind}.nc"), [*AWKWARD, *"abcdef"])
    assert "<script>" not in result.summary()._repr_html_() + result._repr_html_()
    figures = [result.forecast(3).plot()] if "forecast" in dir(result) else []
    names = () if "recession_probability" in dir(result) else result._figures(None)
    for name in set(names) - {"convergence"}:
        figures.append(result.plot(name))
    for figure in figures:
        figure.savefig(io.BytesIO(), dpi=30)  # a name read as a formula would not parse


def test_names_stay_plain_in_analyses_and_tables(tmp_path):
    data = factor_panel(0, n=6)[0].set_axis(AWKWARD, axis=1)
    fit, groups = (
        bd.EM(blocks={"$a_{$": "all", "b/c": AWKWARD[:3]}).fit(data.iloc[:-1]),
        dict(zip(AWKWARD, AWKWARD[1:2] * 6, strict=True)),
    )
    news = fit.news(data, target=AWKWARD[1], period="1996-09")
    for figure in [
        fit.plot(),
        fit.plot("loadings", groups=groups),
        news.plot(),
        bd.impulse_responses(fit, recursive=AWKWARD[1:3], draws=0).plot(),
        bd.check_spectrum(fit).plot(),
        bd.spectrum(fit).plot(pair=AWKWARD[:2]),
        bd.compare(fit, fit).plot(),
        bd.backtest({AWKWARD[1]: bd.TwoStep()}, data, target=AWKWARD[1], start="1996").plot(),
    ]:
        figure.savefig(io.BytesIO(), dpi=30)
    assert "<script>" not in news._repr_html_()
    output = Output(tmp_path, "nowcast", overwrite=True)
    output.table(data, "data.csv")
    output.table(news.impacts, "news.csv", False)
    assert all(",=" not in x.read_text() for x in tmp_path.iterdir())
    assert list(bd.read_panel(tmp_path / "data.csv")) == AWKWARD
