"""The charts of a whole portfolio."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from itertools import accumulate
from statistics import NormalDist

import numpy as np

from evoreserve.report import chart_style
from evoreserve.report.chart_style import (
    AMBER,
    AMOUNT,
    BLUE,
    GREEN,
    GREY,
    INK,
    RED,
    Figure,
    band,
    periods,
    trace,
)
from evoreserve.report.text import Money, causes, percentile
from filters.arrays import Floats
from filters.number_format import percent
from filters.results import CellOutcome, GroupOutcome, Movement, Result
from filters.triangle.periods import parse_period

MOST_POINTS = 120


def milestones(history: Sequence[Result]) -> tuple[str, dict[str, Result]]:
    """The last result of each valuation; or each result, where a feed by rows keeps the valuation still."""
    title, points = "Valuation", {each.valuation: each for each in history}
    if len(points) == 1:
        title, points = "Result", {str(each.sequence): each for each in history}
    return title, dict(list(points.items())[-MOST_POINTS:])


def fan(
    history: Sequence[Result], signed: Collection[int], hindsight: Callable[[Result], float | None]
) -> Figure:
    """`signed` are the numbers of the signed results. Each stands for its valuation, but for the latest."""
    title, points = milestones(history)
    if title == "Valuation":
        past = points.keys() - {history[-1].valuation}
        points |= {x.valuation: x for x in history if x.sequence in signed and x.valuation in past}
    x, totals = list(points), [each.total for each in points.values()]
    lows, highs = [each.low for each in totals], [each.high for each in totals]
    data = band(x, lows, highs, "5% to 95%", chart_style.BAND)
    top = max(set.intersection(*(set(each.quantiles) for each in totals)), key=float, default="0")
    if float(top) > 0.95:
        data += band(
            x, highs, (each.quantiles[top] for each in totals), f"to {percent(top)}", chart_style.FAINT_BAND
        )
    later = map(hindsight, points.values())
    data += [
        trace(
            x, later, "In hindsight", line={"color": AMBER, "dash": "dot", "width": 2}, hovertemplate=AMOUNT
        ),
        trace(
            x,
            (each.mean for each in totals),
            "Reserve",
            mode="lines+markers",
            line={"color": BLUE, "width": 2.5},
            marker={"size": 6 if len(x) <= 20 else 3},
            customdata=[chart_style.rounded(ends) for ends in zip(lows, highs, strict=True)],
            hovertemplate=AMOUNT + " (%{customdata[0]:,.4~r} to %{customdata[1]:,.4~r})",
        ),
    ]
    if closes := {label: each.total.mean for label, each in points.items() if each.sequence in signed}:
        ring = {"color": GREEN, "size": 15, "symbol": "circle-open", "line": {"width": 2}}
        data.append(trace(closes, closes.values(), "Signed", mode="markers", marker=ring, hoverinfo="skip"))
    loud = {each.valuation if title == "Valuation" else str(each.sequence) for each in history if each.alerts}
    if alerted := {label: each.total.mean for label, each in points.items() if label in loud}:
        marker = {"color": RED, "size": 10, "symbol": "diamond"}
        data.append(
            trace(alerted, alerted.values(), "Alert", mode="markers", marker=marker, hoverinfo="skip")
        )
    layout: Figure = {
        "xaxis": periods(title, len(x), 10 if len(x[0]) <= 4 else 7),
        "yaxis": {"rangemode": "tozero"},
        "hovermode": "x unified",
    }
    # The first results rest on a few cells, and their wide ranges would flatten all that follows.
    tops = [max(each.high, *each.quantiles.values()) for each in totals]
    if max(tops) > (ceiling := 1.5 * max(tops[len(tops) // 2 :])) > 0:
        layout["yaxis"] = {"range": [min(0.0, *lows), ceiling]}
    return {"data": data, "layout": layout | {"showlegend": True}}


def waterfall(moved: Movement, money: Money) -> Figure:
    steps = {
        "Expected payments": -moved.expected_payments,
        **{name: getattr(moved, key) for key, name in causes(moved).items()},
        "New origins": moved.new_origins,
    }
    reached = list(accumulate(steps.values(), initial=moved.opening))
    low, high = min(0.0, *reached), max(0.0, *reached)
    return {
        "data": [
            {
                "type": "waterfall",
                "orientation": "h",
                "y": ["Opening", *steps, "Closing"],
                "x": [moved.opening, *steps.values(), 0],
                "measure": ["absolute", *["relative"] * len(steps), "total"],
                "text": [
                    money(moved.opening),
                    *(money(x, "+") for x in steps.values()),
                    money(moved.closing),
                ],
                "textposition": "outside",
                "cliponaxis": False,
                "hoverinfo": "skip",
                "connector": {"line": {"color": GREY, "width": 1}},
                **{
                    kind: {"marker": {"color": colour}}
                    for kind, colour in (("totals", BLUE), ("increasing", RED), ("decreasing", GREEN))
                },
            }
        ],
        "layout": {
            "xaxis": {"range": [low, high + 0.25 * (high - low)], "nticks": 5},
            "yaxis": {"autorange": "reversed", "showgrid": False},
        },
    }


def distribution(result: Result, payments: Floats) -> Figure:
    """The histogram stops just past the highest level, since a long tail would flatten the rest."""
    total = result.total
    marks = {"Mean": total.mean} | {percent(k): x for k, x in total.quantiles.items() if float(k) > 0.5}
    marks = dict([*marks.items()][:1] + [*marks.items()][1:][-4:])
    low, high = np.quantile(payments, [0.0005, 0.998]).tolist()
    counts, edges = np.histogram(payments, 50, (low, max(high, *marks.values())))
    bars = trace(
        chart_style.rounded((edges[1:] + edges[:-1]) / 2),
        counts / len(payments),
        "",
        type="bar",
        marker={"color": "#9dbbdd"},
        hovertemplate="%{y:.1%} near %{x:,.3~r}<extra></extra>",
    )
    stems = [
        {"type": "line", "x0": x, "x1": x, "yref": "paper", "y0": 0, "y1": 1.0 + 0.06 * (k % 2)}
        | {"line": {"color": INK, "width": 1 if k else 2, "dash": "dot" if k else "solid"}}
        for k, x in enumerate(marks.values())
    ]
    labels = [
        {"x": x, "yref": "paper", "y": stem["y1"], "yanchor": "bottom", "text": name, "showarrow": False}
        for (name, x), stem in zip(marks.items(), stems, strict=True)
    ]
    axes = {"xaxis": {"title": {"text": "Outstanding claims"}}, "yaxis": {"visible": False}}
    layout = {
        "shapes": stems,
        "annotations": labels,
        "bargap": 0.06,
        "margin": {"t": 40, "l": 8},
        "height": 280,
    }
    return {"data": [bars], "layout": axes | layout}


def cash_flows(result: Result) -> Figure:
    flows = result.cash_flows
    bars = trace(flows, flows.values(), "", type="bar", marker={"color": BLUE}, hovertemplate=AMOUNT)
    return {"data": [bars], "layout": {"xaxis": periods("Calendar period", len(flows), 9), "height": 280}}


def normal_score(percentile: float) -> float:
    return NormalDist().inv_cdf(min(max(percentile, 1e-4), 1 - 1e-4))


def outcome_text(outcome: CellOutcome | GroupOutcome, money: Money) -> str:
    rank = percentile(outcome.percentile).capitalize()
    return f"Paid {money(outcome.actual)} against {money(outcome.expected)}<br>{rank}"


def surprises(history: Sequence[Result], money: Money) -> dict[str, Figure | None]:
    """Each diagonal, or each row, against its forecast: in all, and with several lines, in each."""
    groups = [each for x in history if x.actual_vs_expected for each in x.actual_vs_expected.groups]
    title = "Calendar period" if any(each.period for each in groups) else "Origin"
    found = {(x.line, label): x for x in groups if (label := x.origin if title == "Origin" else x.period)}
    columns = sorted({label for _, label in found}, key=lambda label: (len(label), label))[-MOST_POINTS:]
    lines = sorted(history[-1].lines, key=lambda line: -history[-1].lines[line].mean)
    whole = lines[0] if len(lines) == 1 else None
    totals = {label: found[whole, label] for label in columns if (whole, label) in found}
    cells = {
        (line, label): (normal_score(each.percentile), outcome_text(each, money))
        for (line, label), each in found.items()
        if line is not None
    }
    return {
        "in_all": _paid_against_forecast(totals, title, money) if totals else None,
        "by_line": chart_style.heat_map(lines, columns, cells, title, name_all=True)
        if whole is None and cells
        else None,
    }


def _paid_against_forecast(totals: dict[str, GroupOutcome], title: str, money: Money) -> Figure:
    outcomes = list(totals.values())
    bars = trace(
        totals,
        (each.actual / each.expected - 1 if each.expected > 0 else None for each in outcomes),
        "",
        type="bar",
        marker={"color": ["#dd8f7b" if each.actual > each.expected else "#9dbbdd" for each in outcomes]},
        hovertext=[outcome_text(each, money) for each in outcomes],
        hovertemplate="%{x}: %{hovertext}<extra></extra>",
    )
    return {
        "data": [bars],
        "layout": {"xaxis": periods(title, len(totals), 6), "yaxis": {"tickformat": "+.0%"}, "height": 220},
    }


def incurred_against_forecast(cells: Iterable[CellOutcome], money: Money) -> Figure | None:
    """As amounts, since the change in incurred that is expected may be near zero."""
    sums: dict[str, Floats] = defaultdict(lambda: np.zeros(2))
    for cell in cells:
        sums[cell.period] += (cell.actual, cell.expected)
    shown = {
        key: sums[key].tolist() for key in sorted(sums, key=lambda x: parse_period(x).end)[-MOST_POINTS:]
    }
    bars = trace(
        shown,
        (actual - expected for actual, expected in shown.values()),
        "",
        type="bar",
        marker={"color": ["#dd8f7b" if a > e else "#9dbbdd" for a, e in shown.values()]},
        hovertext=[f"{money(a, '+')} against {money(e, '+')} expected" for a, e in shown.values()],
        hovertemplate="%{x}: %{hovertext}<extra></extra>",
    )
    layout = {"xaxis": periods("Calendar period", len(shown), 6), "height": 220}
    return {"data": [bars], "layout": layout} if shown else None


def calibration(cells: Iterable[CellOutcome]) -> Figure:
    counts = np.histogram([cell.percentile for cell in cells], 10, (0, 1))[0]
    bars = trace(np.arange(0.05, 1, 0.1).round(2).tolist(), counts / counts.sum(), "", type="bar")
    bars |= {"marker": {"color": "#9dbbdd"}, "hovertemplate": "%{y:.1%} of cells<extra></extra>"}
    axes = {"xaxis": {"tickformat": ".0%", "title": {"text": "Percentile"}}, "yaxis": {"tickformat": ".0%"}}
    return {"data": [bars], "layout": axes | {"shapes": [_level(0.1)], "bargap": 0.06, "height": 220}}


def health(history: Sequence[Result]) -> dict[str, Figure]:
    title, points = milestones(history)
    series: dict[str, list[float | None]] = {
        "ess": [each.diagnostics.ess for each in points.values()],
        "noise": [
            x.total.simulation_error / x.total.mean if x.total.mean > 0 else None for x in points.values()
        ],
    }
    style = {"mode": "lines+markers", "line": {"color": BLUE}, "marker": {"size": 4}}
    layout = {"xaxis": periods(title, len(points), 4), "yaxis": {"tickformat": ".1~%", "rangemode": "tozero"}}
    return {
        name: {
            "data": [trace(points, values, "", hovertemplate="%{y:.1%}<extra></extra>", **style)],
            "layout": layout | {"height": 220},
        }
        for name, values in series.items()
    }


def _level(y: float) -> Figure:
    line = {"color": INK, "width": 1, "dash": "dot"}
    return {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": y, "y1": y, "line": line}
