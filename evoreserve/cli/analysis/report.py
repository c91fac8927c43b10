"""`evoreserve report`."""

from functools import partial

import click

from evoreserve.cli.common.console import note, progress
from evoreserve.cli.common.input_options import Loader, input_options, since_option
from evoreserve.config import Config
from evoreserve.report.write import MOST_IN_FULL, write_subjects


@click.command()
@click.option("--out", default="report.html", metavar="FILE", help="Default: report.html.")
@since_option
@input_options
def command(load: Loader, config: Config, out: str) -> None:
    """Write one HTML file, which needs no network, about a store or the table in FILE.

    The movement is from the last signed close, if there is one and --since names no other.
    On a store, --discount, --risk-adjustment, --quantiles and --one-year value the latest results anew.
    """
    given = click.get_current_context().params
    loaded, named, bar = load(), bool(given["names"]), partial(progress, description="Drawing")
    path = write_subjects(loaded, out, config.threads, named, bar, from_last_close=given["since"] is None)
    if len(loaded) > MOST_IN_FULL and not named:
        note(
            f"The {MOST_IN_FULL} portfolios most in need of attention are in full. --portfolio picks others."
        )
    note(f"The report is in {path}")
