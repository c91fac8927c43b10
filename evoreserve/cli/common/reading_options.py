"""The flags that say how to read a table, for every command that takes one."""

from collections.abc import Callable
from functools import wraps
from typing import Any, get_args

import click

from stream.reading.options import Chosen, Reserves

GRAIN = click.Choice(["year", "half", "quarter", "month"])


def _columns(ctx: click.Context, parameter: click.Parameter, pairs: tuple[str, ...]) -> dict[str, str]:
    columns = {}
    for pair in pairs:
        role, equals, header = pair.partition("=")
        if not equals:
            raise click.BadParameter(f'{pair!r} has no "=". Write it like origin="Loss Year".')
        columns[role.strip()] = header
    return columns


def _measures(ctx: click.Context, parameter: click.Parameter, pairs: tuple[str, ...]) -> dict[str, str]:
    measures = {}
    for pair in pairs:
        label, equals, measure = pair.rpartition("=")
        measures[label.strip()] = measure.strip().casefold().replace("-", "_")
        if not equals or measures[label.strip()] not in get_args(Chosen):
            raise click.BadParameter(
                f"write {pair!r} like OS=case_reserve, with one of {', '.join(get_args(Chosen))}."
            )
    return measures


def _scales(ctx: click.Context, parameter: click.Parameter, pairs: tuple[str, ...]) -> dict[str, float]:
    try:
        return {label.strip(): float(factor) for label, factor in (pair.rsplit("=", 1) for pair in pairs)}
    except ValueError:
        raise click.BadParameter("write it like Property=1000, with a number after the =.") from None


FLAGS = {
    "cumulative": click.option(
        "--cumulative", is_flag=True, help="The amounts are paid to date, where the header does not say."
    ),
    "incremental": click.option(
        "--incremental",
        is_flag=True,
        help="The amounts are paid in each period, where the header does not say.",
    ),
    "columns": click.option(
        "--column",
        "columns",
        multiple=True,
        metavar="ROLE=HEADER",
        callback=_columns,
        help="Which column is the portfolio, line, origin, development, valuation, amount, incurred, "
        "case_reserve or exposure.",
    ),
    "measures": click.option(
        "--measure",
        "measures",
        multiple=True,
        metavar="LABEL=MEASURE",
        callback=_measures,
        help=f"What a sheet, title or type code holds: {', '.join(get_args(Chosen))}. Repeatable.",
    ),
    "scales": click.option(
        "--scale",
        "scales",
        multiple=True,
        metavar="LABEL=FACTOR",
        callback=_scales,
        help="Multiply the amounts under a label, to convert a unit or a currency. Repeatable.",
    ),
    "reserve_amounts": click.option(
        "--reserve-amounts",
        type=click.Choice(get_args(Reserves)),
        help="Reserve transactions are changes, new balances, or estimates that payments draw down.",
    ),
    "sheets": click.option(
        "--sheet",
        "sheets",
        multiple=True,
        metavar="NAME",
        help="Read only this sheet of a workbook. Repeatable.",
    ),
    "development_as": click.option(
        "--development-as",
        type=click.Choice(["lag0", "lag1", "months", "calendar"]),
        help="Development is a lag from 0 or from 1, an age in months, or a calendar period.",
    ),
    "grain": click.option("--grain", type=GRAIN, help="The length of an origin, where origins are dates."),
    "development_grain": click.option(
        "--development-grain",
        type=GRAIN,
        help="The length of a development period, if shorter than an origin.",
    ),
    "year_end": click.option(
        "--year-end", type=click.IntRange(1, 12), metavar="MONTH", help="The last month of the fiscal year."
    ),
    "valuation": click.option(
        "--valuation", metavar="PERIOD", help="The period up to which a list of payments is complete."
    ),
    "date_order": click.option(
        "--date-order", type=click.Choice(["day-first", "month-first"]), help="How to read 01/02/2024."
    ),
    "decimal": click.option(
        "--decimal",
        type=click.Choice(["point", "comma"]),
        help="The decimal mark: how to read 1.234 and 1,234.",
    ),
    "encoding": click.option(
        "--encoding", metavar="NAME", help="The code page of a text file, such as cp1250."
    ),
}


def reading_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the flags, and pass those that were given as one argument, `reading`, keyed like `ReadOptions`."""

    @wraps(command)
    def gathered(*args: Any, **kwargs: Any) -> Any:
        reading = {name: value for name in FLAGS if (value := kwargs.pop(name))}
        amounts = [name for name in ("cumulative", "incremental") if reading.pop(name, False)]
        if len(amounts) > 1:
            raise click.UsageError("Give --cumulative or --incremental, not both.")
        if amounts:
            reading["amounts"] = amounts[0]
        return command(*args, reading=reading, **kwargs)

    for flag in reversed(FLAGS.values()):
        gathered = flag(gathered)
    return gathered
