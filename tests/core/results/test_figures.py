from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import dates, pyplot

import bayesdfm as bd

SAVED = Path(__file__).parents[2] / "results" / "format1"
SLUMP = pd.DataFrame({"peak": ["1981-07"], "trough": ["1982-11"]})


def opened(name):
    return bd.load(SAVED / f"{name}.nc")


OVER_TIME = {
    "factors": lambda **x: opened("em").plot(**x),
    "levels": lambda **x: opened("hierarchical-posterior").plot(**x),
    "paths": lambda **x: opened("local-pca").plot("loading_paths", **x),
    "recession": lambda **x: opened("switching-ml").plot(**x),
    "forecast": lambda **x: opened("em").forecast(3).plot(series="x0", **x),
    "comparison": lambda **x: bd.compare(opened("em"), opened("pca")).plot(**x),
}
OTHERS = {
    "variance": lambda **x: opened("em").plot("variance_explained", **x),
    "marginal": lambda **x: opened("em").plot("marginal_r2", **x),
    "scree": lambda **x: opened("pca").plot("scree", **x),
    "spectrum": lambda **x: bd.spectrum(opened("em")).plot(**x),
    "responses": lambda **x: bd.impulse_responses(opened("em"), recursive=["x0"], draws=0).plot(
        **x
    ),
    "news": lambda **x: opened("em").news(opened("em").data + 0.1, target="x0").plot(**x),
}


@pytest.mark.parametrize("name", OVER_TIME | OTHERS)
def test_a_figure_goes_on_given_axes_with_its_units(name):
    draw = (OVER_TIME | OTHERS)[name]
    count = len(draw().axes)
    pyplot.close("all")
    figure, axes = pyplot.subplots(count + 1, squeeze=False)
    assert draw(ax=axes[:count]) is figure
    assert pyplot.get_fignums() == [figure.number]
    assert [x.has_data() for x in axes.ravel()] == [True] * count + [False]
    assert all(x.get_xlabel() or x.get_ylabel() for x in axes[:count].ravel())
    with pytest.raises(bd.SpecificationError, match=f"has {count} panel"):
        draw(ax=axes)


@pytest.mark.parametrize("name", OVER_TIME)
def test_a_figure_over_time_takes_a_span_and_recessions(name):
    axes = OVER_TIME[name](start="1981", end="1982Q2", recessions=SLUMP).axes[0]
    assert [str(x.date()) for x in dates.num2date(axes.get_xlim())] == ["1981-01-01", "1982-07-01"]
    assert max(len(x.get_xdata()) for x in axes.lines) == 18
    (shade,) = axes.patches
    assert str(dates.num2date(shade.get_x()).date()) == "1981-08-01"


def test_dates_that_cannot_apply_are_refused():
    with pytest.raises(bd.SpecificationError, match="figures over time"):
        opened("em").plot("loadings", start="1981")
    with pytest.raises(bd.SpecificationError, match="No period lies"):
        opened("em").plot(start="1990")


def test_a_span_leaves_out_the_scale_of_other_periods():
    fit = opened("em")
    data = fit.data
    data.iloc[-1] += 40
    with pytest.warns(bd.DataWarning):
        wild = fit.update(data)
    cut, whole = (np.ptp(wild.plot(end=x).axes[0].get_ylim()) for x in ("1982", None))
    assert cut < whole / 2
