import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

import bayesdfm as bd
from bayesdfm.data import mixed
from bayesdfm.models.switching.choice import filter_at
from bayesdfm.models.switching.cycle.priors import starting_values
from bayesdfm.models.switching.setup import Inputs, set_up_cycle
from bayesdfm.primitives.regimes.cycle import CycleParameters, cycle_loglikelihood
from tests import dense
from tests.models.switching import by_hand
from tests.simulated import business_cycle, quarterly

PARTS = [{}, {"fat_tails": False}, {"trend": False}, {"trend": False, "fat_tails": False}]


def example(periods=48, extras=True, **options):
    """A structure with gaps, a collapse and a wild cell, and parameters away from the start."""
    data = business_cycle(4, periods=periods, stay=(0.8, 0.9))[0]
    gdp, lead = quarterly(data.pop("x3")), data["x0"].rename("lead")
    data.iloc[7] = data.iloc[[3, 4, -1], 1] = np.nan
    data.iloc[20] -= 12
    data.iloc[30, 2] += 9
    panel = mixed.join(data, gdp if extras else None, None, "growth")
    structure = set_up_cycle(
        bd.MarkovSwitchingDFM(**options), panel, Inputs(lead if extras else None), ""
    )
    rng = np.random.default_rng(0)
    values = {k: x + 0.1 * rng.normal(size=x.shape) for k, x in starting_values(structure).items()}
    return structure, values | {"stay": np.array([0.85, 0.95])}


@pytest.mark.parametrize("options", PARTS)
@pytest.mark.parametrize("extras", [False, True])
def test_the_likelihood_and_the_filter_match_scipys_densities(options, extras):
    structure, values = example(extras=extras, **options)
    (moves, known), terms, filtered = by_hand.moves(structure, values), [], []
    for move, densities in zip(moves, by_hand.state_densities(structure, values), strict=True):
        known = known @ move * densities
        terms.append(np.log(known.sum()))
        known /= known.sum()
        filtered.append(known[1:4].sum())
    found = filter_at(structure, [values], 0)
    np.testing.assert_allclose(found.log_densities()[0], terms, atol=1e-9)
    np.testing.assert_allclose(found.probabilities().filtered[0, :, 0], filtered, atol=1e-9)
    value = cycle_loglikelihood(structure.data(), structure.parameters(values))[0]
    assert value == pytest.approx(sum(terms), abs=1e-8)


@pytest.mark.parametrize("options", PARTS)
def test_the_gradient_matches_finite_differences(options):
    structure, values = example(**options)
    data, x, rng = structure.data(), structure.parameters(values), np.random.default_rng(1)
    gradient = cycle_loglikelihood(data, x)[1]
    for k, name in enumerate(x._fields):
        direction = rng.normal(size=x[k].shape) * (x[k] if name in ("transition", "initial") else 1)

        def value(moved, name=name):
            return cycle_loglikelihood(data, CycleParameters(**x._asdict() | {name: moved}))[0]

        slope = dense.directional_derivative(value, [x[k]], [direction])
        assert (gradient[k] * direction).sum() == pytest.approx(slope, rel=1e-5, abs=1e-6), name


def test_the_smoother_matches_a_sum_over_all_paths():
    structure, values = example()
    panel = structure.panel
    structure = structure.on(replace(panel, values=panel.values[15:21], index=panel.index[15:21]))
    densities, (moves, initial) = (
        by_hand.state_densities(structure, values),
        by_hand.moves(structure, values),
    )
    paths, t = np.array(list(itertools.product(range(5), repeat=6))), np.arange(6)
    weights = (initial @ moves[0])[paths[:, 0]] * densities[t, paths].prod(axis=1)
    weights *= moves[t[1:], paths[:, :-1], paths[:, 1:]].prod(axis=1)
    expected = weights @ (np.take(by_hand.REGIMES, paths) == 0) / weights.sum()
    found = filter_at(structure, [values], 0).probabilities().smoothed[0, :, 0]
    np.testing.assert_allclose(found, expected, atol=1e-10)


def test_the_chain_is_a_chain_and_durations_are_its_own():
    structure, values = example(extras=False)
    x, rng = structure.parameters(values), np.random.default_rng(0)
    np.testing.assert_allclose([*x.transition.sum(axis=1), x.initial.sum()], 1)
    states, steps = [0], x.transition.cumsum(axis=1)
    for u in rng.random(200_000):
        states.append(steps[states[-1]].searchsorted(u))
    regimes = np.take(by_hand.REGIMES, states)
    lengths = np.bincount(regimes) / (np.count_nonzero(np.diff(regimes)) / 2)
    np.testing.assert_allclose(filter_at(structure, [values], 0).durations()[0], lengths, rtol=0.05)


def test_a_missing_cell_has_the_distribution_that_the_likelihood_implies():
    structure, values = example(extras=False)
    moves, known = by_hand.moves(structure, values)
    for move, densities in zip(
        moves[:-1], by_hand.state_densities(structure, values), strict=False
    ):
        known = known @ move * densities / (known @ move @ densities)
    row, means = structure.values()[-1], by_hand.predictions(structure, values)[-1]
    scale, calm = by_hand.scale_matrix(structure, values), (known @ moves[-1])[:3]
    grid = np.linspace(-25, 25, 501)
    rows = [np.where(np.isnan(row), x, row) for x in grid]
    pdf = [calm @ [by_hand.density(x - mean, scale, True) for mean in means[:3]] for x in rows]
    cdf = integrate.cumulative_trapezoid(pdf, grid, initial=0)
    cells = filter_at(structure, [values], 0).cells(np.array([47]), slice(1, 2), True)
    mean, draws = ((x.ravel() - structure.mean[1]) / structure.scale[1] for x in cells)
    assert mean.item() == pytest.approx(np.average(grid, weights=pdf), abs=0.01)
    assert stats.kstest(draws, lambda x: np.interp(x, grid, cdf / cdf[-1])).pvalue > 0.001


@pytest.mark.parametrize("options", PARTS[:2])
def test_forecasts_start_from_the_models_own_equation_and_draws_average_to_them(options):
    structure, values = example(**options)
    found = filter_at(structure, [values] * 8000, 0).cells(np.arange(48, 54), slice(0, 4), True)
    error = (found.draws.mean(axis=0) - found.mean) / found.draws.std(axis=0)
    assert np.nanmax(np.abs(error)) < 0.06  # four standard errors, and the bound's small effect
    if options:  # one step ahead of complete data, the mean is a plain mixture
        whole = structure.on(structure.panel.holding(structure.panel.values.copy()))
        whole.panel.values[-1, :3] = np.nan
        whole.panel.values[[3, 4, 7], :3] = 0.0
        moves, known = by_hand.moves(whole, values)
        for move, densities in zip(moves, by_hand.state_densities(whole, values), strict=True):
            known = known @ move * densities / (known @ move @ densities)
        expected = whole.in_units(known @ by_hand.predictions(whole, values)[-1, :3])
        mean = filter_at(whole, [values], 0).cells(np.array([47]), slice(0, 3), False).mean
        np.testing.assert_allclose(mean[0], expected[:3], atol=1e-9)


def test_an_absurd_value_leaves_the_gradient_finite():
    structure, values = example()
    for size in (1e3, 1e8):
        given = structure.panel.values.copy()
        given[25, 0], given[26, :3] = size, -size
        data = structure.on(structure.panel.holding(given)).data()
        value, gradient = cycle_loglikelihood(data, structure.parameters(values))
        assert np.isfinite(np.concatenate([[value], *gradient], axis=None)).all()
