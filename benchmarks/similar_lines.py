"""How often the reader mistakes a real line for another's incurred claims, or the reverse.

    python -m benchmarks.similar_lines FOLDER

FOLDER holds the CAS Loss Reserve Database's `*_pos.csv` files. Each book is a file of stacked upper triangles.
`Look-alikes` pairs each square with the one that is nearest to it, cell by cell, in the whole database.
"""

import argparse
import csv
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from filters.errors import InputError
from stream.reading.options import ReadOptions
from stream.reading.read import read_table
from stream.reading.triangles.description import paid_to_date

Triangle = NDArray[np.float64]
KNOWN = np.add.outer(range(10), range(10)) < 10
NAMES = {
    "known names": ["Motor", "Property", "Liability", "Marine", "Health", "Travel"],
    "unknown names": ["Vega", "Rigel", "Deneb", "Altair", "Sirius", "Capella"],
}
OUTCOMES = ("right", "refused", "wrong, with a warning", "wrong in silence")


class Square(NamedTuple):
    company: str
    paid: Triangle
    incurred: Triangle


def squares_in(folder: Path) -> list[Square]:
    """Those that paid something in each accident year."""
    found: dict[tuple[str, str], Triangle] = defaultdict(lambda: np.zeros((2, 10, 10)))
    for path in sorted(folder.glob("*_pos.csv")):
        with path.open() as file:
            for company, _, year, _, lag, incurred, paid, bulk, *_ in list(csv.reader(file))[1:]:
                amounts = int(paid), int(incurred) - int(bulk)
                found[company, path.name][:, int(year) - 1988, int(lag) - 1] = amounts
    return [Square(key[0], *own) for key, own in found.items() if (np.flipud(own[0]).diagonal() > 0).all()]


def look_alikes(squares: list[Square]) -> list[list[Triangle]]:
    logs = np.array([np.log1p(np.maximum(square.paid[KNOWN], 0)) for square in squares])
    distances = np.abs(logs[:, None] - logs).mean(axis=2)
    distances[distances == 0] = np.inf  # Members of a pool report the same numbers.
    pairs = {tuple(sorted(pair)) for pair in enumerate(distances.argmin(axis=1).tolist())}
    return [[squares[index].paid for index in pair] for pair in sorted(pairs)]


def outcome(triangles: Sequence[Triangle], names: Sequence[str], lines: int) -> str:
    """The first `lines` triangles are paid claims."""
    rows = []
    for name, triangle in zip(names, triangles, strict=False):
        rows += [name, "AY," + ",".join(map(str, range(1, 11)))]
        rows += [",".join(map(str, [1988 + i, *triangle[i, : 10 - i].astype(int)])) for i in range(10)]
    try:
        reading = read_table("\n".join([*rows, ""]).encode(), ReadOptions(amounts="cumulative"))
    except InputError:
        return "refused"
    if paid_to_date(reading.events[0]) == sum(np.flipud(each).trace() for each in triangles[:lines]):
        return "right"
    return "wrong, with a warning" if reading.warnings else "wrong in silence"


def report(title: str, outcomes: list[str]) -> None:
    counts = Counter(outcomes)
    shares = (f"{counts[name]} ({counts[name] / len(outcomes):.1%})" for name in OUTCOMES)
    print(f"| {title} | {len(outcomes)} | {' | '.join(shares)} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    squares = squares_in(parser.parse_args().folder)
    companies = defaultdict(list)
    for square in squares:
        companies[square.company].append(square.paid)
    books = {
        "A company's lines": [book for book in companies.values() if len(book) > 1],
        "Look-alikes": look_alikes(squares),
    }
    print(f"| books | files | {' | '.join(OUTCOMES)} |")
    for title, own in books.items():
        for naming, names in NAMES.items():
            report(f"{title}, {naming}", [outcome(book, names, len(book)) for book in own])
    for names in (("Paid", "Vega"), ("Rigel", "Vega")):
        for title, times_paid in (("incurred", 0), ("case reserves", 1)):
            found = [outcome([s.paid, s.incurred - times_paid * s.paid], names, 1) for s in squares]
            report(f"Paid under {names[0]!r} and {title} under {names[1]!r}", found)


if __name__ == "__main__":
    main()
