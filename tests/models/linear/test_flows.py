"""Monthly levels that add up to a quarterly flow."""

import numpy as np
import pytest

import bayesdfm as bd

LEVELS = bd.datasets.fred_md(transform=False).loc["1985":"2024", "INDPRO"]
TOTALS = LEVELS.groupby(LEVELS.index.asfreq("Q")).sum()
OTHERS = bd.datasets.us_coincident().loc["1985":"2024"].drop(columns="INDPRO")


@pytest.fixture(scope="module")
def fit():
    return bd.EM().fit(OTHERS, quarterly=100 * np.log(TOTALS).diff())


def test_the_months_add_up_and_beat_even_interpolation(fit):
    path = fit.monthly_levels(TOTALS)
    for months in (path.mean.to_numpy(), *path.draws()[:3].to_numpy()):
        np.testing.assert_allclose(months.reshape(-1, 3).sum(axis=1), TOTALS, rtol=1e-12)
    growth, even = np.log(LEVELS).diff(), np.log(TOTALS / 3).repeat(3).set_axis(LEVELS.index)
    smooth = even.where(even.index.month % 3 == 2).interpolate()
    errors = [(x.diff() - growth).std() for x in (np.log(path.mean), even, smooth)]
    assert errors[0] < 0.7 * min(errors[1:])
    lower, upper = path.interval()
    assert LEVELS.between(lower, upper).mean() == pytest.approx(0.9, abs=0.06)


def test_in_calm_years_it_is_the_linear_path(fit):
    exact = 100 * np.log(fit.monthly_levels(TOTALS).mean).diff()
    np.testing.assert_allclose(
        exact["1990":"2007"], fit.monthly_path().mean["1990":"2007"], atol=0.02
    )


def test_other_levels_are_refused(fit):
    with pytest.raises(bd.SpecificationError, match="not the growth rate of these levels"):
        fit.monthly_levels(TOTALS.iloc[::-1].set_axis(TOTALS.index))
    with pytest.raises(bd.DataError, match="positive, and are not at 1985Q1"):
        fit.monthly_levels(-TOTALS)
