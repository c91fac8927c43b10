"""Make the standard streams able to carry any name or symbol."""

import io
import sys


def use_utf8() -> None:
    """On Windows, redirected output is in a code page such as Windows-1252, which has no Greek letters."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and not stream.isatty():
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
