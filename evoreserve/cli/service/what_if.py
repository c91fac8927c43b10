"""`evoreserve what-if`."""

from functools import partial
from pathlib import Path

import click
from msgspec.structs import replace

from evoreserve.api.decisions import assumptions
from evoreserve.api.load import viewing_policy, with_valuation
from evoreserve.cli.common.console import note
from evoreserve.cli.common.model_options import json_option, modelling_options
from evoreserve.cli.common.store_options import store_option
from evoreserve.cli.common.tables import print_results
from evoreserve.config import Config
from filters.errors import InputError
from stream import logs
from stream.portfolios.cache import Portfolios
from stream.portfolios.listing import ListedStore
from stream.portfolios.what_if import what_if
from stream.sources.inbox_file import read_delivery


@click.command()
@click.argument("file", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@store_option
@click.option(
    "--portfolio", metavar="NAME", help="The portfolio to try it on, in place of any that FILE names."
)
@json_option
@modelling_options
def command(file: Path, store: str, portfolio: str | None, as_json: bool, config: Config) -> None:
    """The result that each event in FILE would give, one after another. Stores nothing.

    FILE is anything that the daemon's inbox takes: events as JSON, or a table of new or changed cells. It may
    also be a TOML file of judgement, as `evoreserve judge` takes it.
    """
    logs.configure("text", "warning")
    opened = ListedStore(store)
    notes: list[str] = []
    if file.suffix.lower() == ".toml":
        messages = [assumptions(file, {}, opened.named(portfolio), None, None)]
    else:
        delivery = read_delivery(file, config.reading)
        if delivery.reasons:
            raise InputError("\n".join(delivery.reasons))
        notes = delivery.notes
        for position, text in enumerate(notes):  # The reader's description, and then its warnings.
            note(f"Warning: {text}" if position else text)
        messages = [replace(each, portfolio=portfolio or each.portfolio) for _, each in delivery.events]
    for name in dict.fromkeys(message.portfolio for message in messages):
        if opened.latest(opened.spelling_of(name)) is None:
            note(f"Warning: {store} has no portfolio {name!r}, so these cells start a new one.")
    portfolios = Portfolios(opened, viewing_policy(config))
    print_results(what_if(portfolios, messages, partial(with_valuation, config=config)), as_json, notes)
