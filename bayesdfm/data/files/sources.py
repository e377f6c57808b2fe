"""The bytes of a path, an open file or a web address, unpacked."""

import gzip
import http.client
import io
import re
import time
import urllib.parse
import urllib.request
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, TypeAlias, cast

from bayesdfm import check, limits
from bayesdfm.aliases import FilePath
from bayesdfm.errors import DataError, SpecificationError, listed, suggest

Source: TypeAlias = FilePath | IO[bytes] | IO[str]
_CHUNK = 1 << 20


def address_of(source: object) -> str | None:
    """Return a source as a web address, if it is one. A `Path` keeps only one of its slashes."""
    match = isinstance(source, str | Path) and re.match(r"(https?):[/\\]+(.+)", str(source), re.I)
    return f"{match[1]}://{match[2]}".replace("\\", "/") if match else None


def name_of(source: object) -> str:
    """Name a source in messages, without any key or password in its address."""
    if address := address_of(source):
        return re.sub(r"(?<=//)[^/]*@|[?#].*", "", address)
    if isinstance(source, str) or hasattr(source, "__fspath__"):
        return str(source)
    return name if isinstance(name := getattr(source, "name", None), str) else "the data"


def fetch(source: Source, timeout: float) -> bytes | str:
    """Return the content, which is text only if it comes from a file that is open for text."""
    check.between("timeout", timeout)
    name = name_of(source)
    try:
        if address := address_of(source):
            content: bytes | str = _download(address, name, timeout)
        elif hasattr(source, "read"):
            content = _limited(cast(IO[Any], source).read, name)
        elif isinstance(source, str) or hasattr(source, "__fspath__"):
            limits.check_file(name, (path := Path(source).expanduser()).stat().st_size)
            content = path.read_bytes()
        else:
            raise SpecificationError(
                f"path must be a path, an address or an open file, not {type(source).__name__}."
            )
        if isinstance(content, bytes) and content.startswith(b"\x1f\x8b"):
            content = _limited(gzip.GzipFile(fileobj=io.BytesIO(content)).read, name)
    except UnicodeDecodeError:
        raise DataError(f"'{name}' is open with the wrong encoding. Open it with 'rb'.") from None
    except (OSError, EOFError, zlib.error, http.client.HTTPException) as error:
        raise DataError(f"Cannot read '{name}': {_cause(error, timeout)}.") from None
    return content


def _cause(error: Exception, timeout: float) -> object:
    reason = getattr(error, "reason", error)
    if isinstance(reason, TimeoutError):
        return f"it took longer than timeout={timeout:g} seconds"
    if code := getattr(error, "code", None):
        return f"the server answered {code}, {reason}"
    return getattr(reason, "strerror", None) or reason


def _limited(read: Callable[[int], Any], name: str) -> Any:
    """Read to the end, but stop once past the limit of size."""
    chunks = [read(_CHUNK)]
    size = len(chunks[0])
    while chunks[-1]:
        limits.check_file(name, size)
        chunks.append(read(_CHUNK))
        size += len(chunks[-1])
    return chunks[0][:0].join(chunks)


def _download(address: str, name: str, timeout: float) -> bytes:
    deadline = time.monotonic() + timeout
    try:
        quoted = urllib.parse.quote(address, safe="%/:=&?~#+!$,;'@()*[]")
        request = urllib.request.Request(quoted, headers={"User-Agent": "bayesdfm"})
        opened = urllib.request.build_opener().open(request, timeout=timeout)
    except (ValueError, http.client.InvalidURL):
        raise DataError(f"'{name}' is not a valid address.") from None
    with opened as response:

        def read(count: int) -> bytes:
            if time.monotonic() > deadline:  # a server may trickle
                raise TimeoutError
            return cast(bytes, response.read1(count))

        promised = response.headers.get("Content-Length", "")
        limits.check_file(name, size := int(promised) if promised.isdigit() else 0)
        content = _limited(read, name)
    if len(content) < size:
        raise DataError(f"Cannot read '{name}': the download was cut short.")
    return cast(bytes, content)


def member_of(archive: zipfile.ZipFile, sheet: str | int | None, name: str) -> bytes:
    """Return the table in an archive: the one that `sheet` names, or the only one."""
    members = [x for x in archive.namelist() if re.search(r"\.(csv|tsv|txt|xlsx?)$", x, re.I)]
    tables = [x for x in members if not re.search(r"metadata|readme|__MACOSX", x, re.I)]
    if sheet is not None:
        if sheet not in members:
            raise SpecificationError(f"'{name}' has no file '{sheet}'. {suggest(sheet, members)}")
        tables = [str(sheet)]
    if len(tables) != 1:
        held = f"holds {listed(tables)}. Choose one with sheet=" if tables else "holds no table"
        raise DataError(f"The archive '{name}' {held}.")
    return archive.read(tables[0])
