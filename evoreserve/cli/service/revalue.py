"""`evoreserve revalue`."""

import click

from evoreserve.api.load import load_portfolios
from evoreserve.cli.common.input_options import portfolio_option
from evoreserve.cli.common.model_options import json_option, modelling_options
from evoreserve.cli.common.store_options import store_option
from evoreserve.cli.common.tables import print_results
from evoreserve.config import Config
from stream import logs


@click.command()
@store_option
@portfolio_option
@json_option
@modelling_options
def command(store: str, names: tuple[str, ...], as_json: bool, config: Config) -> None:
    """A store's latest results with other --discount, --risk-adjustment, --quantiles or --one-year.

    The fit stays as it is, and nothing is stored.
    """
    logs.configure("text", "warning")
    print_results((each.latest for each in load_portfolios(None, store, config, names)), as_json)
