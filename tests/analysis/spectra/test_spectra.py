import numpy as np
import pytest
from scipy import integrate

import bayesdfm as bd
from tests.simulated import factor_panel

DATA, _, LOADINGS = factor_panel(0, periods=1500, n=8, ar=(0.7,))
FREQUENCIES = bd.spectrum(DATA).density.index.to_numpy()


def spectra_of(loadings):
    """Return the true densities, and the coherence of the first two series."""
    factor = 0.51 / np.abs(1 - 0.7 * np.exp(-1j * FREQUENCIES)) ** 2
    common = np.outer(factor, loadings**2) / 2 / np.pi
    whole = common + 0.49 / 2 / np.pi
    return whole, (common / whole)[:, :2].prod(axis=1)


TRUE, COHERENCE = spectra_of(LOADINGS)


def covered(ends, truth):
    return ((ends[0] < truth) & (truth < ends[1])).to_numpy().mean()


def test_the_estimate_integrates_to_the_variance():
    found = bd.spectrum(DATA)
    np.testing.assert_allclose(
        2 * integrate.trapezoid(found.density, FREQUENCIES, axis=0), DATA.var(ddof=0)
    )
    assert len(found.plot().axes) == 8


def test_the_bands_cover():
    shares = []
    for seed in range(30):
        data, _, loadings = factor_panel(seed, periods=1500, n=8, ar=(0.7,))
        found, (density, coherence) = bd.spectrum(data), spectra_of(loadings)
        pair = found.interval(pair=("x0", "x1"))
        shares.append([covered(found.interval(), density), covered(pair, coherence)])
    # Three standard errors: a panel's shares have standard deviations of 0.03 and 0.075.
    assert (np.abs(np.mean(shares, axis=0) - 0.9) < [0.017, 0.041]).all()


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
