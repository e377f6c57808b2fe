"""Each Bayesian preset keeps its variables, log density and gradient.

Saved examples hold draws, so they never exercise a prior. Running this file records the cases that
the record lacks, and changes no other.
"""

import json
import zlib
from pathlib import Path

import numpy as np
import pymc as pm
import pytest

import bayesdfm as bd
from bayesdfm.sampling.density import compile_density
from tests.simulated import factor_panel, quarterly

RECORD = Path(__file__).parents[2] / "results" / "densities.json"
WHOLE = factor_panel(3, periods=72, n=13)[0]
DATA, GDP = WHOLE.iloc[:, :12], quarterly(WHOLE["x12"])
EXOG = factor_panel(4, periods=72, n=1)[0].set_axis(["z"], axis=1)
GROUPS = dict(zip(DATA, "aaaabbbbcccc", strict=True))
COSINES = {"stochastic_volatility": True, "volatility": "cosines", "n_basis": 3}
OWN = {
    "loadings": lambda name, dims: pm.Normal(name, 0, 2, dims=dims),
    "var_coefficients": lambda name, dims: pm.Normal(name, 0, 0.5, dims=dims),
}
CASES = {
    "linear": (bd.BayesianDFM(2, lags=2), {}),
    "no lags": (bd.BayesianDFM(lags=0, trend=["x0"], means="estimated"), {}),
    "anchors": (bd.BayesianDFM(2, anchors=["x0", "x3"], idiosyncratic="ar1"), {}),
    "sparse": (bd.BayesianDFM(2, sparse=True, idiosyncratic="ar2", loading_lags={"x1": 1}), {}),
    "own priors": (bd.BayesianDFM(blocks={"a": "all", "b": list(DATA)[:5]}, priors=OWN), {}),
    "regressors": (bd.BayesianDFM(means="estimated"), {"exog": EXOG, "quarterly": GDP}),
    "cosines": (bd.BayesianDFM(2, outlier_threshold=2, **COSINES), {}),
    "nowcaster": (
        bd.BayesianDFM(
            lags=2, idiosyncratic="ar1", loading_lags=1, trend=True, fat_tails=True,
            stochastic_volatility=True,
        ),
        {"quarterly": GDP},
    ),
    "drift": (bd.TimeVaryingDFM(2, drifting=["x1", "x4"], zeros={"F2": ["x1"]}, n_basis=3), {}),
    "drift and cosines": (bd.TimeVaryingDFM(2, loading_lags=1, trend=True, **COSINES), {}),
    "drift and jumps": (bd.TimeVaryingDFM(stochastic_volatility="noise", n_basis=2), {}),
    "nested": (bd.HierarchicalDFM(GROUPS, lags={"global": 2}, loading_lags=1, **COSINES), {}),
    "additive": (
        bd.HierarchicalDFM(GROUPS, structure="additive", pooling=False, n_factors={"global": 2}),
        {},
    ),
    "nested with tails": (bd.HierarchicalDFM(GROUPS, fat_tails=True, trend=["x2"]), {}),
    "business cycle": (bd.MarkovSwitchingDFM(screening=False), {}),
    "textbook": (bd.MarkovSwitchingDFM(variant="textbook", lags=1, switching_variance=True), {}),
}  # fmt: skip


def measured(case):
    """At a fixed point near the start, with each variable's gradient along a fixed direction."""
    model, more = CASES[case]
    graph = model.build(DATA, **more)
    density, names = compile_density(graph, numba=False), [x.name for x in graph.value_vars]
    offsets, directions = (
        [
            np.random.default_rng([zlib.crc32(name.encode()), k]).normal(size=shape).ravel()
            for name, shape in zip(names, density.shapes, strict=True)
        ]
        for k in range(2)
    )
    value, gradient = density(density.start + 0.1 * np.concatenate(offsets))
    slopes = np.split(gradient, np.cumsum([len(x) for x in offsets])[:-1])
    variables = graph.free_RVs + graph.deterministics + graph.potentials
    return {
        "dims": {x.name: list(graph.named_vars_to_dims.get(x.name, ())) for x in variables},
        "value": value,
        "slopes": {name: x @ y for name, x, y in zip(names, slopes, directions, strict=True)},
    }


@pytest.mark.filterwarnings("ignore::bayesdfm.FitWarning")
@pytest.mark.parametrize("case", CASES)
def test_a_preset_has_its_recorded_density(case):
    found, recorded = measured(case), json.loads(RECORD.read_text())[case]
    assert list(found["dims"].items()) == list(recorded["dims"].items())
    # The coordinates and the identification rest on EM's estimate, which has a tolerance.
    assert found["value"] == pytest.approx(recorded["value"], abs=1e-4)
    assert found["slopes"] == pytest.approx(recorded["slopes"], rel=1e-4, abs=1e-4)


if __name__ == "__main__":
    record = json.loads(RECORD.read_text()) if RECORD.exists() else {}
    record |= {case: measured(case) for case in CASES if case not in record}
    rows = [f"  {json.dumps(case)}: {json.dumps(row)}" for case, row in record.items()]
    RECORD.write_text("{\n" + ",\n".join(rows) + "\n}\n")
