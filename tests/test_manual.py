"""Run the docstrings' examples, and each page's code. A page's blocks share their variables."""

import dataclasses
import doctest
import inspect
import re
import runpy
import shlex
import subprocess
import warnings
from pathlib import Path

import pytest

import bayesdfm as bd
from bayesdfm.cli.main import main
from bayesdfm.models.loading import result_classes

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
CALLS = [
    name
    for name, x in ((name, getattr(bd, name)) for name in bd.__all__)
    if inspect.isfunction(x) or hasattr(x, "fit")
]
SHORT = re.compile(
    r"The chains disagree|R-hat is|The effective sample size|\d+ of \d+ draws diverged"
)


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
    monkeypatch.syspath_prepend(ROOT / "docs")
    runpy.run_path(ROOT / "docs/refresh.py")["write_files"]()


def unexpected(caught, page):
    """Return our warnings that the page does not show, but for those due to the short chains."""
    shown = "".join(text for language, text in blocks(page) if language == "text")
    ours = [str(x.message) for x in caught if x.category in (bd.DataWarning, bd.FitWarning)]
    return [x for x in ours if x[:40] not in shown and not SHORT.match(x)]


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
@pytest.mark.parametrize("page", [x for x in PAGES if blocks(x)], ids=lambda x: x.stem)
def test_the_code_runs(page):
    variables = {"__name__": "__main__"}
    for language, code in blocks(page):
        assert language in ("python", "sh", "toml", "text")
        if language == "python":
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", bd.DataWarning)
                warnings.simplefilter("always", bd.FitWarning)
                exec(compile(code, page.name, "exec"), variables)
            assert not unexpected(caught, page)
        elif language == "toml":
            Path("example.toml").write_text(code)
            shell("bayesdfm fit example.toml --out example --overwrite")
        elif language == "sh":
            for line in code.splitlines():
                shell(line)


def test_the_reference_lists_every_public_name():
    hook = runpy.run_path(ROOT / "docs/hooks/reference.py")["on_page_markdown"]
    listed = re.findall(r"^::: .*\.(\w+)$", hook((ROOT / "docs/api.md").read_text()), re.M)
    assert {*bd.__all__, *(kind.__name__ for kind in result_classes().values())} <= set(listed)


def test_the_readmes_links_lead_to_files():
    linked = re.findall(r"\]\(([\w/.-]+)[)#]", PAGES[0].read_text(encoding="utf-8"))
    assert linked
    assert [x for x in linked if not (ROOT / x).exists()] == []


@pytest.mark.slow
@pytest.mark.filterwarnings("error::bayesdfm.FitWarning", "error::bayesdfm.DataWarning")
@pytest.mark.parametrize("name", CALLS)
def test_a_docstrings_example_gives_what_it_shows(name, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(getattr(bd, name))
    test = doctest.DocTestParser().get_doctest(text, {"bd": bd}, name, None, None)
    found = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(test)
    assert found.attempted
    assert not found.failed
