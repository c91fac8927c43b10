"""Results and scenarios, to a file or a data frame."""

from collections.abc import Sequence
from functools import cache
from itertools import chain
from pathlib import Path
from typing import Any, get_args

import pyarrow as pa

from evoreserve.api.estimate import configure
from evoreserve.api.load import LoadedPortfolio, Location, load_named
from evoreserve.evidence.portfolio import Evidence
from evoreserve.output.atomic_file import check_target, replacing
from evoreserve.output.audit_tables import AUDIT_TABLES
from evoreserve.output.evidence_tables import EVIDENCE_TABLES
from evoreserve.output.scenario_tables import Detail, scenario_batches, scenario_schema
from evoreserve.output.tables import KEYS, TABLES, TableRow, as_frame, keys_of, table_of, tabulate
from evoreserve.output.writers import Sheet, write_csv, write_parquet, write_xlsx
from filters.errors import InputError

IN_A_WORKBOOK = (*TABLES, *EVIDENCE_TABLES, *AUDIT_TABLES)
TABLE_NAMES = (*IN_A_WORKBOOK, "scenarios")
# A judgement or a withdrawal has no rows of these, and must not hide those of the claims data before it.
OF_NEW_CELLS = ("actual_vs_expected", "incurred_vs_expected", "alerts")


def tables_for(out: Location, tables: Sequence[str]) -> list[str]:
    """A workbook has every table but the scenarios, unless some are named. Other files hold one."""
    suffix, chosen = Path(out).suffix.lower(), list(dict.fromkeys(tables))
    if suffix not in (".xlsx", ".csv", ".parquet"):
        raise InputError(f"{out} does not say its format. End it with .xlsx, .csv or .parquet.")
    if unknown := [name for name in chosen if name not in TABLE_NAMES]:
        raise InputError(f"there is no table {unknown[0]!r}. Choose from {', '.join(TABLE_NAMES)}.")
    if suffix != ".xlsx" and len(chosen) > 1:
        raise InputError(f"a {suffix} file holds one table. Write each to its own, or all to an .xlsx.")
    return chosen or (list(IN_A_WORKBOOK) if suffix == ".xlsx" else ["origins"])


def write_tables(
    loaded: Sequence[LoadedPortfolio],
    out: Location,
    tables: Sequence[str],
    history: bool,
    by: Detail,
    threads: int | None,
) -> None:
    results = [result for each in loaded for result in (each.history if history else [each.latest])]
    rows = [row for each in loaded for row in each.trail.rows] if history else []
    withdrawn = {(row.portfolio, row.event or "") for row in rows if row.withdrawn_by is not None}
    made = _beside_the_results(loaded, tables, threads)
    for name in TABLES.keys() & tables:
        is_recent = name in OF_NEW_CELLS and not history
        chosen = [result for each in loaded for result in each.recent] if is_recent else results
        made[name] = tabulate(chosen, name, withdrawn)
    sheets = [
        Sheet(name, made[name].schema, [made[name]]) if name in made else _scenarios(loaded, by, threads)
        for name in tables
    ]
    with replacing(check_target(out)) as draft:
        match Path(out).suffix.lower():
            case ".xlsx":
                write_xlsx(draft, sheets)
            case ".parquet":
                write_parquet(draft, sheets[0])
            case _:
                # Excel needs the mark to read other letters, and some programs trip on it.
                names = (name for each in results for name in (each.portfolio, each.event, *each.lines))
                columns = (x for each in made.values() for x in each.columns if x.type == pa.string())
                texts = chain(names, (text for x in columns for text in x.unique().to_pylist() if text))
                write_csv(draft, sheets[0], byte_order_mark=not all(map(str.isascii, texts)))


def _beside_the_results(
    loaded: Sequence[LoadedPortfolio], tables: Sequence[str], threads: int | None
) -> dict[str, pa.Table]:
    """Those of the tables that need a portfolio's state or its log. One state is in memory at a time."""
    rows: dict[str, list[TableRow]] = {name: [] for name in tables if name in EVIDENCE_TABLES | AUDIT_TABLES}
    for each in loaded:
        state = cache(each.state)
        evidence = Evidence(state(), each.latest, threads) if rows.keys() & EVIDENCE_TABLES else None
        for name, found in rows.items():
            if evidence and name in EVIDENCE_TABLES:
                found += [keys_of(each.latest) | row for row in EVIDENCE_TABLES[name][0](evidence)]
            else:
                own: TableRow = {"portfolio": each.latest.portfolio}
                found += [own | row for row in AUDIT_TABLES[name][0](each.trail, state)]
    columns = {name: (*KEYS, *each) for name, (_, each) in EVIDENCE_TABLES.items()}
    columns |= {name: ("portfolio", *each) for name, (_, each) in AUDIT_TABLES.items()}
    return {name: table_of(found, columns[name]) for name, found in rows.items()}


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
    since: str | None = None,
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
        load_named(source, store, portfolio, as_of, chosen, since), out, tables, history, by, chosen.threads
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


def benchmarks(
    source: object = None,
    *,
    store: Location | None = None,
    portfolio: str | Sequence[str] = (),
    as_of: str | int | None = None,
    config: str | Path | None = None,
    **options: Any,
) -> Any:
    """The classical methods beside the latest results of a table or a `store`, as a pandas data frame."""
    chosen = configure(config, options)
    loaded = load_named(source, store, portfolio, as_of, chosen)
    return as_frame(_beside_the_results(loaded, ["benchmarks"], chosen.threads)["benchmarks"])
