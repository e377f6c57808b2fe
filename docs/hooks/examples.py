"""A hook of MkDocs, which makes a page of each notebook, and refuses one with stale outputs."""

import hashlib
from pathlib import Path
from typing import Any

import nbformat

import bayesdfm as bd

NOTEBOOKS = Path(__file__).resolve().parents[2] / "notebooks"
SHOWN = ["image/png", "text/plain"]  # the forms of an output, in order of preference


def stamp(notebook: nbformat.NotebookNode) -> str:
    """Return a digest of what the outputs depend on: the code, and the package's version."""
    code = [cell.source for cell in notebook.cells if cell.cell_type == "code"]
    return hashlib.sha256("\n".join([bd.__version__, *code]).encode()).hexdigest()[:16]


def on_files(files: Any, config: Any) -> None:
    """Add each notebook as a page, its pictures, and the file itself."""
    from mkdocs.exceptions import PluginError
    from mkdocs.structure.files import File
    from nbconvert import MarkdownExporter
    from traitlets.config import Config

    exporter = MarkdownExporter(Config(NbConvertBase={"display_data_priority": SHOWN}))
    exporter.register_filter("indent", lambda text: f"```text\n{text.rstrip()}\n```")
    for path in sorted(NOTEBOOKS.glob("*.ipynb")):
        notebook = nbformat.read(path, as_version=4)
        if notebook.metadata.get("stamp") != stamp(notebook):
            raise PluginError(f"Stale outputs. Run: python docs/refresh.py notebooks/{path.name}")
        text, made = exporter.from_notebook_node(notebook, {"unique_key": path.stem})
        text += f"\n\n[Download this notebook]({path.name})\n"
        contents = {f"{path.stem}.md": text, path.name: path.read_bytes(), **made["outputs"]}
        for name, content in contents.items():
            files.append(File.generated(config, f"examples/{name}", content=content))
