"""The back end on Numba's public interfaces: when it is taken, and that it gives the same."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

import bayesdfm as bd
from tests.simulated import business_cycle, factor_panel, quarterly

PROGRAM = """
import sys, warnings, numpy as np
from numba.core import cgutils, compiler, typed_passes
def cut_short(builder, count, *rest, usual=cgutils.for_range, **more):
    ours = "bayesdfm" in sys._getframe(1).f_globals["__name__"]
    return usual(builder, count.type(0) if ours else count, *rest, **more)
{}
with warnings.catch_warnings(record=True) as seen:
    warnings.simplefilter("always")
    from bayesdfm.internals.jit import BACKEND
    from bayesdfm.primitives.dynamics.var import stationary_covariance
    value = stationary_covariance(np.full((1, 1), 0.5), np.full((1, 1), 3.0))[0, 0]
print(BACKEND.__name__.split(".")[-1], round(value, 9), sum("PORTABLE" in str(x) for x in seen))
"""


def run(arguments, **environment):
    command, environment = [sys.executable, *arguments], os.environ | environment
    return subprocess.check_output(command, env=environment, text=True)


@pytest.mark.parametrize(
    "damage",
    [
        "del typed_passes.NativeLowering",
        "del compiler.CompileResult._rebuild",
        "cgutils.for_range = cut_short",  # the tiles then give wrong numbers
    ],
)
def test_a_broken_interface_brings_it_in_with_one_warning(damage, tmp_path):
    found = run(["-c", PROGRAM.format(damage)], NUMBA_CACHE_DIR=str(tmp_path))
    assert found.split() == ["portable", "4.0", "1"]


def test_the_variable_forces_it_without_a_warning():
    assert run(["-c", PROGRAM.format("")], BAYESDFM_PORTABLE="1").split() == [
        "portable",
        "4.0",
        "0",
    ]


def each_family():
    whole, cycle = factor_panel(0, periods=60, n=7, missing=0.05)[0], business_cycle(0, 150)[0]
    data, gdp = whole.iloc[:, :6], quarterly(whole["x6"].fillna(0))
    groups = dict(zip(data, "aaabbb", strict=True))
    few = {"draws": 10, "seed": 0}
    fits = [
        bd.EM(2, idiosyncratic="ar1").fit(data, quarterly=gdp, max_iter=5),
        bd.BayesianDFM(means="estimated").fit_laplace(data, **few),
        bd.HierarchicalDFM(groups, drifting=["x0"]).fit_laplace(data, **few),
        bd.MarkovSwitchingDFM().fit_laplace(cycle, **few),
        bd.MarkovSwitchingDFM(variant="textbook").fit_ml(cycle, starts=1),
    ]
    sampled = bd.BayesianDFM().fit(data, draws=200, chains=2, seed=0, progress=False)
    return [x.factors.to_numpy().tolist() for x in (*fits, sampled)]


@pytest.mark.slow
@pytest.mark.long
@pytest.mark.filterwarnings("ignore::bayesdfm.FitWarning")
def test_a_fit_of_each_family_is_the_same():
    *found, sampled = json.loads(run(["-W", "ignore", "-m", __name__], BAYESDFM_PORTABLE="1"))
    *expected, usual = each_family()
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-6)
    assert np.corrcoef(np.ravel(sampled), np.ravel(usual))[0, 1] > 0.999  # chains part by rounding


if __name__ == "__main__":
    print(json.dumps(each_family()))
