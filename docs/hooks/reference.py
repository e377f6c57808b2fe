"""A hook of MkDocs, which lists every exported name on the page api.md."""

import inspect

import bayesdfm as bd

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
    return markdown.replace("<!-- names -->", "\n\n".join(sections))
