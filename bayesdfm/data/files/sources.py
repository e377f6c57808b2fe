"""The bytes of a path, an open file or a web address, unpacked."""

import gzip
import io
import lzma
import re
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
_TABLES = r"\.(csv|tsv|txt|xls[xmb]?|ods|dta|parquet)$"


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
            from bayesdfm.data.files.download import download

            content: bytes | str = download(address, name, timeout)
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
        elif isinstance(content, bytes) and content.startswith(b"\xfd7zXZ"):
            with lzma.open(io.BytesIO(content)) as file:
                content = _limited(file.read, name)
    except UnicodeDecodeError:
        raise DataError(f"'{name}' is open with the wrong encoding. Open it with 'rb'.") from None
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        cause = getattr(error, "strerror", None) or error
        raise DataError(f"Cannot read '{name}': {cause}.") from None
    return content


def _limited(read: Callable[[int], Any], name: str) -> Any:
    """Read to the end, but stop once past the limit of size."""
    chunks = [read(_CHUNK)]
    size = len(chunks[0])
    while chunks[-1]:
        limits.check_file(name, size)
        chunks.append(read(_CHUNK))
        size += len(chunks[-1])
    return chunks[0][:0].join(chunks)


def member_of(archive: zipfile.ZipFile, sheet: str | int | None, name: str) -> bytes:
    """Return the table in an archive: the one that `sheet` names, or the only one."""
    members = [x for x in archive.namelist() if re.search(_TABLES, x, re.I)]
    tables = [x for x in members if not re.search(r"metadata|readme|__MACOSX", x, re.I)]
    if sheet is not None:
        if sheet not in members:
            raise SpecificationError(f"'{name}' has no file '{sheet}'. {suggest(sheet, members)}")
        tables = [str(sheet)]
    if len(tables) != 1:
        held = f"holds {listed(tables)}. Choose one with sheet=" if tables else "holds no table"
        raise DataError(f"The archive '{name}' {held}.")
    return archive.read(tables[0])
