"""`evoreserve estimate`."""

import click

from evoreserve.cli.console import note, progress
from evoreserve.cli.options import as_of_option, json_option, modelling_options
from evoreserve.cli.tables import print_results
from evoreserve.config import Config
from evoreserve.estimating import prepare
from filters.state import State
from stream.update import update


@click.command()
@click.argument("file")
@as_of_option
@json_option
@modelling_options
def command(file: str, as_of: str | None, as_json: bool, config: Config) -> None:
    """Reserves for each portfolio in FILE (- for standard input). Stores nothing."""
    reading, events, settings = prepare(file, as_of, config)
    note(reading.description)
    for warning in reading.warnings:
        note(f"Warning: {warning}")
    results = (
        update(State(event.portfolio, settings), event, config.threads)[1]
        for event in progress(events, "Portfolios")
    )
    print_results(results, as_json)
