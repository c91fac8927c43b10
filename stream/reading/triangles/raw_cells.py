"""What the tables say, cell by cell, with where each was said."""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from filters import limits
from filters.errors import InputError
from filters.triangle.periods import Period
from stream.reading.options import Amounts, ReadOptions
from stream.reading.parse.dates import date_in, read_either_order
from stream.reading.parse.headers import listed
from stream.reading.parse.labels import Labels
from stream.reading.parse.layout import Table, check_cells
from stream.reading.parse.vocabulary import amounts_named, squashed
from stream.reading.triangles.development import COUNTED, read_ages
from stream.reading.triangles.origins import read_origins
from stream.reading.triangles.records import Records


class Series(NamedTuple):
    """A part of a table: the role of its column, and what its rows hold as their measure and their line."""

    role: str
    measure: str
    line: str


@dataclass(frozen=True)
class Provenance:
    """A table and how it was understood. `lead` is as in `Timeline`."""

    table: Table
    form: str
    lead: int = 0
    exposure_column: int | None = None
    wide: bool = False
    summed: bool = False


@dataclass(slots=True)
class RawCell:
    """An amount, an exposure or both. `age` is in months, and `step` the longest that its period can be."""

    portfolio: str
    line: str
    origin: Period
    age: int
    step: int
    amount: float | None
    kind: Amounts | None
    mark: int
    exposure: float | None
    source: Provenance
    row: int
    column: int
    measure: str = "paid"
    """`paid`, or once the reader has settled what it holds, `incurred` or `case_reserve`."""

    @property
    def place(self) -> str:
        return self.source.table.at(self.row, self.column)

    @property
    def key(self) -> tuple[str, Period, int]:
        return self.portfolio, self.origin, self.age

    @property
    def valuation(self) -> int:
        return self.origin.end - self.origin.months + self.age


def names_of(records: Records, line: str) -> tuple[Labels, Labels]:
    """Each record's portfolio and line. `line` is for a table that has no such column."""
    portfolios = records.labels.get("portfolio") or Labels.repeated("default", len(records))
    lines = records.labels.get("line") or Labels.repeated(line, len(records))
    for role, labels in (("portfolio", portfolios), ("line", lines)):
        for code, text in enumerate(labels.texts):
            if len(text) > limits.NAME_LENGTH:
                raise InputError(
                    f"{records.at(labels.first_row(code), role)}: the name of the {role} is longer than the "
                    f"limit of {limits.NAME_LENGTH} characters. Shorten it."
                )
    if currencies := records.labels.get("currency"):
        pairs = portfolios.joined(
            currencies, lambda name, currency: f"{name}\0{currency.upper()}" if currency else ""
        )
        if len({*pairs.texts} - {""}) > len(portfolios.texts):
            raise InputError(
                f"{records.table.place}: a portfolio's amounts are in {listed(currencies.texts)}, which "
                f"cannot be added. Give --column portfolio={records.header('currency')!r}, or --column "
                "currency= if they are converted."
            )
    return portfolios, lines


def _check_title_date(table: Table, step: int, lead: int, warnings: list[str]) -> None:
    """Lags cannot show that a triangle is valued part-way through a period, but its title may."""
    for date in filter(None, map(date_in, table.titles)):
        moment = read_either_order(date)
        if (
            moment
            and moment.on_calendar
            and moment.day not in range(1, 28)
            and (moment.month + 1 + lead) % step
        ):
            warnings.append(
                f"{table.place}: the title says {date!r}, but lags are read as whole periods. For a "
                "valuation within a period, give development as ages in months; for a fiscal year, give "
                "--year-end."
            )


def triangle_cells(
    records: Records, options: ReadOptions, warnings: list[str]
) -> dict[Series, list[RawCell]]:
    """The cells of a long or a wide table, or of a table of exposures."""
    table, layout = records.table, records.layout
    check_cells(len(records), table.place)
    portfolios, lines = names_of(records, "")
    if layout.shape == "exposure":
        origins, form = read_origins(records, [], options), ""
        ages = steps = [0] * len(records)
    else:
        aged = read_ages(records, options, warnings)
        origins, ages, steps = aged.origins, aged.months.tolist(), aged.step.tolist()
        if aged.counting in ("lag0", "lag1"):
            _check_title_date(table, steps[0], origins.lead, warnings)
        header = table.headers[layout.roles["amount"][0]]
        column = (
            "" if layout.across or squashed(header) in ("cumulative", "incremental") else f" of {header!r}"
        )
        form = f"a {layout.shape} table{column} with development as {COUNTED[aged.counting]}"
    source = Provenance(
        table, form, origins.lead, next(iter(layout.roles.get("exposure", ())), None), bool(layout.across)
    )
    measures = records.labels.get("measure") or Labels.repeated("", len(records))
    unknown = np.full(len(records), np.nan)
    series: dict[Series, list[RawCell]] = defaultdict(list)
    for role, numbers in {"amount": records.amounts, **records.case_amounts}.items():
        own = role == "amount"
        columns = records.columns if own else np.full(len(records), layout.roles[role][0])
        exposures = records.exposures if own and records.exposures is not None else unknown
        kinds = {
            i: amounts_named(table.headers[i]) or table.declared.amounts for i in layout.roles.get(role, ())
        }
        codes = portfolios.codes, lines.codes, measures.codes, records.labels["origin"].codes
        arrays = (array.tolist() for array in (*codes, *numbers, exposures, records.rows, columns))
        for age, step, portfolio, line, measure, origin, amount, mark, exposure, row, at in zip(
            ages, steps, *arrays, strict=True
        ):
            cell = RawCell(
                portfolios.texts[portfolio],
                lines.texts[line],
                origins.periods[origin],
                age,
                step,
                amount + 0.0 if amount == amount else None,
                kinds.get(at),
                mark,
                exposure + 0.0 if exposure == exposure else None,
                source,
                row,
                at,
            )
            if age < 1 and cell.amount is not None:
                if own and (cell.amount or not source.wide):
                    raise InputError(
                        f"{cell.place}: the development is before the origin, {cell.origin}. Correct one of "
                        "them, or say how development is counted with --development-as or --year-end."
                    )
                cell.amount = None  # Padding to the left of a row that is laid out by calendar period.
            if own or cell.amount is not None:
                series[Series(role, measures.texts[measure], cell.line)].append(cell)
    return series
