"""A hook of MkDocs, which turns TeX into MathML. Browsers typeset that without a script."""

import html
import re

from latex2mathml.converter import convert

# What pymdownx.arithmatex leaves for a script to typeset.
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)


def on_page_content(content: str, **_: object) -> str:
    """Replace each formula."""

    def typeset(found: re.Match[str]) -> str:
        maths = convert(html.unescape(found[2]), display="block" if found[1] == "div" else "inline")
        return f'<{found[1]} class="arithmatex">{maths}</{found[1]}>'

    return FORMULA.sub(typeset, content)
