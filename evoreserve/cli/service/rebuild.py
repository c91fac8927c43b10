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
from stream.portfolios.rebuild import rebuild


@click.command()
@store_option
@click.option("--to", required=True, metavar="DIR", help="The new store.")
@modelling_options
@json_option
def command(store: str, to: str, config: Config, as_json: bool) -> None:
    """Take every event of a store again into a new one, and print each portfolio's latest result.

    Settings that are not given stay as they were. The old store is only read. Run again, the command goes
    on where the new store stands.
    """
    logs.configure("text", "warning")
    old = Store(store)
    if os.path.realpath(store) == os.path.realpath(to):
        raise InputError("--to is the store itself, whose results are never rewritten. Give a new folder.")
    names, new = old.portfolios(), Store(to, create=True)
    for name in progress(names, "Rebuilding"):
        try:
            rebuild(old, new, name, policy_of(config))
        except InputError as error:
            raise InputError(f"portfolio {name!r}: {error}") from None
    print_stored(filter(None, map(new.latest, names)), as_json, print_history)
    note(f"\n{to} now holds every event of {store}.")
