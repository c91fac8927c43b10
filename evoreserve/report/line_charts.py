"""The charts of one line."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from itertools import accumulate
from typing import NamedTuple

from evoreserve.report import chart_style
from evoreserve.report.chart_style import AMBER, AMOUNT, BLUE, INK, Figure, band, periods, trace
from evoreserve.report.portfolio_charts import MOST_POINTS, normal_score, outcome_text
from evoreserve.report.text import Money
from filters.diagnostics.results import Estimate, LineDiagnosis
from filters.results import CellOutcome, LineSummary, Summary
from filters.smc.state import State
from filters.triangle.ledger import Row

MOST_PANELS, PANEL_COLUMNS = 40, 5
Z90 = 1.645
FACTORS = {
    "level": ("Level", "By origin: the size of payments for a unit of exposure, against the first origin."),
    "calendar": ("Calendar effect", "By period of payment: inflation or handling, beyond the usual."),
    "rise": ("Rise", "By origin: how steeply payments climb at first. Higher is slower settlement."),
    "decay": ("Decay", "By origin: how fast payments fall with each year of age."),
    "first": ("First period", "By origin: how far development 1 stands from the smooth curve."),
    "second": ("Second period", "By origin: how far development 2 stands from the smooth curve."),
}


class FactorChart(NamedTuple):
    title: str
    meaning: str
    figure: Figure


def development(state: State, name: str, summary: LineSummary, fit: LineDiagnosis) -> Figure:
    """A panel for each of the latest origins, all on one scale."""
    misses: dict[str, dict[int, float]] = defaultdict(dict)
    for cell in fit.cells:
        misses[cell.origin][cell.development] = cell.observed - cell.fitted
    rows = [(origin, row) for origin, row in state.ledger[name].items() if row.entries][-MOST_PANELS:]
    columns = min(PANEL_COLUMNS, len(rows))
    count, data, titles = -(-len(rows) // columns), [], []
    layout: Figure = {
        "grid": {"rows": count, "columns": columns, "pattern": "independent", "xgap": 0.08, "ygap": 0.16}
    }
    for position, (origin, row) in enumerate(rows):
        label, axis = state.timeline.origin_label(origin), str(position + 1) if position else ""
        future = state.expectations.get(name, {}).get(origin, ())
        panel = {"xaxis": f"x{axis}", "yaxis": f"y{axis}", "showlegend": position == len(rows) - 1}
        data += [each | panel for each in _panel(row, misses[label], future, summary.origins[label])]
        layout[f"xaxis{axis}"] = {
            "range": [0.5 - state.horizon / 50, 0.5 + state.horizon * 1.02],
            "showticklabels": position >= len(rows) - columns,
            "nticks": 6,
            "tickformat": "d",
            "tickangle": 0,
        }
        layout[f"yaxis{axis}"] = {
            "rangemode": "tozero",
            "showticklabels": position % columns == 0,
            "nticks": 5,
        }
        layout[f"yaxis{axis}"] |= {"matches": "y"} if position else {}
        place = {
            "xref": f"x{axis} domain",
            "yref": f"y{axis} domain",
            "x": 0.98,
            "y": 0.02,
            "showarrow": False,
        }
        titles.append(place | {"text": f"<b>{label}</b>", "font": {"color": INK}})
    height = 60 + count * (150 if count <= 4 else 115)
    return {"data": data, "layout": layout | {"annotations": titles, "height": height, "showlegend": True}}


def _panel(row: Row, misses: dict[int, float], future: Sequence[float], summary: Summary) -> list[Figure]:
    """A cell that was not fitted, such as an excluded one, moves the fit by what it paid."""
    known = row.increments
    x, paid = [each.development for each in known], [each.paid for each in known]
    fitted = [a - b for a, b in zip(paid, accumulate(misses.get(j, 0.0) for j in x), strict=True)]
    hover = {"hovertemplate": f"Development %{{x}}: {AMOUNT}"}
    traces = [
        trace(x, fitted, "Fitted", line={"color": BLUE, "width": 1.5}, **hover),
        trace(
            x,
            paid,
            "Paid",
            mode="markers",
            marker={"color": INK, "size": 5 if x[-1] + len(future) <= 20 else 3},
            **hover,
        ),
    ]
    if future:
        ahead, line = range(x[-1], x[-1] + len(future) + 1), {"color": AMBER, "width": 1.5, "dash": "dot"}
        ends = [summary.paid + summary.low, summary.paid + summary.high]
        traces += [
            trace(ahead, accumulate(future, initial=paid[-1]), "Forecast", line=line, **hover),
            trace([ahead[-1]] * 2, ends, "Ultimate, 5% to 95%", line={"color": AMBER, "width": 4}, **hover),
        ]
    return traces


def factors(fit: LineDiagnosis) -> list[FactorChart]:
    return [
        FactorChart(*FACTORS[name], _factor(name, dict(list(path.items())[-MOST_POINTS:])))
        for name in FACTORS
        if len(path := fit.factors.get(name, {})) > 1
    ]


def _factor(name: str, path: dict[str, Estimate]) -> Figure:
    """A factor that multiplies payments is shown as the change that it makes to them."""
    x, estimates, is_slope = list(path), list(path.values()), name in ("rise", "decay")
    base, style = estimates[0].smoothed if name == "level" else 0.0, ".2f" if is_slope else "+.0%"

    def shown(value: Callable[[Estimate], float]) -> list[float]:
        return [value(each) if is_slope else math.expm1(min(value(each) - base, 50)) for each in estimates]

    low, high = (
        shown(lambda e: e.smoothed - Z90 * e.smoothed_sd),
        shown(lambda e: e.smoothed + Z90 * e.smoothed_sd),
    )
    hover, marker = f"%{{y:{style}}}", {"color": AMBER, "size": 5 if len(x) <= 20 else 3}
    data = [
        *band(x, low, high, "90%", chart_style.FAINT_BAND),
        trace(x, shown(lambda e: e.smoothed), "Now", line={"color": BLUE, "width": 2}, hovertemplate=hover),
        trace(
            x, shown(lambda e: e.filtered), "At the time", mode="markers", marker=marker, hovertemplate=hover
        ),
    ]
    # The band sets the scale, since the first dots come from a few cells and may lie anywhere.
    room = 0.3 * (max(high) - min(low))
    scale = {"tickformat": style, "nticks": 6, "range": [min(low) - room, max(high) + room]}
    layout = {"xaxis": periods("", len(x), 4), "yaxis": scale}
    return {"data": data, "layout": layout | {"height": 170, "hovermode": "x unified"}}


def residuals(summary: LineSummary, fit: LineDiagnosis, money: Money) -> Figure | None:
    cells = {
        (cell.origin, cell.development): (
            cell.residual,
            f"Paid {money(cell.observed)} against {money(cell.fitted)}<br>{cell.residual:+.1f} SD",
        )
        for cell in fit.cells
        if math.isfinite(cell.residual)
    }
    return _triangle(summary, cells)


def forecast_errors(summary: LineSummary, outcomes: Iterable[CellOutcome], money: Money) -> Figure | None:
    cells = {
        (x.origin, x.development): (normal_score(x.percentile), outcome_text(x, money)) for x in outcomes
    }
    return _triangle(summary, cells)


def _triangle(summary: LineSummary, cells: dict[tuple[str, int], tuple[float, str]]) -> Figure | None:
    if not cells:
        return None
    named = {
        (origin, str(j)): (score, f"Origin {origin}, development {j}<br>{text}")
        for (origin, j), (score, text) in cells.items()
    }
    columns = [str(j + 1) for j in range(max(j for _, j in cells))]
    return chart_style.heat_map(list(summary.origins)[-MOST_POINTS:], columns, named, "Development")
