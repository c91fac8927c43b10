"""`evoreserve log`."""

import click

from evoreserve.cli.common.console import note, printable
from evoreserve.cli.common.model_options import json_option
from evoreserve.cli.common.store_options import store_option
from evoreserve.cli.common.tables import print_json, print_table
from filters.number_format import decimals_for
from state_store.errors import DamagedStore
from state_store.store import Store
from stream.audit.trail import AuditRow, audit_trail
from stream.portfolios.listing import listed


@click.command()
@store_option
@click.option("--portfolio", metavar="NAME", help="Only this portfolio.")
@click.option("--by", metavar="NAME", help="Only the events of this person.")
@json_option
def command(store: str, portfolio: str | None, by: str | None, as_json: bool) -> None:
    """Print the audit trail: each event with its kind, who sent it, when and why, and the reserve after it.

    It includes the portfolios whose events are all withdrawn.
    """
    opened = Store(store)
    damage: list[DamagedStore] = []
    names = opened.portfolios(damage) if portfolio is None else [listed(opened).named(portfolio)]
    if not names and not damage:
        note(f"{store} has taken no event yet.")
    for name in names:
        try:
            rows = [row for row in audit_trail(opened.log(name).commits()).rows if by in (None, row.by)]
        except DamagedStore as error:
            damage.append(error)
            continue
        if as_json:
            print_json(rows)
        elif rows:
            _print(name, rows)
    if damage:
        raise DamagedStore("\n".join(map(str, damage)))


def _print(name: str, rows: list[AuditRow]) -> None:
    decimals = decimals_for(max(abs(row.reserve or 0) for row in rows))
    click.secho(f"\n{printable(name)}\n", bold=True)
    cells = [
        [
            str(row.number),
            row.event or "",
            row.kind,
            row.detail + (f" (withdrawn by {row.withdrawn_by})" if row.withdrawn_by else ""),
            *(text or "" for text in (row.by, row.at, row.reason, row.valuation)),
            "" if row.reserve is None else f"{row.reserve:z,.{decimals}f}",
        ]
        for row in rows
    ]
    print_table(["#", "Event", "Kind", "What", "By", "When", "Why", "Valuation", "Reserve"], [cells], names=8)
    if recomputed := [row.number for row in rows if row.recomputed]:
        click.echo(f"The reserves up to #{recomputed[-1]} were recomputed by a rebuild.")
