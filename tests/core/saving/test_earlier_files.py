"""Files written by earlier releases must keep opening. Add to them; never rewrite them."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest

import bayesdfm as bd
from bayesdfm.models.loading import result_classes
from tests.simulated import factor_panel

FOLDER = Path(__file__).parents[2] / "results" / "format1"
EXPECTED = json.loads((FOLDER / "last_common_component.json").read_text())


EXAMPLES = sorted({*result_classes(), *EXPECTED})  # a kind may have several


@pytest.mark.parametrize("kind", EXAMPLES)
def test_format_1_opens_whole(kind):
    result = bd.load(FOLDER / f"{kind}.nc")
    np.testing.assert_allclose(result.common_component.iloc[-1], EXPECTED[kind], atol=1e-6)
    if hasattr(result, "forecast"):
        lower, upper = result.forecast(3).interval()
        assert (lower < upper).iloc[-1].all()
    for name in dir(result):
        assert getattr(result, name, "absent") is not None or name.startswith("_")
    assert "48 periods from 1980-01 to 1983-12" in result.summary()
    assert result.plot().axes


if __name__ == "__main__":  # add an example of the model that is named, with its defaults
    fit = getattr(bd, sys.argv[1])().fit(factor_panel(0, periods=48, n=4)[0])
    fit.save(FOLDER / f"{fit._kind}.nc")
    EXPECTED[fit._kind] = fit.common_component.iloc[-1].tolist()
    rows = [f"  {json.dumps(kind)}: {json.dumps(row)}" for kind, row in EXPECTED.items()]
    (FOLDER / "last_common_component.json").write_text("{\n" + ",\n".join(rows) + "\n}\n")
