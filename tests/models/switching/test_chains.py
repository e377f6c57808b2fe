"""Duration dependence, and a second factor with regimes of its own."""

import numpy as np
import pytest
from scipy import stats

import bayesdfm as bd
from bayesdfm.core.results.base import state_of
from bayesdfm.models.switching.textbook.chain import aged, exit_chances, mean_lengths
from bayesdfm.primitives.regimes.switching import switching_state_space
from tests.primitives.regimes.test_kim import check_gradient, random_model
from tests.simulated import monthly

PLAIN = {"local_mean_years": None, "outlier_threshold": None, "idiosyncratic": "white"}
SECOND = ["x3", "x4", "x5"]


def panel_of(rng, *regimes):
    factors = [0.5 - 3 * x + rng.normal(size=len(x)) for x in regimes]
    values = np.repeat(np.column_stack(factors), 3, axis=1)
    return monthly(values + 0.7 * rng.normal(size=values.shape))


def spells(seed, periods, regular):
    """Recessions of ten months and expansions of forty on average: regular, or geometric."""
    rng = np.random.default_rng(seed)
    means = np.tile([40, 10], periods)
    lengths = 1 + rng.poisson(means - 1) if regular else rng.geometric(1 / means)
    low = np.repeat(np.arange(len(means)) % 2, lengths)[:periods]
    return panel_of(rng, low), low


def leading(seed, periods):
    """Recessions begin far more often while a second chain is low."""
    rng, states = np.random.default_rng(seed), [(0, 0)]
    for first, second in (states[-1] for _ in range(periods - 1)):
        chances = 0.12 if first else 0.15 if second else 0.005, 0.08 if second else 0.02
        states.append((first, second) ^ (rng.random(2) < chances))
    low = np.array(states).T
    return panel_of(rng, *low), low


def test_hazards_and_lengths_match_a_simulated_chain():
    free = {"stay": np.array([0.8, 0.9]), "duration_effect": np.array([1.0, -0.5])}
    moves, members = aged(free, np), np.repeat(np.eye(2), 3, axis=0)
    np.testing.assert_allclose(moves.sum(axis=1), 1)
    rng, states, ages = np.random.default_rng(0), np.repeat([0, 3], 100_000), np.zeros(200_000)
    alive = np.ones(200_000, bool)
    for _ in range(150):
        ages += alive
        following = (rng.random((alive.sum(), 1)) > moves.cumsum(axis=1)[states[alive]]).sum(axis=1)
        stays = following // 3 == states[alive] // 3
        states[alive], alive[alive] = following, stays
    ages = ages.reshape(2, -1)
    np.testing.assert_allclose(mean_lengths(moves, members), ages.mean(axis=1), rtol=0.01)
    shares = [(ages == k).sum(axis=1) / (ages >= k).sum(axis=1) for k in range(1, 7)]
    np.testing.assert_allclose(exit_chances(moves, members, 6), shares, atol=0.006)


@pytest.mark.parametrize("regular", [True, False])
def test_duration_dependence_is_found_only_where_it_is(regular):
    data, low = spells(0, 1200, regular)
    plain, aging = (
        bd.MarkovSwitchingDFM(duration_dependence=x, **PLAIN).fit_ml(data, starts=1)
        for x in (False, True)
    )
    gain = 2 * (aging.loglikelihood - plain.loglikelihood)
    assert gain > -1e-3
    assert (gain > stats.chi2.isf(0.01, 2)) == regular
    assert not regular or (aging.hazards(10).diff().iloc[1:] > 0).all(axis=None)
    np.testing.assert_allclose(plain.hazards(3), np.tile(1 / plain.expected_durations, (3, 1)))
    lengths = np.array([low.sum(), (1 - low).sum()]) / (np.diff(low) > 0).sum()
    if regular:  # with geometric spells, both models find them a fifth or more too long
        np.testing.assert_allclose(aging.expected_durations, lengths, rtol=0.25)
    np.testing.assert_allclose(aging.expected_durations, plain.expected_durations, rtol=0.2)
    assert np.mean((aging.recession_probability() - low) ** 2) < 0.02
    assert aging.recession_forecast(3).mean.between(0, 1).all()


@pytest.mark.parametrize("seed", range(12))
def test_the_second_factors_gradient_and_start(seed):
    models = (random_model(k, 30) for k in range(100 * seed, 100 * seed + 100))
    _, data, x, _ = next(m for m in models if len(m[2].factor_ar) == 2)
    x = x._replace(second_mean=np.random.default_rng(seed).normal(size=len(x.regime_mean)))
    check_gradient(data, x, seed)
    model = switching_state_space(data, x)[0]
    held = model.initial_means @ model.transition[0].T + model.intercepts
    np.testing.assert_allclose(held[:, 1], model.initial_means[:, 1])


def test_two_chains_are_recovered_with_the_exact_likelihood(tmp_path):
    data, low = leading(0, 1500)
    fit = bd.MarkovSwitchingDFM(second_factor=SECOND, **PLAIN).fit_ml(data, starts=1)
    fit.save(tmp_path / "fit.nc")
    fit = bd.load(tmp_path / "fit.nc")
    assert np.mean((fit.recession_probability() - low[0]) ** 2) < 0.02
    assert np.mean((fit.regime_probabilities(factor="F2")["low"] - low[1]) ** 2) < 0.02
    effect = fit.parameters.loc["second_effect[expansion]"]
    assert abs(effect["estimate"] - np.log(0.85 / 0.15 * 0.005 / 0.995)) < 2.5 * effect["std_error"]
    assert not fit.loadings.loc[SECOND, "F1"].any()

    x, scores = state_of(fit).filter.sets[0], (data - data.mean()) / data.std()
    covariance = x.loadings @ x.loadings.T + np.diag(x.noise_sd**2)
    means = np.column_stack([x.regime_mean, x.second_mean]) @ x.loadings.T
    known, total = np.linalg.matrix_power(x.transition, 5000)[0], 0.0
    for row in np.transpose([stats.multivariate_normal(m, covariance).pdf(scores) for m in means]):
        known = known @ x.transition * row
        total, known = total + np.log(known.sum()), known / known.sum()
    assert fit.loglikelihood == pytest.approx(total, rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"duration_dependence": True}, {"second_factor": SECOND}])
def test_the_posterior(options):
    data, low = leading(1, 300)
    data = data if "second_factor" in options else data.iloc[:, :3]
    fit = bd.MarkovSwitchingDFM(**options, **PLAIN).fit(data, draws=500, seed=1)
    assert fit.converged
    assert np.mean((fit.recession_probability() - low[0]) ** 2) < 0.03
    assert set(np.unique(fit.paths()["regime"])) == {0, 1}
    assert fit.idata.posterior["regime_mean"].shape[-1] == 2
    assert np.isfinite(fit.update(data.iloc[:-2]).forecast(2).mean).all(axis=None)
    assert "Regimes" in fit.summary()


def test_misuse():
    data = leading(0, 100)[0]
    for options, message in [
        ({"duration_dependence": True, "n_regimes": 3}, "n_regimes=2"),
        ({"duration_dependence": True, "second_factor": SECOND}, "exclude each other"),
        ({"second_factor": list(data)}, "not all"),
        ({"second_factor": SECOND, "procyclical": "x3"}, "first factor"),
    ]:
        with pytest.raises(bd.SpecificationError, match=message):
            bd.MarkovSwitchingDFM(**options).fit_ml(data)
    with pytest.raises(bd.SpecificationError, match="covariates cannot go with"):
        bd.MarkovSwitchingDFM(duration_dependence=True).fit_ml(data, covariates=data[["x0"]])
