"""`evoreserve show`."""

from collections.abc import Iterator

import click

from evoreserve.cli.common.console import note
from evoreserve.cli.common.model_options import json_option
from evoreserve.cli.common.store_options import print_stored, store_option
from evoreserve.cli.common.tables import print_history, print_results
from filters.errors import InputError
from state_store.errors import DamagedStore
from state_store.store import Store


@click.command()
@store_option
@click.option("--history", is_flag=True, help="Every result in order, not only the latest.")
@click.option("--portfolio", metavar="NAME", help="Only this portfolio.")
@json_option
def command(store: str, history: bool, portfolio: str | None, as_json: bool) -> None:
    """Print the latest result of each portfolio in a store, exactly as it was published."""
    opened = Store(store)
    damage: list[DamagedStore] = []
    if portfolio is not None and not opened.log(portfolio).numbers():
        raise InputError(f"{store} has no portfolio {portfolio!r}. Leave --portfolio out to see them all.")
    names = opened.portfolios(damage) if portfolio is None else [portfolio]
    if not names and not damage:
        note(f"{store} has taken no event yet.")

    def results() -> Iterator[bytes]:
        for name in names:
            try:
                latest = None if history else opened.latest(name)
                found = False
                for result in opened.history(name) if history else filter(None, [latest]):
                    found = True
                    yield result
                if not found:
                    note(f"{name} has payments, but no closed period yet.")
            except DamagedStore as error:
                damage.append(error)

    print_stored(results(), as_json, print_history if history else print_results)
    if damage:
        raise DamagedStore("\n".join(map(str, damage)))
