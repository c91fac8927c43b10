"""Fill the templates. Jinja escapes every text, so a name from the data stays a text."""

import operator
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache
from importlib.metadata import version
from importlib.resources import files
from typing import Any, NamedTuple

import jinja2
from markupsafe import Markup

from evoreserve.evidence.portfolio import Evidence
from evoreserve.output import comparison
from evoreserve.output import text as display
from evoreserve.output.audit_tables import settings_in_words
from evoreserve.report import evidence_layout, line_charts, portfolio_charts
from evoreserve.report import text as wording
from evoreserve.report.chart_style import Figure
from evoreserve.report.review import Review
from evoreserve.report.text import Money
from filters import number_format
from filters.results import Result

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
        comparison=comparison,
        layout=evidence_layout,
        tail_in_words=display.tail_in_words,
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


def portfolio_view(review: Review, threads: int | None) -> Markup:
    result, history, outcomes, state = review.result, review.history, review.outcomes, review.state
    evidence, money = Evidence(state, result, threads), Money.of(result)
    signed, payments = {close.sequence for close in review.trail.closes}, evidence.outlook.payments
    charts = {
        "fan": portfolio_charts.fan(history, signed, review.hindsight) if len(history) > 1 else None,
        "waterfall": portfolio_charts.waterfall(result.movement, money) if result.movement else None,
        "distribution": portfolio_charts.distribution(result, payments) if result.total.sd else None,
        "cash_flows": portfolio_charts.cash_flows(result) if result.cash_flows else None,
        **portfolio_charts.surprises(history, money),
        "incurred": portfolio_charts.incurred_against_forecast(review.incurred_outcomes.values(), money),
        "calibration": portfolio_charts.calibration(outcomes) if outcomes else None,
        **portfolio_charts.health(history),
    }
    text = (
        _templates()
        .get_template("portfolio.html")
        .render(
            review=review,
            result=result,
            evidence=evidence,
            money=money,
            state=state,
            settings=settings_in_words(state),
            charts=charts,
            lines=_lines(review, evidence),
            no_fit=evidence.smoothed[1],
            forecasts=len(outcomes),
            inside=sum(0.05 <= cell.percentile <= 0.95 for cell in outcomes),
            particles=max((len(posterior.weights) for posterior in state.fit.posteriors.values()), default=0),
        )
    )
    return Markup(text)


def _lines(review: Review, evidence: Evidence) -> list[LineView]:
    """Largest reserve first."""
    result, fits, by_line, views = review.result, evidence.smoothed[0], defaultdict(list), []
    state = replace(review.state, expectations=evidence.expectations)
    for cell in review.outcomes:
        by_line[cell.line].append(cell)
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
    return views


def content_policy(scripts: str, connections: str) -> str:
    """The browser itself then keeps the page from reaching anything else."""
    return (
        f"default-src 'none'; script-src {scripts}; connect-src {connections}; "
        "style-src 'unsafe-inline'; img-src data: blob:; base-uri 'none'; form-action 'none'"
    )
