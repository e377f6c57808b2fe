"""Renew the outputs and pictures of pages and notebooks: python docs/refresh.py FILE...

A page's Python blocks run in order, as a notebook's cells do. A text block right after one gets
what it printed, and an image after that gets the figure that it ended with.
"""

import ast
import contextlib
import io
import re
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import nbclient
import nbformat
import pandas as pd
from hooks.examples import stamp
from matplotlib import pyplot
from matplotlib.figure import Figure

import bayesdfm as bd

ROOT = Path(__file__).resolve().parents[1]
CELL = re.compile(
    r"^```python\n(?P<code>.*?)^```\n"
    r"(?P<text>\n```text\n.*?^```\n)?"
    r"(?P<image>\n!\[[^\n]*\]\((?P<file>[\w/.-]+)\)\n)?",
    re.M | re.S,
)


def write_files() -> None:
    """Fill the working folder with the files that the pages take for granted."""
    Path("models").symlink_to(ROOT / "models")
    levels, codes = bd.datasets.fred_md(transform=False), bd.datasets.fred_md_codes()
    names = {"INDPRO": "output", "PAYEMS": "jobs", "UNRATE": "unemployment"}
    levels[list(names)].rename(columns=names).to_csv("mine.csv")
    bd.datasets.us_gdp(transform=False).to_csv("gdp.csv")
    bd.datasets.nber_recessions().to_csv("dates.csv", index=False)
    for name, table in {"current.csv": levels, "vintage.csv": 1.001 * levels}.items():
        header, rest = table.to_csv().split("\n", 1)
        Path(name).write_text(f"{header}\nTransform:,{','.join(map(str, codes))}\n{rest}")


def run(code: str, variables: dict[str, Any]) -> tuple[str, Figure | None]:
    """Return what a block shows, with its warnings, and its figure."""
    tree, printed = ast.parse(code), io.StringIO()
    last = tree.body.pop().value if isinstance(tree.body[-1], ast.Expr) else None
    with contextlib.redirect_stdout(printed), warnings.catch_warnings():
        warnings.showwarning = lambda message, kind, *_: print(f"{kind.__name__}: {message}")
        exec(ast.unparse(tree), variables)
        value = last and eval(ast.unparse(last), variables)
        figure = pyplot.gcf() if pyplot.get_fignums() else None
        if isinstance(value, Figure):
            figure = value
        elif value is not None and figure is None:
            print(repr(value))
    pyplot.close("all")
    return re.sub(r" +\n", "\n", printed.getvalue()), figure


def refresh_page(page: Path) -> None:
    """Rewrite a page's text blocks and pictures."""
    variables = {"__name__": "__main__"}

    def renewed(cell: re.Match[str]) -> str:
        text, figure = run(cell["code"], variables)
        if cell["image"]:
            assert figure is not None, f"no figure for {cell['file']}"
            figure.savefig(page.parent / cell["file"], dpi=90, bbox_inches="tight")
        if not cell["text"] and "Warning: " in text:
            print(f"{page.name} does not show this:\n{text}")
        shown = f"\n```text\n{text}```\n" if cell["text"] else ""
        return f"```python\n{cell['code']}```\n{shown}{cell['image'] or ''}"

    write_files()
    with pd.option_context("display.width", 110, "display.max_columns", 12):
        page.write_text(CELL.sub(renewed, page.read_text(encoding="utf-8")), encoding="utf-8")


def refresh_notebook(path: Path) -> None:
    """Run a notebook, and stamp it as current."""
    notebook = nbformat.read(path, as_version=4)
    nbclient.NotebookClient(notebook, timeout=1800, record_timing=False).execute()
    for output in (x for cell in notebook.cells for x in cell.get("outputs", ())):
        if output.get("name") == "stderr":  # a warning, without its file and line
            output.text = re.sub(r"^\S+:\d+: (.*\n)(  .*\n)?", r"\1", output.text, flags=re.M)
    notebook.metadata.stamp = stamp(notebook)
    nbformat.write(notebook, path)


if __name__ == "__main__":
    for path in [Path(name).resolve() for name in sys.argv[1:]]:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            (refresh_page if path.suffix == ".md" else refresh_notebook)(path)
