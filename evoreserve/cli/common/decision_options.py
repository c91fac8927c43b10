"""What the commands that append a decision to a store share."""

from collections.abc import Callable

import click

from evoreserve.cli.common.model_options import Command, json_option
from evoreserve.cli.common.store_options import store_option
from state_store.store import Store
from stream import logs
from stream.events.messages import Message
from stream.portfolios.cache import Portfolios
from stream.portfolios.portfolio import Outcome
from stream.portfolios.settings_policy import SettingsPolicy

_OPTIONS = (
    store_option,
    click.option("--portfolio", metavar="NAME", help="Needed where the store has several."),
    click.option("--by", metavar="NAME", help="Who decided it. Default: the user who is logged in."),
    json_option,
)


def decision_options(command: Command) -> Command:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def decide(store: str, portfolio: str | None, event_for: Callable[[str], Message]) -> Outcome:
    """Append the event that `event_for` makes for the portfolio's name, under the first free id."""
    logs.configure("text", "warning")
    with Portfolios(Store(store), SettingsPolicy()) as portfolios:
        return portfolios.take(event_for(portfolios.store.named(portfolio)), "content")
