"""`evoreserve inspect`."""

import click
import msgspec

from evoreserve.cli.common.console import printable
from evoreserve.cli.common.reading_options import reading_options
from evoreserve.config import load_config
from filters.errors import InputError
from stream.reading.blocks.block import MEASURES
from stream.reading.read import BlockSummary, Reading, inspect_table
from stream.reading.triangles.description import paid_to_date


@click.command()
@click.argument("file")
@click.option("--json", "as_json", is_flag=True, help="One object on standard output, and nothing else.")
@click.option("--config", metavar="FILE", help="A TOML file whose [reading] table is used. Flags go over it.")
@reading_options
def command(file: str, as_json: bool, config: str | None, reading: dict[str, object]) -> None:
    """Show each block of numbers in FILE, what it is taken for and why, and its total. Fits nothing.

    If the file would be refused, the blocks are still shown, and the exit status is 2.
    """
    inspection = inspect_table(file, load_config(config, reading=reading).reading)
    outcome = inspection.outcome
    if as_json and (inspection.blocks or isinstance(outcome, Reading)):
        click.echo(msgspec.json.encode({"blocks": inspection.blocks, **_summary(outcome)}))
    elif not as_json:
        lines = [line for block in inspection.blocks for line in _lines(block)]
        if isinstance(outcome, Reading):
            lines += [*outcome.description.split("\n"), *(f"Warning: {text}" for text in outcome.warnings)]
        for line in lines:
            click.echo(printable(line))
    if isinstance(outcome, InputError):
        raise outcome


def _summary(outcome: Reading | InputError) -> dict[str, object]:
    if isinstance(outcome, InputError):
        return {"refusal": str(outcome)}
    paid = {event.portfolio: paid_to_date(event) for event in outcome.events}
    return {"description": outcome.description, "paid": paid, "warnings": outcome.warnings}


def _lines(block: BlockSummary) -> list[str]:
    taken = MEASURES[block.measure] if block.measure else "not known"
    use = {True: f", used for line {block.line!r}", False: ", left out", None: ""}[block.used]
    label = "" if block.label == f"block {block.block}" else f" {block.label!r}"
    about = "".join(f", {each}" for each in (block.basis, block.unit) if each)
    return [
        f"Block {block.block}{label} ({block.place})",
        f"  Taken for: {taken}{use}",
        f"  Why:       {block.reason}",
        f"  Total:     {block.total:,.{0 if abs(block.total) >= 1000 else 2}f} in {block.cells:,} cells{about}",
        "",
    ]
