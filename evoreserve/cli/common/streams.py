"""Make the standard streams able to carry any name or symbol."""

import io
import sys
from contextlib import suppress


def use_utf8() -> None:
    """On Windows, redirected output is in a code page such as Windows-1252, which has no Greek letters.

    A terminal keeps its own encoding, and shows an escape or a question mark for a character that it lacks.
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            encoding = stream.encoding if stream.isatty() else "utf-8"
            stream.reconfigure(encoding=encoding, errors="backslashreplace")
            # While a progress bar stands in for the stream, click writes to the buffer, in UTF-8 unless told.
            with suppress(AttributeError):
                stream.buffer.encoding = encoding
