import numpy as np

from bayesdfm.data.checks.usable import as_panel
from bayesdfm.models.adjusting.adjustment import Adjustment
from bayesdfm.models.adjusting.mean import Mean
from bayesdfm.models.adjusting.tail import Tail, robust_moments


def test_the_adjustment_is_causal_and_can_be_undone():
    values = np.random.default_rng(0).normal(2, 3, size=(120, 4))
    values[110] -= 100
    values[30:35, 1] = np.nan
    parts = Adjustment(Mean(24), Tail(*robust_moments(values[:100]), outlier_threshold=3.0))
    fitted = parts.moments(as_panel(values[:100]), standardize=True)
    short, long = (parts.adjust(as_panel(values[:rows]), fitted) for rows in (100, 120))
    np.testing.assert_array_equal(short.values, long.values[:100])
    np.testing.assert_allclose(long.location + long.scale * long.values, values)
    np.testing.assert_allclose(long.location[60], values[36:60].mean(axis=0))
    assert np.flatnonzero(long.shrinkage > 1).tolist() == [110]
    assert ((long.values[110] > -5) & (long.values[110] < -2)).all()
