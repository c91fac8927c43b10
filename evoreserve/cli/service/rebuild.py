"""`evoreserve rebuild`."""

import os

import click

from evoreserve.cli.common.console import note, progress
from evoreserve.cli.common.model_options import json_option, modelling_options
from evoreserve.cli.common.store_options import policy_of, print_stored, store_option
from evoreserve.cli.common.tables import print_history
from evoreserve.config import Config
from filters.errors import InputError
from state_store.store import Store
from stream import logs
from stream.portfolios.listing import ListedStore
from stream.portfolios.rebuild import rebuild


@click.command()
@store_option
@click.option("--to", required=True, metavar="DIR", help="The new store.")
@click.option(
    "--replace-judgement",
    is_flag=True,
    help="Drop the judgement of the old settings, and keep that of events.",
)
@modelling_options
@json_option
def command(store: str, to: str, replace_judgement: bool, config: Config, as_json: bool) -> None:
    """Take every event of a store again into a new one, and print each portfolio's latest result.

    Settings that are not given stay as they were, and judgement is added to that in force. The new store's
    results are labelled as recomputed. The old store is only read. Run again, the command goes on where the
    new store stands.
    """
    logs.configure("text", "warning")
    old = Store(store)
    if os.path.realpath(store) == os.path.realpath(to):
        raise InputError("--to is the store itself, whose results are never rewritten. Give a new folder.")
    names, new = old.portfolios(), ListedStore(to, create=True)
    notes: list[str] = []
    for name in progress(names, "Rebuilding"):
        try:
            notes += rebuild(old, new, name, policy_of(config), replace_judgement)
        except InputError as error:
            raise InputError(f"portfolio {name!r}: {error}") from None
    print_stored(filter(None, map(new.latest, names)), as_json, print_history)
    note(
        "\n".join(
            ["", *dict.fromkeys(notes), f"{to} now holds every event of {store}, with recomputed results."]
        )
    )
