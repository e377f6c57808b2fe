import os

import pandas as pd
import pytest

import bayesdfm as bd
from tests.simulated import factor_panel


@pytest.mark.parametrize("refusals", [1, 99])
def test_a_fit_is_kept_when_another_program_holds_its_file(
    tmp_path, monkeypatch, recwarn, refusals
):
    fit, target, real, tries = (
        bd.PCA(2).fit(factor_panel(0)[0]),
        tmp_path / "fit.nc",
        os.replace,
        [],
    )

    def held(source, destination):
        tries.append(source)
        if len(tries) <= refusals:
            raise PermissionError(13, "Access is denied")
        real(source, destination)

    target.write_text("earlier")
    monkeypatch.setattr(os, "replace", held)
    fit.save(target, overwrite=True)
    if refusals > 1:
        assert "NOT replaced. The new file is" in str(recwarn.pop(UserWarning).message)
        assert target.read_text() == "earlier"
        target = tmp_path / "fit (2).nc"
    pd.testing.assert_frame_equal(bd.load(target).factors, fit.factors)
    assert {x.name for x in tmp_path.iterdir()} == {"fit.nc", target.name}
