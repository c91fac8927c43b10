"""`evoreserve simulate`."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, get_args

import click
import msgspec

from evoreserve.api.simulate import simulate
from evoreserve.cli.common.model_options import FLAGS, Command
from evoreserve.output.atomic_file import check_target, replacing
from filters.errors import InputError
from stream.events.cells import Event
from stream.events.diagonals import Order, split


def _model_flags(command: Command) -> Command:
    for name in ("seed", "persistence", "power", "family", "preset"):
        command = FLAGS[name](command)
    return command


@click.command()
@click.option("--out", metavar="FILE", help="Default: standard output.")
@click.option(
    "--truth", metavar="FILE", help="Write the true factors, parameters and reserves here, as JSON lines."
)
@click.option(
    "--feed", type=click.Choice(get_args(Order)), help="Write events as JSON lines, and not a CSV table."
)
@click.option("--square", is_flag=True, help="Include the cells after the valuation, as a backtest needs.")
@click.option("--case-reserves", is_flag=True, help="Draw case reserves too. The payments stay the same.")
@click.option("--origins", default=10, metavar="N", show_default=True)
@click.option(
    "--horizon", type=int, metavar="N", help="The last development. Default: the number of origins."
)
@click.option("--lines", default=2, metavar="N", show_default=True)
@click.option("--portfolios", default=1, metavar="N", show_default=True)
@click.option(
    "--first-origin", default="2001", metavar="PERIOD", help="2001Q1 gives quarters. Default: 2001."
)
@click.option(
    "--set", "fixed", multiple=True, metavar="NAME=VALUE", help="Fix a prior's quantity. Repeatable."
)
@click.option("--config", metavar="FILE", help="A TOML file of settings. Flags go over it.")
@_model_flags
def command(
    out: str | None,
    truth: str | None,
    feed: Order | None,
    square: bool,
    fixed: tuple[str, ...],
    **options: Any,
) -> None:
    """Draw triangles from the model. What --set does not fix is drawn from the priors."""
    target, truth_target = (check_target(each, options["config"]) if each else None for each in (out, truth))
    if target and target == truth_target:
        raise InputError(f"--out and --truth are both {out}. Give two files.")
    if target and target.suffix.lower() != (suffix := ".jsonl" if feed else ".csv"):
        raise InputError(f"{out} would hold {'events' if feed else 'a CSV table'}. End its name in {suffix}.")
    drawn = simulate(parameters=dict(map(_pair, fixed)), **options).values()
    events = [each.square if square else each.triangle for each in drawn]
    if truth_target:
        records = (
            {"portfolio": each.portfolio, "valuation": each.valuation, "lines": each.truth} for each in drawn
        )
        _write(truth_target, map(_json, records))
    _write(
        target,
        (_json(part) for each in events for part in split(each, feed))
        if feed
        else _table(events, options["case_reserves"]),
    )


def _pair(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    try:
        return name.strip().replace("-", "_"), float(value)
    except ValueError:
        raise InputError(f"--set {text!r} has no number. Write it like --set level_step=0.1.") from None


def _json(value: object) -> str:
    return msgspec.json.encode(value).decode()


def _table(events: list[Event], case_reserves: bool) -> Iterator[str]:
    yield "portfolio,line,origin,development,incremental,exposure" + ",case_reserve" * case_reserves
    for event in events:
        for cell in event.cells:
            row = f"{event.portfolio},{cell.line},{cell.origin},{cell.development},{cell.amount},{cell.exposure}"
            yield row + f",{cell.case_reserve}" * case_reserves


def _write(target: Path | None, lines: Iterable[str]) -> None:
    if target is None:
        click.echo("\n".join(lines))
        return
    with replacing(target) as draft, draft.open("w", encoding="utf-8") as file:
        file.writelines(f"{line}\n" for line in lines)
