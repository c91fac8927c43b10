"""Results as the HTML that a notebook shows."""

from collections.abc import Iterable, Mapping
from html import escape

from evoreserve.output.text import MOST_ROWS, findings, has_case_reserves, summary_figures, summary_headers
from filters.number_format import decimals_for
from filters.results import Result, Summary


def result_html(result: Result) -> str:
    """One line is shown by origin, and several by line."""
    first, *others = result.lines.values()
    parts = result.lines if others else first.origins
    notes = [
        *(f"Alert: {alert.message}" for alert in result.alerts),
        *(f"Warning: {x}" for x in result.warnings),
    ]
    return (
        f"<p><strong>{escape(result.portfolio)}</strong>, valued at {result.valuation}</p>"
        + summaries_html("Line" if others else "Origin", parts, result.total)
        + f"<ul>{''.join(f'<li>{escape(text)}</li>' for text in (*findings(result), *notes[:MOST_ROWS]))}</ul>"
    )


def summaries_html(title: str, parts: Mapping[str, Summary], total: Summary | None = None) -> str:
    """The last `MOST_ROWS` of the parts, and then their total."""
    named = [*list(parts.items())[-MOST_ROWS:], *([("Total", total)] if total else [])]
    if not named:
        return ""
    decimals = decimals_for(max(abs(each.mean or each.paid) for _, each in named))
    with_case = has_case_reserves(each for _, each in named)
    rows = [_row("td", [name, *summary_figures(each, decimals, with_case)]) for name, each in named]
    if len(parts) > MOST_ROWS:
        rows.insert(0, _row("td", [f"{len(parts) - MOST_ROWS:,} more"]))
    head = _row("th", [title, *summary_headers(named[0][1], with_case)])
    return f'<table class="tex2jax_ignore"><thead>{head}</thead><tbody>{"".join(rows)}</tbody></table>'


def _row(tag: str, texts: Iterable[str]) -> str:
    return f"<tr>{''.join(f'<{tag}>{escape(text)}</{tag}>' for text in texts)}</tr>"
