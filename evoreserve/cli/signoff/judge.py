"""`evoreserve judge`."""

import click

from evoreserve.api.decisions import assumptions
from evoreserve.cli.common.console import note
from evoreserve.cli.common.decision_options import decide, decision_options
from evoreserve.cli.common.store_options import print_stored
from evoreserve.cli.common.tables import print_json, print_results, print_table
from stream.audit.trail import audit_trail
from stream.portfolios.listing import ListedStore


@click.command()
@click.argument("file", metavar="[FILE.toml]", required=False)
@click.option("--reason", metavar="TEXT", help="Why, for the audit trail. Needed except with --list.")
@click.option("--horizon", metavar="N", help="The last development to forecast, or auto to follow the data.")
@click.option("--discount", metavar="RATES", help="A yearly rate, like 0.03, spot rates, or none.")
@click.option("--list", "only_list", is_flag=True, help="List the judgements in force, and add none.")
@decision_options
def command(
    file: str | None,
    reason: str | None,
    horizon: str | None,
    discount: str | None,
    only_list: bool,
    store: str,
    portfolio: str | None,
    by: str | None,
    as_json: bool,
) -> None:
    """Add the file's [[judgement.…]] to those in force, and give a new result.

    The file may also set `horizon` and `discount`. `evoreserve what-if FILE.toml` tries it first, and
    `evoreserve withdraw` takes it back.
    """
    if only_list == any((file, horizon, discount)):
        raise click.UsageError("Give FILE.toml, --horizon or --discount; or else --list alone.")
    if only_list:
        _list(ListedStore(store), portfolio, as_json)
        return
    if reason is None:
        raise click.UsageError("Missing option '--reason'.")
    changes = {"horizon": horizon, "discount": discount}
    outcome = decide(store, portfolio, lambda name: assumptions(file, changes, name, by, reason))
    print_stored(filter(None, [outcome.result]), as_json, print_results)
    note(f"\nThe judgement is stored as the event {outcome.id!r}.")


def _list(store: ListedStore, portfolio: str | None, as_json: bool) -> None:
    judgements = audit_trail(store.log(store.named(portfolio)).commits()).judgements
    if as_json:
        print_json(judgements)
    elif not judgements:
        note("No judgement is in force.")
    else:
        headers = ["Kind", "Line", "Origin", "Figures", "Event", "By", "When", "Why"]
        rows = (
            (x.kind, x.line or "all", x.origin, x.detail, x.event or "(settings)", x.by, x.at, x.reason)
            for x in judgements
        )
        print_table(headers, [[[text or "" for text in row] for row in rows]], names=len(headers))
