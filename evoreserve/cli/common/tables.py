"""Results on standard output: tables for people, or JSON lines."""

from collections.abc import Collection, Iterable, Sequence
from functools import partial

import click
import msgspec
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from evoreserve.cli.common.console import printable
from evoreserve.output.text import decimals_of, findings, has_case_reserves, summary_figures, summary_headers
from filters.number_format import decimals_for as decimals_for
from filters.number_format import some_of
from filters.results import Result

# Above this many rows of origins, a result is shown by line alone.
ORIGIN_ROWS = 90
MOST_ALERTS = 12


def print_json(results: Iterable[msgspec.Struct]) -> None:
    for result in results:
        click.echo(msgspec.json.encode(result))


def print_table(
    headers: Sequence[str],
    sections: Iterable[Iterable[Sequence[str]]],
    *,
    names: int = 1,
    totals: bool = False,
) -> None:
    """The first `names` columns are text and the rest figures. With `totals`, a section ends in its sum."""
    table = Table(box=box.HORIZONTALS, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for position, header in enumerate(headers):
        table.add_column(
            Text(printable(header)), justify="left" if position < names else "right", no_wrap=True
        )
    for section in sections:
        rows = list(section)
        for position, row in enumerate(rows, 1):
            style = "bold" if totals and position == len(rows) else None
            table.add_row(*(Text(printable(cell)) for cell in row), style=style)
        table.add_section()
    # Wide enough that a figure is never cut short, whatever the terminal.
    Console(width=10_000, highlight=False).print(table)


def print_results(results: Iterable[Result], as_json: bool, said: Collection[str] = ()) -> None:
    """`said` are the warnings that standard error has given already. JSON still holds them."""
    if as_json:
        print_json(results)
        return
    for result in results:
        _print_result(result)
        _print_notices(result, said)


def _print_result(result: Result) -> None:
    total, with_case = result.total, has_case_reserves([result.total])
    figures = partial(summary_figures, decimals=decimals_of(result), with_case=with_case)
    click.secho(f"\n{printable(result.portfolio)}, valued at {result.valuation}\n", bold=True)
    by_origin = sum(each.sd > 0 for line in result.lines.values() for each in line.origins.values())
    sections = []
    for name, line in result.lines.items():
        shown = line.origins if by_origin <= ORIGIN_ROWS else {}
        rows = [[name, origin, *figures(summary)] for origin, summary in shown.items()]
        sections.append([*rows, [name, "all", *figures(line)]])
    if by_origin > ORIGIN_ROWS:
        sections = [[row for section in sections for row in section]]
    if len(result.lines) > 1:
        sections.append([["Total", "", *figures(total)]])
    print_table(
        ["Line", "Origin", *summary_headers(total, with_case)],
        sections,
        names=2,
        totals=by_origin <= ORIGIN_ROWS,
    )
    click.echo("\n" + "\n".join(map(printable, findings(result))))


def _print_notices(result: Result, said: Collection[str]) -> None:
    for alert in result.alerts[:MOST_ALERTS]:
        click.echo(f"Alert: {printable(alert.message)}")
    if len(result.alerts) > MOST_ALERTS:
        click.echo(f"There are {len(result.alerts) - MOST_ALERTS} more alerts, which --json gives.")
    for warning in result.warnings:
        if warning not in said:
            click.echo(f"Warning: {printable(warning)}")


def print_history(results: Iterable[Result], as_json: bool, said: Collection[str] = ()) -> None:
    """One row a result, and one table a portfolio."""
    if as_json:
        print_json(results)
        return
    histories: dict[str, list[Result]] = {}
    for result in results:
        histories.setdefault(result.portfolio, []).append(result)
    for portfolio, history in histories.items():
        decimals = decimals_for(max(result.total.mean for result in history))
        with_case = has_case_reserves(each.total for each in history)
        rows = [
            [
                str(each.sequence) + "*" * each.recomputed,
                each.event,
                each.valuation,
                *summary_figures(each.total, decimals, with_case),
                str(len(each.alerts) or ""),
            ]
            for each in history
        ]
        click.secho(f"\n{printable(portfolio)}\n", bold=True)
        print_table(
            ["#", "Event", "Valuation", *summary_headers(history[-1].total, with_case), "Alerts"],
            [rows],
            names=3,
        )
        if any(each.recomputed for each in history):
            click.echo("* Recomputed by a rebuild, and not what was published at the time.")
        if corrected := [str(each.sequence) for each in history if _has_corrections(each)]:
            plural = "s" * (len(corrected) > 1)
            click.echo(f"Earlier figures were restated or withdrawn in result{plural} {some_of(corrected)}.")
        _print_notices(history[-1], said)


def _has_corrections(result: Result) -> bool:
    lines = result.movement.lines.values() if result.movement else ()
    return any(line.corrections or line.restated_payments for line in lines)
