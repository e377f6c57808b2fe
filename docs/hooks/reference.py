"""A hook of MkDocs, which lists every exported name and every command on the page api.md."""

import inspect

import typer

import bayesdfm as bd
from bayesdfm.cli.main import app

SECTIONS = {
    "Models": lambda x: hasattr(x, "fit"),
    "Functions and data": lambda x: not inspect.isclass(x),
    "Results of fits": lambda x: issubclass(x, bd.Result),
    "Other results": lambda x: not issubclass(x, Exception),
    "Errors and warnings": lambda x: True,
}


def on_page_markdown(markdown: str, **_: object) -> str:
    """Put each name in the first section that takes it."""
    if "<!-- names -->" not in markdown:
        return markdown
    lines: dict[str, list[str]] = {title: [] for title in SECTIONS}
    for item in (getattr(bd, name) for name in bd.__all__):
        home = "" if inspect.ismodule(item) else f"{item.__module__}."
        title = next(title for title, takes in SECTIONS.items() if takes(item))
        lines[title].append(f"::: {home}{item.__name__}")
    sections = ["\n".join([f"## {title}\n", *names]) for title, names in lines.items()]
    return markdown.replace("<!-- names -->", "\n\n".join([*sections, *commands()]))


def commands() -> list[str]:
    """Return a section with each command's options."""
    parts = ["## Commands"]
    for name, command in vars(typer.main.get_command(app))["commands"].items():
        rows = ["| Option | Meaning |", "| --- | --- |"]
        for x in command.params:
            label = x.opts[0] if x.opts[0].startswith("--") else x.name.upper()
            rows.append(f"| `{label}` | {(getattr(x, 'help', '') or '').replace('|', ' or ')} |")
        table = "\n".join(rows) if command.params else ""
        parts += [f"### `bayesdfm {name}`", inspect.cleandoc(command.help), table]
    return parts
