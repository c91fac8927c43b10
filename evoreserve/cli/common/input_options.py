"""The arguments of the commands that read either a table or a store."""

from collections.abc import Callable
from functools import partial, wraps
from typing import Any

import click
from click.core import ParameterSource

from evoreserve.api.load import LoadedPortfolio, load_portfolios
from evoreserve.cli.common.console import describe, progress
from evoreserve.cli.common.model_options import Command, as_of_option, modelling_options
from evoreserve.config import Config
from evoreserve.output.atomic_file import check_target
from stream import logs

Loader = Callable[[], list[LoadedPortfolio]]

portfolio_option = click.option(
    "--portfolio", "names", multiple=True, metavar="NAME", help="Only this portfolio. Repeatable."
)
since_option = click.option(
    "--since", metavar="LABEL", help="Give the movement from the close that was signed under this label."
)


def input_options(command: Command) -> Command:
    """Add FILE, `--store` and what goes with them, and pass on `load`, which gives the portfolios.

    Where the command also has `since_option`, its value goes to `load` and not to the command.
    """

    @wraps(command)
    def gathered(
        file: str | None,
        store: str | None,
        names: tuple[str, ...],
        as_of: str | None,
        config: Config,
        since: str | None = None,
        **rest: Any,
    ) -> Any:
        logs.configure("text", "warning")
        if file and click.get_current_context().get_parameter_source("store") == ParameterSource.ENVIRONMENT:
            store = None
        if (file is None) == (store is None):
            raise click.UsageError("Give either FILE or --store.")
        check_target(rest["out"], file)
        bar = partial(progress, description="Portfolios")
        load = partial(
            load_portfolios, file, store, config, names, as_of, since=since, on_reading=describe, progress=bar
        )
        return command(load=load, config=config, **rest)

    store = click.option(
        "--store", metavar="DIR", envvar="EVORESERVE_STORE", help="Read a store, and not FILE."
    )
    decorated: Command = click.argument("file", required=False)(
        store(portfolio_option(as_of_option(modelling_options(gathered))))
    )
    return decorated
