"""`evoreserve show`."""

from collections.abc import Iterator

import click
import msgspec

from evoreserve.api.load import load_portfolios
from evoreserve.cli.common.console import note
from evoreserve.cli.common.input_options import since_option
from evoreserve.cli.common.model_options import json_option
from evoreserve.cli.common.store_options import print_stored, store_option
from evoreserve.cli.common.tables import print_history, print_results
from evoreserve.config import Config
from filters.errors import InputError
from state_store.errors import DamagedStore
from stream import logs
from stream.portfolios.listing import ListedStore


@click.command()
@store_option
@click.option("--history", is_flag=True, help="Every result in order, not only the latest.")
@click.option("--portfolio", metavar="NAME", help="Only this portfolio.")
@since_option
@json_option
def command(store: str, history: bool, portfolio: str | None, since: str | None, as_json: bool) -> None:
    """Print the latest result of each portfolio in a store, exactly as it was published."""
    if since is not None:
        if history:
            raise click.UsageError("--since is about the latest result. Leave --history out.")
        _show_since(store, portfolio, since, as_json)
        return
    opened = ListedStore(store)
    portfolio = portfolio and opened.spelling_of(portfolio)
    damage: list[DamagedStore] = []
    if portfolio is not None and not opened.log(portfolio).numbers():
        raise InputError(f"{store} has no portfolio {portfolio!r}. Leave --portfolio out to see them all.")
    names = opened.portfolios(damage) if portfolio is None else [portfolio]
    if not names and not damage:
        note(f"{store} has {'no portfolio left' if opened.logs() else 'taken no event yet'}.")

    def results() -> Iterator[bytes]:
        for name in names:
            try:
                latest = None if history else opened.latest(name)
                found = False
                for result in opened.history(name) if history else filter(None, [latest]):
                    found = True
                    yield result
                if not found and opened.is_emptied(name):
                    note(f"Every event of {name} is withdrawn. --history gives its earlier results.")
                elif not found:
                    note(f"{name} has payments, but no closed period yet.")
            except DamagedStore as error:
                damage.append(error)

    print_stored(results(), as_json, print_history if history else print_results)
    if damage:
        raise DamagedStore("\n".join(map(str, damage)))


def _show_since(store: str, portfolio: str | None, label: str, as_json: bool) -> None:
    logs.configure("text", "warning")
    for loaded in load_portfolios(
        None, store, Config(), [] if portfolio is None else [portfolio], since=label
    ):
        print_stored([msgspec.json.encode(loaded.latest)], as_json, print_results)
