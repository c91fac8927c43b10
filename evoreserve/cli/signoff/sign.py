"""`evoreserve sign`."""

import click

from evoreserve.api.decisions import signature
from evoreserve.cli.common.console import printable
from evoreserve.cli.common.decision_options import decide, decision_options
from evoreserve.output.results import decoded
from evoreserve.output.text import decimals_of


@click.command()
@click.argument("label")
@click.option("--reason", metavar="TEXT", help="A remark for the audit trail.")
@click.option(
    "--sequence", type=int, metavar="N", help="Sign only if the latest result still has this number."
)
@decision_options
def command(
    label: str,
    reason: str | None,
    sequence: int | None,
    store: str,
    portfolio: str | None,
    by: str | None,
    as_json: bool,
) -> None:
    """Mark the latest result as signed, under a LABEL such as 2024Q4.

    `show`, `report` and `export` then give the movement from it with --since LABEL.
    """
    outcome = decide(store, portfolio, lambda name: signature(label, sequence, name, by, reason))
    assert outcome.result is not None
    result = decoded(outcome.result)
    text = (
        f"Signed as {label}: result {result.sequence} of {result.portfolio}, valued at {result.valuation}, "
        f"with a reserve of {result.total.mean:z,.{decimals_of(result)}f}."
    )
    click.echo(outcome.result if as_json else printable(text))
