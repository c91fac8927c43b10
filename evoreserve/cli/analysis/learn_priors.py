"""`evoreserve learn-priors`."""

from pathlib import Path

import click

from evoreserve.api.estimate import prepare
from evoreserve.api.learn_priors import PASSES, learn
from evoreserve.cli.common.console import describe, note, progress
from evoreserve.cli.common.model_options import as_of_option, modelling_options
from evoreserve.config import Config
from filters.errors import InputError


@click.command()
@click.argument("file")
@click.option(
    "--out",
    type=click.Path(dir_okay=False, writable=True, path_type=Path),
    help="The config file to write. Default: standard output.",
)
@click.option(
    "--passes", type=click.IntRange(1, 100), default=PASSES, metavar="N", help=f"Default: {PASSES}."
)
@as_of_option
@modelling_options
def command(file: str, out: Path | None, passes: int, as_of: str | None, config: Config) -> None:
    """Learn priors from the similar triangles in FILE, as a config file for --config."""
    if out and not out.absolute().parent.is_dir():
        raise InputError(f"{out}: there is no folder {out.parent}. Make it, or write elsewhere.")
    reading, events, settings = prepare(file, as_of, config)
    describe(reading)
    learnt = learn(events, settings, config.threads, passes, progress)
    if out is None:
        click.echo(learnt.to_toml(), nl=False)
    else:
        out.write_text(learnt.to_toml(), encoding="utf-8")
        note(f"Learnt from {learnt.lines} lines. Use them with --config {out}")
