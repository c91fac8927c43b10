"""`evoreserve withdraw`."""

import click

from evoreserve.api.decisions import withdrawal
from evoreserve.cli.common.console import note
from evoreserve.cli.common.decision_options import decide, decision_options
from evoreserve.cli.common.store_options import print_stored
from evoreserve.cli.common.tables import print_results


@click.command()
@click.argument("ids", metavar="EVENT_ID...", nargs=-1, required=True)
@click.option("--reason", required=True, metavar="TEXT", help="Why, for the audit trail.")
@decision_options
def command(
    ids: tuple[str, ...], reason: str, store: str, portfolio: str | None, by: str | None, as_json: bool
) -> None:
    """Give a new result, as if some events had never come. `evoreserve log` lists their ids.

    Earlier results stay as they were published. To undo a withdrawal, withdraw it.
    """
    outcome = decide(store, portfolio, lambda name: withdrawal(ids, name, by, reason))
    print_stored(filter(None, [outcome.result]), as_json, print_results)
    note(f"\nThe withdrawal is stored as the event {outcome.id!r}.")
