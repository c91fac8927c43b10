"""Open a source, whatever holds it, as tables. A file is known by its content and not by its name."""

import gzip
import io
import os
import re
import sys
import zlib
from pathlib import Path
from typing import IO, Any

from filters import limits
from filters.errors import InputError
from stream.reading.formats import dataframes
from stream.reading.formats.delimited import SMALL_BYTES, decode, read_text
from stream.reading.options import ReadOptions
from stream.reading.parse.layout import Table


def open_tables(source: Any, options: ReadOptions, warnings: list[str]) -> tuple[str, list[Table]]:
    """The source's name for messages, and its tables."""
    if type(source).__module__.partition(".")[0] == "chainladder":
        from stream.reading.formats.chainladder import from_chainladder

        return "the Triangle", [from_chainladder(source, options, warnings)]
    if not isinstance(source, str | os.PathLike | bytes | io.IOBase):
        return f"the {type(source).__name__}", dataframes.read_object(source)
    is_stdin = isinstance(source, str | os.PathLike) and os.fspath(source) == "-"
    place = (
        "standard input"
        if is_stdin
        else os.fspath(source)
        if isinstance(source, str | os.PathLike)
        else "the data"
    )
    try:
        content = _content(sys.stdin.buffer if is_stdin else source, place)
        return place, _tables(content, place, options, warnings)
    except (OSError, EOFError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"{place}: it cannot be read ({reason}). Check the path, and that it is a whole file."
        ) from None


def _content(source: Any, place: str) -> Path | bytes:
    """A regular file stays on disk; anything else is read, up to the limit."""
    if isinstance(source, bytes):
        return source
    if isinstance(source, io.IOBase):
        return _read_all(source, place)
    path = Path(source)
    if path.is_file():
        _check_size(path.stat().st_size, place)
        return path
    with path.open("rb") as pipe:
        return _read_all(pipe, place)


def _read_all(file: Any, place: str) -> bytes:
    data = io.BytesIO()
    while block := file.read(2**24):
        data.write(block.encode() if isinstance(block, str) else block)
        _check_size(data.tell(), place)
    return data.getvalue()


def _check_size(size: int, place: str) -> None:
    if size > limits.FILE_BYTES:
        raise InputError(
            f"{place}: it is over the limit of {limits.FILE_BYTES // 2**30} GiB. Split it by portfolio, or "
            "use Parquet."
        )


def _tables(content: Path | bytes, place: str, options: ReadOptions, warnings: list[str]) -> list[Table]:
    def opened() -> IO[bytes]:
        return io.BytesIO(content) if isinstance(content, bytes) else content.open("rb")

    def whole() -> bytes:
        return content if isinstance(content, bytes) else content.read_bytes()

    with opened() as file:
        head = file.read(SMALL_BYTES + 1)
    if head.startswith(b"\x1f\x8b"):
        with opened() as file, gzip.GzipFile(fileobj=file) as unpacked:
            content = _read_all(unpacked, place)
        head = content[: SMALL_BYTES + 1]
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        from stream.reading.formats.excel import read_workbook

        return read_workbook(whole(), place, options, warnings)
    if head.startswith((b"PAR1", b"ARROW1", b"\xff\xff\xff\xff")):
        return [dataframes.read_columnar(content, head, place)]
    if re.match(rb'[\xef\xbb\xbf\xfe\xff\s]*(\[\s*)?\{\s*["}]', head[:400].replace(b"\0", b"")):
        return [dataframes.read_json(decode(whole(), place, options.encoding, warnings), place)]
    return read_text(content, head, place, options, warnings)
