"""Run every code block of the README and the docs. A page's blocks share their variables."""

import dataclasses
import re
import runpy
import shlex
import subprocess
from pathlib import Path

import pytest

import bayesdfm as bd
from bayesdfm.cli.main import main
from bayesdfm.models.loading import result_classes

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```$", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.fixture
def short_chains(monkeypatch):
    import pymc

    from bayesdfm.sampling import nuts

    ours, theirs, short = nuts.sample, pymc.sample, {"draws": 10, "tune": 10, "chains": 1}
    monkeypatch.setattr(
        nuts,
        "sample",
        lambda model, x, *rest: ours(model, dataclasses.replace(x, **short), *rest),
    )
    monkeypatch.setattr(pymc, "sample", lambda **options: theirs(**options, **short))


@pytest.fixture
def folder(monkeypatch, tmp_path):
    """A working folder with the files that the pages take for granted."""
    monkeypatch.chdir(tmp_path)
    Path("models").symlink_to(ROOT / "models")
    levels, codes = bd.datasets.fred_md(transform=False), bd.datasets.fred_md_codes()
    names = {"INDPRO": "output", "PAYEMS": "jobs", "UNRATE": "unemployment"}
    levels[list(names)].rename(columns=names).to_csv("mine.csv")
    bd.datasets.us_gdp(transform=False).to_csv("gdp.csv")
    bd.datasets.nber_recessions().to_csv("dates.csv", index=False)
    header, rest = (1.001 * levels).to_csv().split("\n", 1)
    Path("vintage.csv").write_text(f"{header}\nTransform:,{','.join(map(str, codes))}\n{rest}")


def shell(line):
    program, *arguments = shlex.split(line, comments=True)
    if program == "bayesdfm":
        with pytest.raises(SystemExit) as stop:
            main(arguments)
        assert stop.value.code == 0, line
    elif program == "make":  # .ci/run does these targets' work itself
        subprocess.run(["make", "--dry-run", *arguments], cwd=ROOT, check=True)
    else:  # and installs the package in .ci/installed
        assert [program, *arguments] == ["pip", "install", "."]


@pytest.mark.slow
@pytest.mark.usefixtures("short_chains", "folder")
@pytest.mark.filterwarnings("ignore::bayesdfm.FitWarning", "ignore::bayesdfm.DataWarning")
@pytest.mark.parametrize("page", [x for x in PAGES if blocks(x)], ids=lambda x: x.stem)
def test_the_code_runs(page):
    variables = {"__name__": "__main__"}
    for language, code in blocks(page):
        assert language in ("python", "sh", "toml", "text")
        if language == "python":
            exec(compile(code, page.name, "exec"), variables)
        elif language == "toml":
            Path("example.toml").write_text(code)
            shell("bayesdfm fit example.toml --out example --overwrite")
        elif language == "sh":
            for line in code.splitlines():
                shell(line)


def test_the_reference_lists_every_public_name():
    hook = runpy.run_path(ROOT / "docs/reference.py")["on_page_markdown"]
    listed = re.findall(r"^::: .*\.(\w+)$", hook((ROOT / "docs/api.md").read_text()), re.M)
    assert {*bd.__all__, *(kind.__name__ for kind in result_classes().values())} <= set(listed)


def test_the_readme_links_every_page_and_notebook():
    linked = set(re.findall(r"\]\(([\w/.-]+)\)", PAGES[0].read_text(encoding="utf-8")))
    wanted = [*PAGES[1:], *(ROOT / "notebooks").glob("*.ipynb")]
    assert {x.relative_to(ROOT).as_posix() for x in wanted} <= linked
