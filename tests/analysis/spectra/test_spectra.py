import numpy as np
import pytest
from scipy import integrate

import bayesdfm as bd
from tests.simulated import factor_panel

DATA, _, LOADINGS = factor_panel(0, periods=1500, n=8, ar=(0.7,))
FREQUENCIES = bd.spectrum(DATA).density.index.to_numpy()
COMMON = np.outer(0.51 / np.abs(1 - 0.7 * np.exp(-1j * FREQUENCIES)) ** 2, LOADINGS**2) / 2 / np.pi
TRUE = COMMON + 0.49 / 2 / np.pi
COHERENCE = (COMMON / TRUE)[:, :2].prod(axis=1)


def covered(ends, truth):
    return ((ends[0] < truth) & (truth < ends[1])).to_numpy().mean()


def test_the_estimate_integrates_to_the_variance_and_its_bands_cover():
    found = bd.spectrum(DATA)
    np.testing.assert_allclose(
        2 * integrate.trapezoid(found.density, FREQUENCIES, axis=0), DATA.var(ddof=0)
    )
    assert 0.8 < covered(found.interval(), TRUE) < 0.97
    assert covered(found.interval(pair=("x0", "x1")), COHERENCE) > 0.7
    assert len(found.plot().axes) == 8


def test_models_imply_the_true_spectrum():
    point, posterior = (
        bd.spectrum(x) for x in (bd.EM().fit(DATA), bd.BayesianDFM().fit_laplace(DATA, seed=0))
    )
    np.testing.assert_allclose(point.density, TRUE, rtol=0.25)
    np.testing.assert_allclose(posterior.coherence("x0", "x1"), COHERENCE, atol=0.08)
    assert covered(posterior.interval(0.99), TRUE) > 0.85
    assert posterior.plot(pair=("x0", "x1")).axes
    with pytest.raises(bd.SpecificationError, match="no interval"):
        point.interval()


def test_the_check_finds_what_a_model_leaves_out():
    data = DATA.copy()
    data["x3"] += np.sin(2 * np.pi * np.arange(1500) / 6)
    found = bd.check_spectrum(bd.EM().fit(data))
    assert (found.table.index[0], found.table["cycle"].iloc[0]) == ("x3", pytest.approx(6))
    assert found.table["inside"].iloc[1:].mean() > 0.8
    assert found.plot().axes
    data = bd.simulate.forni("M2", n_series=20, n_periods=1000, seed=0).data
    static, dynamic = (bd.check_spectrum(x.fit(data)).table for x in (bd.PCA(2), bd.DynamicPCA(2)))
    assert dynamic["coherency_error"].mean() < 0.7 * static["coherency_error"].mean()
