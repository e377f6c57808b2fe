"""A hook of MkDocs, which lets the search work when the site is opened from a folder.

Browsers start no worker from a local file, but they do from a script's own text. The theme
would fetch a remedy from the internet, unless it is given one with this file's name.
"""

import json
from typing import Any

from mkdocs.structure.files import File

SHIM = """if (location.protocol === "file:") {
  const address = URL.createObjectURL(new Blob([%s]));
  window.Worker = class extends Worker { constructor() { super(address); } };
}"""


def on_files(files: Any, config: Any) -> None:
    """Add the script, with the theme's search worker inside it."""
    (worker,) = (x for x in files if "/workers/search." in x.src_uri and x.src_uri.endswith(".js"))
    content = SHIM % json.dumps(worker.content_string)
    files.append(File.generated(config, "iframe-worker.js", content=content))
