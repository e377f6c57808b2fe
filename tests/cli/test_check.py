import pandas as pd
import pytest

import bayesdfm as bd

MODEL = """# Modèle
model = "PCA"

[options]
n_factors = 1

[data]
dataset = "us_indicators"
  series = ["INDPRO", "PAYEMS", "UNRATE"]
start = "2015"
"""


def test_the_table_before_and_after_the_suggestions(run, tmp_path):
    levels = bd.datasets.fred_md(transform=False)[["INDPRO", "UNRATE"]]
    (tmp_path / "a.csv").write_text("x,y,z\n" + levels.to_csv(na_rep="secret") + "mean,1,2\n")
    reading = "--header-row", 2, "--last-row", len(levels) + 2, "--missing", "secret"
    status, out, _ = run("check", tmp_path / "a.csv", *reading, "--out", tmp_path)
    table = pd.read_csv(tmp_path / "check.csv", index_col=0)
    assert (status, table["transformation"].tolist()) == (0, ["growth", "diff"])
    assert "trend or unit root" in out
    assert "none of 2" in run("check", tmp_path / "a.csv", *reading, "--transform", "suggested")[1]


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16", "utf-8-sig"])
def test_model_files_from_windows_and_the_vintage(run, tmp_path, encoding):
    (tmp_path / "m.toml").write_text(MODEL, encoding, newline="\r\n")
    status, out, _ = run("fit", tmp_path / "m.toml", "--out", tmp_path)
    assert status == 0
    assert "vintage 2026-08" in out
    assert "--data" in out


@pytest.mark.parametrize(
    ("old", "new", "place"),
    [
        ("n_factors = 1", "n_factor = 1", "line 5, column 1"),
        ("n_factors = 1", "n_factors = 0", "line 5, column 1"),
        ('"PCA"', '"PCB"', "line 2, column 1"),
        ("[options]", "[option]", "line 4, column 2"),
        ("PAYEMS", "PAYEMZ", "line 9, column 23"),
        ('"2015"', "\u201c2015\u201d", "line 10, column 9"),
    ],
)
def test_errors_in_model_files_give_their_place(run, tmp_path, old, new, place):
    (tmp_path / "m.toml").write_text(MODEL.replace(old, new), "utf-8")
    status, _, errors = run("fit", tmp_path / "m.toml", "--out", tmp_path)
    assert status == 1
    assert place in errors
