"""What the charts share. A figure is Plotly's JSON, and report.js gives it the common layout."""

import math
from collections.abc import Iterable, Sequence
from html import escape
from itertools import chain
from itertools import count as count_from
from typing import Any

Figure = dict[str, Any]

INK, BLUE, RED, GREEN, GREY, AMBER = "#1b2838", "#1f5fa8", "#c2452d", "#2e7d6b", "#8793a2", "#b9770e"
BAND, FAINT_BAND = "rgba(31,95,168,0.22)", "rgba(31,95,168,0.09)"
# Blue is under the fit and red over it; the two stay apart for colour-blind readers.
DIVERGING = [[0, "#1f5fa8"], [0.3, "#b4cde8"], [0.5, "#f3f2ee"], [0.7, "#f0c0b0"], [1, "#b5371f"]]
AMOUNT = "%{y:,.4~r}"


def rounded(values: Iterable[float | None]) -> list[float | None]:
    """To six digits, which keeps the file small. None is a gap."""
    return [None if x is None or not math.isfinite(x) else float(f"{x:.6g}") for x in values]


def trace(x: Iterable[Any], y: Iterable[float | None], name: str, **style: Any) -> Figure:
    return {"type": "scatter", "mode": "lines", "x": list(x), "y": rounded(y), "name": name} | style


def band(
    x: Sequence[Any], low: Iterable[float], high: Iterable[float], name: str, colour: str, **style: Any
) -> list[Figure]:
    edge = {"line": {"width": 0}, "hoverinfo": "skip"} | style
    return [
        trace(x, low, name, **edge | {"showlegend": False}),
        trace(x, high, name, fill="tonexty", fillcolor=colour, **edge),
    ]


def periods(title: str = "", count: int = 0, most: int = 12) -> Figure:
    """An axis of labels. At most `most` of the `count` are written, so that they stay level."""
    step = next(each for each in chain((1, 2, 4, 8), count_from(12, 12)) if each * most >= count)
    return {"type": "category", "title": {"text": title}, "dtick": step, "tickangle": 0}


def inert(name: str) -> str:
    """Plotly reads some HTML in a label, so a name from the data is escaped."""
    return escape(name if len(name) <= 30 else f"{name[:29]}…", quote=False)


def heat_map(
    rows: Sequence[str],
    columns: Sequence[str],
    cells: dict[tuple[str, str], tuple[float, str]],
    title: str,
    name_all: bool = False,
) -> Figure:
    """`cells` give a score in SDs and a text, by row and column. `title` is that of the columns."""
    grid = [[cells.get((row, column), (None, "")) for column in columns] for row in rows]
    every = 1 if name_all else -(-len(rows) // 20)
    tick = 1 if len(rows) > 4 else 3  # A low chart has no room for seven labels.
    return {
        "data": [
            {
                "type": "heatmap",
                "x": list(columns),
                "z": [[None if score is None else round(score, 2) for score, _ in row] for row in grid],
                "text": [[text for _, text in row] for row in grid],
                "hovertemplate": "%{text}<extra></extra>",
                "hoverongaps": False,
                "colorscale": DIVERGING,
                "zmin": -3,
                "zmax": 3,
                "xgap": 1,
                "ygap": 1,
                "colorbar": {
                    "thickness": 8,
                    "outlinewidth": 0,
                    "dtick": tick,
                    "ticksuffix": " SD",
                },
            }
        ],
        "layout": {
            "height": max(150, 70 + 22 * len(rows) if name_all else min(460, 70 + 24 * len(rows))),
            "xaxis": periods(title, len(columns), 10) | {"showline": False},
            "yaxis": {
                "autorange": "reversed",
                "showgrid": False,
                "zeroline": False,
                "tickvals": list(range(0, len(rows), every)),
                "ticktext": [inert(row) for row in rows[::every]],
            },
        },
    }
