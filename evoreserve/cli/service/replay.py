"""`evoreserve replay`."""

from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING, get_args

import click

from evoreserve.api.estimate import prepare
from evoreserve.cli.common.console import describe, note, progress
from evoreserve.cli.common.model_options import as_of_option, json_option, modelling_options
from evoreserve.cli.common.runner_options import PassingCommand, runner_option
from evoreserve.cli.common.store_options import policy_of, print_stored, store_option
from evoreserve.cli.common.tables import print_history
from evoreserve.config import Config
from state_store.store import Store
from stream import logs
from stream.events.diagonals import Order
from stream.portfolios.cache import Portfolios
from stream.portfolios.replay import check_feed, feed_of, process_changes, stamped

if TYPE_CHECKING:
    from stream.beam.runners import Runner


@click.command(cls=PassingCommand)
@click.argument("file")
@store_option
@click.option("--by", type=click.Choice(get_args(Order)), default="diagonal", help="Default: diagonal.")
@as_of_option
@click.option("--confirm", is_flag=True, help="Take figures that look like a mistake.")
@click.option("--author", metavar="NAME", help="Who sent the file, for the audit trail.")
@click.option("--reason", metavar="TEXT", help="Why, for the audit trail.")
@modelling_options
@json_option
@runner_option
def command(
    file: str,
    store: str,
    by: Order,
    as_of: str | None,
    confirm: bool,
    author: str | None,
    reason: str | None,
    config: Config,
    as_json: bool,
    runner: "Runner | None",
) -> None:
    """Feed FILE into a store as events, and print one result for each.

    On an existing store it goes on where that store stands: known cells are skipped, and changed cells are
    restatements. Old diagonals that the file revises make one event together. The file is checked whole, and if
    any of it is refused, none is stored.
    """
    logs.configure("text", "warning")
    reading, tables, settings = prepare(file, as_of, config)
    describe(reading)
    tables = stamped(tables, None if config.settings.horizon else settings.horizon, confirm, author, reason)
    events = feed_of(tables, by)

    def tell(notes: Iterable[str], known: int) -> None:
        for text in notes:
            note(text)
        if known:
            note(f"{known} of {len(events)} events held nothing new for {store}.")

    with Portfolios(Store(store, create=True), policy_of(config)) as portfolios:
        if runner is None:
            feed = check_feed(portfolios, events)
            tell(feed.notes, feed.known)
            results = process_changes(portfolios, progress(feed.events, "Replaying"))
        else:  # A worker checks its own portfolio.
            from stream.beam.replay import take_news_on

            results = take_news_on(runner, portfolios.store, portfolios.policy, tables, by, tell)
        print_stored(results, as_json, partial(print_history, said=reading.warnings))
