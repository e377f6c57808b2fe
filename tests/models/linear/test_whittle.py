import numpy as np
import pytest

import bayesdfm as bd
from bayesdfm.core.results.base import state_of
from bayesdfm.primitives.spectral import spectra
from tests.simulated import factor_panel

OPTIONS = [{"lags": 0}, {"lags": 2, "idiosyncratic": "ar2", "loading_lags": 1}]


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("periods", [80, 81])
def test_the_path_climbs_whittles_likelihood(options, periods):
    data = factor_panel(0, periods, 6, noise_ar=0.3)[0]
    with pytest.warns(bd.FitWarning, match="max_iter=15"):
        fit = bd.EM(2, **options).fit_spectral(data, max_iter=15)
    p, w = state_of(fit).parameters, 2 * np.pi * np.arange(periods) / periods
    root = spectra.model_spectrum(p.loadings, p.coefficients, p.shock, w)
    noise = spectra.noise_spectrum(p.noise_ar, p.noise_variance, w)
    whole = 2 * np.pi * (root @ root.conj().mT + noise[:, None] * np.eye(6))
    x = np.fft.fft(((data - data.mean()) / data.std()).to_numpy(), axis=0, norm="ortho")[..., None]
    terms = (
        np.linalg.slogdet(2 * np.pi * whole)[1].sum() + (x.conj() * np.linalg.solve(whole, x)).sum()
    )
    assert fit.loglikelihood_path[-1] == pytest.approx(-terms.real / 2, rel=1e-9)
    assert np.diff(fit.loglikelihood_path).min() > 0


def test_it_approaches_em_in_the_time_domain():
    gaps = []
    for periods in (150, 2400):
        data, model = factor_panel(0, periods, 8, noise_ar=0.4)[0], bd.EM(2, idiosyncratic="ar1")
        ours, exact = model.fit_spectral(data), model.fit(data)
        assert ours.converged
        gaps.append((ours.loadings - exact.loadings).abs().max(axis=None))
    assert gaps[1] < min(0.005, gaps[0] / 3)
    assert 0 < exact.loglikelihood - ours.loglikelihood < 0.1


def test_gaps_are_refused():
    with pytest.raises(bd.DataError, match=r"'x0' lacks .* Use fit"):
        bd.EM().fit_spectral(factor_panel(0, missing=0.1)[0])
