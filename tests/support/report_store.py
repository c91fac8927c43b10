"""A small store whose names would do harm if they were taken for markup or formulas."""

import html
import json
import re
from pathlib import Path

import msgspec
from msgspec.structs import replace

from stream.events.diagonals import split
from tests.support.daemons import filled
from tests.support.triangles import event, quick, triangle

PORTFOLIO = "=1+1 </script><img src=x onerror=alert(1)> é/&"
LINES = ("@SUM(A1)<a href='x'>y</a>", "<r><t>a</t></r>")
SETTINGS = quick(particles=32, scenarios=60, horizon=4)


def events(portfolio=PORTFOLIO, lines=LINES, size=4, last=1.0):
    """Diagonals as JSON objects. The last is multiplied by `last`."""
    cells = [
        replace(cell, incremental=cell.incremental * last)
        if cell.origin + cell.development == 2001 + size
        else cell
        for cell in triangle(size, lines)
    ]
    return msgspec.to_builtins(split(replace(event(cells), portfolio=portfolio), "diagonal"))


def store_in(folder, *feeds):
    filled(folder / "store", [each for feed in feeds or [events()] for each in feed], SETTINGS)
    return folder / "store"


def written(path):
    """The page without its scripts, and its charts by title."""
    text = Path(path).read_text("utf-8").partition("</main>")[0]
    found = re.findall(r"aria-label=\"([^\"]*)\" style=[^>]*?data-figure='([^']*)'", text)
    return text, {html.unescape(title): json.loads(figure) for title, figure in found}


def words_of(markup):
    """What a reader sees, with single spaces."""
    return " ".join(html.unescape(re.sub(r"(?s)<style>.*?</style>|<[^>]*>", " ", markup)).split())
