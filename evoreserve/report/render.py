"""Fill the templates. Jinja escapes every text, so a name from the data stays a text."""

import json
import operator
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache
from importlib.metadata import version
from importlib.resources import files
from typing import Any, NamedTuple

import jinja2
import msgspec
from markupsafe import Markup

from evoreserve.output import text as display
from evoreserve.report import line_charts, portfolio_charts
from evoreserve.report import text as wording
from evoreserve.report.chart_style import Figure
from evoreserve.report.text import Money
from filters import number_format
from filters.diagnostics.results import LineDiagnosis
from filters.diagnostics.smoothing import diagnose_lines
from filters.errors import InputError
from filters.reserve.forecast import forecast
from filters.results import CellOutcome, Result
from filters.smc.state import State

# The charts of the fit need two or three digits, and the run that makes them is the slowest part of a page.
FIT_PARTICLES = 512
# The scripts, in the order in which they load.
SCRIPTS = ("plotly.js", "report.js")


class Listing(NamedTuple):
    """A portfolio in the list. Without a `link`, the page holds no more about it."""

    result: Result
    link: str | None


class LineView(NamedTuple):
    name: str
    development: Figure | None
    factors: list[line_charts.FactorChart]
    residuals: Figure | None
    forecast_errors: Figure | None


@cache
def asset(name: str) -> str:
    """The chart library comes with the plotly package."""
    if name == "plotly.js":
        return (files("plotly") / "package_data" / "plotly.min.js").read_text("utf-8")
    return (files("evoreserve.report") / "assets" / name).read_text("utf-8")


@cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("evoreserve.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    templates.filters["at"] = operator.getitem
    templates.globals.update(
        words=wording,
        percent=number_format.percent,
        rates_in_words=display.rates_in_words,
        version=version("evoreserve"),
    )
    return templates


def ranked(results: Iterable[Result]) -> list[Result]:
    """Those most in need of attention first."""
    return sorted(results, key=wording.need_of_attention, reverse=True)


def page(entries: Sequence[Listing], views: Sequence[Markup], **context: Any) -> str:
    """`context` holds what differs between a file and a live page; page.html lists it."""
    styles = Markup(asset("report.css"))
    return (
        _templates().get_template("page.html").render(entries=entries, views=views, styles=styles, **context)
    )


def portfolio_view(history: Sequence[Result], state: State, threads: int | None) -> Markup:
    """`state` is that of the last result."""
    result, outlook = history[-1], forecast(state, threads)
    state, money = replace(state, expectations=outlook.expectations), Money.of(result)
    outcomes = [cell for each in history if each.actual_vs_expected for cell in each.actual_vs_expected.cells]
    lines, no_fit = _lines(result, state, outcomes, threads)
    charts = {
        "fan": portfolio_charts.fan(history) if len(history) > 1 else None,
        "waterfall": portfolio_charts.waterfall(result.movement, money) if result.movement else None,
        "distribution": portfolio_charts.distribution(result, outlook.payments) if result.total.sd else None,
        "cash_flows": portfolio_charts.cash_flows(result) if result.cash_flows else None,
        **portfolio_charts.surprises(history, money),
        "calibration": portfolio_charts.calibration(outcomes) if outcomes else None,
        **portfolio_charts.health(history),
    }
    text = (
        _templates()
        .get_template("portfolio.html")
        .render(
            result=result,
            money=money,
            state=state,
            charts=charts,
            lines=lines,
            no_fit=no_fit,
            earlier_alerts=[
                ("alert", alert.message) for each in reversed(history[:-1]) for alert in each.alerts
            ],
            forecasts=len(outcomes),
            inside=sum(0.05 <= cell.percentile <= 0.95 for cell in outcomes),
            particles=max((len(posterior.weights) for posterior in state.fit.posteriors.values()), default=0),
            judgement=result.judgement
            and json.dumps(msgspec.to_builtins(result.judgement), ensure_ascii=False),
        )
    )
    return Markup(text)


def _lines(
    result: Result, state: State, outcomes: Sequence[CellOutcome], threads: int | None
) -> tuple[list[LineView], str]:
    """Largest reserve first; and if the fit cannot be shown, why not."""
    fits: dict[str, LineDiagnosis] = {}
    by_line, no_fit, settings = defaultdict(list), "", state.settings
    if not settings.capabilities.joint_lines:
        count = min(settings.particle_count, FIT_PARTICLES)
        settings = msgspec.structs.replace(settings, particles=count)
    try:
        fits = diagnose_lines(replace(state, settings=settings), threads)
    except InputError as error:
        no_fit = str(error)
    for cell in outcomes:
        by_line[cell.line].append(cell)
    views = []
    for name, summary in sorted(result.lines.items(), key=lambda item: -item[1].mean):
        fit, money = fits.get(name), Money(abs(summary.mean or summary.paid))
        views.append(
            LineView(
                name,
                line_charts.development(state, name, summary, fit) if fit else None,
                line_charts.factors(fit) if fit else [],
                line_charts.residuals(summary, fit, money) if fit else None,
                line_charts.forecast_errors(summary, by_line[name], money),
            )
        )
    return views, no_fit


def content_policy(scripts: str, connections: str) -> str:
    """The browser itself then keeps the page from reaching anything else."""
    return (
        f"default-src 'none'; script-src {scripts}; connect-src {connections}; "
        "style-src 'unsafe-inline'; img-src data: blob:; base-uri 'none'; form-action 'none'"
    )
