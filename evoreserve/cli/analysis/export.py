"""`evoreserve export`."""

from typing import get_args

import click

from evoreserve.api.export import TABLE_NAMES, tables_for, write_tables
from evoreserve.cli.common.console import note
from evoreserve.cli.common.input_options import Loader, input_options, since_option
from evoreserve.config import Config
from evoreserve.output.scenario_tables import Detail


@click.command()
@click.option("--out", required=True, metavar="FILE", help="Ends in .xlsx, .csv or .parquet.")
@click.option(
    "--table",
    "tables",
    multiple=True,
    type=click.Choice(TABLE_NAMES),
    metavar="NAME",
    help=f"{', '.join(TABLE_NAMES)}. Default: origins; in a workbook, all but scenarios.",
)
@click.option("--history", is_flag=True, help="Every result, not only the latest.")
@click.option("--by", type=click.Choice(get_args(Detail)), help="How scenarios are split. Default: line.")
@since_option
@input_options
def command(
    load: Loader, config: Config, out: str, tables: tuple[str, ...], history: bool, by: Detail | None
) -> None:
    """Write the results, the evidence or the scenarios of a store, or of the table in FILE, for other programs."""
    chosen = tables_for(out, tables)
    if by and "scenarios" not in chosen:
        raise click.UsageError("--by splits the scenarios. Add --table scenarios, or leave it out.")
    write_tables(load(), out, chosen, history, by or "line", config.threads)
    note(f"Wrote {', '.join(chosen)} to {out}.")
