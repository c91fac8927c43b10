"""What the commands that work on a store share."""

from collections.abc import Callable, Iterable

import click
import msgspec

from evoreserve.cli.common.console import printable
from evoreserve.config import Config
from filters.results import Result
from stream.portfolios.settings_policy import SettingsPolicy

store_option = click.option(
    "--store",
    required=True,
    metavar="DIR",
    envvar="EVORESERVE_STORE",
    help="Where events and results are kept: a folder, or s3://bucket/prefix.",
)


def policy_of(config: Config, lateness_days: int | None = None) -> SettingsPolicy:
    return SettingsPolicy(config.settings, config.given, config.threads, lateness_days)


def print_stored(
    results: Iterable[bytes], as_json: bool, tabulate: Callable[[Iterable[Result], bool], None]
) -> None:
    """JSON is passed on as it was published, not written anew."""
    if as_json:
        for result in results:
            click.echo(result)
    else:
        decoded = [msgspec.json.decode(result, type=Result) for result in results]
        tabulate(decoded, False)
        for name in dict.fromkeys(result.portfolio for result in decoded if result.recomputed):
            click.echo(
                f"{printable(name)}: results were recomputed by a rebuild, and may differ from those published."
            )
