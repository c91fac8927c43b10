"""Results and scenarios, to a file or a data frame."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, get_args

import pyarrow as pa

from evoreserve.api.estimate import configure
from evoreserve.api.load import LoadedPortfolio, Location, load_named
from evoreserve.output.atomic_file import check_target, replacing
from evoreserve.output.scenario_tables import Detail, scenario_batches, scenario_schema
from evoreserve.output.tables import TABLES, as_frame, tabulate
from evoreserve.output.writers import Sheet, write_csv, write_parquet, write_xlsx
from filters.errors import InputError

TABLE_NAMES = (*TABLES, "scenarios")


def tables_for(out: Location, tables: Sequence[str]) -> list[str]:
    """A workbook has every table of results unless some are named. Other files hold one."""
    suffix, chosen = Path(out).suffix.lower(), list(dict.fromkeys(tables))
    if suffix not in (".xlsx", ".csv", ".parquet"):
        raise InputError(f"{out} does not say its format. End it with .xlsx, .csv or .parquet.")
    if unknown := [name for name in chosen if name not in TABLE_NAMES]:
        raise InputError(f"there is no table {unknown[0]!r}. Choose from {', '.join(TABLE_NAMES)}.")
    if suffix != ".xlsx" and len(chosen) > 1:
        raise InputError(f"a {suffix} file holds one table. Write each to its own, or all to an .xlsx.")
    return chosen or (list(TABLES) if suffix == ".xlsx" else ["origins"])


def write_tables(
    loaded: Sequence[LoadedPortfolio],
    out: Location,
    tables: Sequence[str],
    history: bool,
    by: Detail,
    threads: int | None,
) -> None:
    results = [result for each in loaded for result in (each.history if history else [each.latest])]
    sheets = []
    for name in tables:
        table = None if name == "scenarios" else tabulate(results, name)
        sheets.append(
            _scenarios(loaded, by, threads) if table is None else Sheet(name, table.schema, [table])
        )
    with replacing(check_target(out)) as draft:
        match Path(out).suffix.lower():
            case ".xlsx":
                write_xlsx(draft, sheets)
            case ".parquet":
                write_parquet(draft, sheets[0])
            case _:
                # Excel needs the mark to read other letters, and some programs trip on it.
                names = (name for each in results for name in (each.portfolio, each.event, *each.lines))
                write_csv(draft, sheets[0], byte_order_mark=not all(map(str.isascii, names)))


def _scenarios(loaded: Sequence[LoadedPortfolio], by: Detail, threads: int | None) -> Sheet:
    if by not in get_args(Detail):
        raise InputError(f"by is {by!r}. Choose from {', '.join(get_args(Detail))}.")
    batches = (batch for each in loaded for batch in scenario_batches(each.state(), by, threads))
    return Sheet("scenarios", scenario_schema(by), batches)


def export(
    source: object = None,
    *,
    out: Location,
    store: Location | None = None,
    table: str | Sequence[str] = (),
    history: bool = False,
    by: Detail = "line",
    portfolio: str | Sequence[str] = (),
    as_of: str | int | None = None,
    config: str | Path | None = None,
    **options: Any,
) -> None:
    """Write the results of a table or a `store` to an .xlsx, .csv or .parquet file, as `evoreserve export` does."""
    check_target(out, source)
    tables, chosen = tables_for(out, [table] if isinstance(table, str) else table), configure(config, options)
    write_tables(
        load_named(source, store, portfolio, as_of, chosen), out, tables, history, by, chosen.threads
    )


def scenarios(
    source: object = None,
    *,
    store: Location | None = None,
    by: Detail = "line",
    portfolio: str | Sequence[str] = (),
    as_of: str | int | None = None,
    config: str | Path | None = None,
    **options: Any,
) -> Any:
    """The scenarios behind the latest results of a table or a `store`, as a pandas data frame."""
    chosen = configure(config, options)
    sheet = _scenarios(load_named(source, store, portfolio, as_of, chosen), by, chosen.threads)
    return as_frame(pa.concat_tables([sheet.schema.empty_table(), *sheet.batches]))
