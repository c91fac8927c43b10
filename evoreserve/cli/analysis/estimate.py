"""`evoreserve estimate`."""

import click

from evoreserve.api.estimate import estimates, prepare
from evoreserve.cli.common.console import describe, progress, progress_bar
from evoreserve.cli.common.model_options import as_of_option, json_option, modelling_options
from evoreserve.cli.common.tables import print_results
from evoreserve.config import Config


@click.command()
@click.argument("file")
@as_of_option
@json_option
@modelling_options
def command(file: str, as_of: str | None, as_json: bool, config: Config) -> None:
    """Reserves for each portfolio in FILE (- for standard input). Stores nothing."""
    reading, events, settings = prepare(file, as_of, config)
    describe(reading)
    if len(events) > 1:
        results = progress(estimates(events, settings, config.threads), "Portfolios", len(events))
    else:
        with progress_bar("Steps") as on_step:
            results = iter(list(estimates(events, settings, config.threads, on_step)))
    print_results(results, as_json, reading.warnings)
