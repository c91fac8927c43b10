"""What the tables say, cell by cell, with where each was said."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from filters import limits
from filters.errors import InputError
from filters.triangle.periods import Period
from stream.reading.options import Amounts, ReadOptions
from stream.reading.parse.dates import read_moment
from stream.reading.parse.headers import amounts_named, listed, squashed
from stream.reading.parse.labels import Labels
from stream.reading.parse.layout import Table, check_cells
from stream.reading.triangles.development import COUNTED, read_ages
from stream.reading.triangles.origins import read_origins
from stream.reading.triangles.records import Records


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
class Fact:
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

    @property
    def place(self) -> str:
        return self.source.table.at(self.row, self.column)

    @property
    def valuation(self) -> int:
        return self.origin.end - self.origin.months + self.age


def names_of(records: Records, line: str, warnings: list[str]) -> tuple[Labels, Labels]:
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
    return portfolios, _mend_spelling(lines, records.table.place, warnings)


def _mend_spelling(lines: Labels, place: str, warnings: list[str]) -> Labels:
    """A rare `motor` or `Motor.` among many `Motor` is the same line."""
    keys = [
        re.sub(r"\s", "", unicodedata.normalize("NFKC", text)).rstrip(".").casefold() for text in lines.texts
    ]
    if len(set(keys)) == len(keys):
        return lines
    usual: dict[str, tuple[str, int]] = {}
    mended = {}
    for code, count in Counter(dict(enumerate(np.bincount(lines.codes).tolist()))).most_common():
        text, most = usual.setdefault(keys[code], (lines.texts[code], count))
        if 2 * count <= most:
            mended[lines.texts[code]] = text
            warnings.append(f"{place}: line {lines.texts[code]!r} is read as {text!r}.")
    return lines.renamed(lambda text: mended.get(text, text))


def _kind(records: Records, column: int, options: ReadOptions, warnings: list[str]) -> Amounts | None:
    """The header has the first word, then the option, then the titles and the sheet's name."""
    table = records.table
    named = amounts_named(table.headers[column]) or table.declared.amounts
    if named and options.amounts not in (None, named) and len(records.layout.roles["amount"]) == 1:
        warnings.append(
            f"{table.place}: it says that the amounts are {named}, so --{options.amounts} is not used."
        )
    corner = table.headers[: records.layout.roles["amount"][0]] if records.layout.across else []
    titled = (amounts_named(text) for text in (*corner, *table.titles[:1], table.sheet, *table.titles[1:]))
    return named or options.amounts or next(filter(None, titled), None)


def _check_title_date(table: Table, step: int, lead: int, warnings: list[str]) -> None:
    """Lags cannot show that a triangle is valued part-way through a period, but its title may."""
    for title in table.titles:
        found = re.search(r"(?i)\b(?:at|of|to|valued|date):? +([^()]*\d)", title)
        moment = found and (read_moment(found[1]) or read_moment(found[1], "month-first"))
        if (
            found
            and moment
            and moment.on_calendar
            and moment.day not in range(1, 28)
            and (moment.month + 1 + lead) % step
        ):
            warnings.append(
                f"{table.place}: the title says {found[1]!r}, but lags are read as whole periods. For a "
                "valuation within a period, give development as ages in months; for a fiscal year, give "
                "--year-end."
            )


def triangle_facts(records: Records, line: str, options: ReadOptions, warnings: list[str]) -> list[Fact]:
    """The facts of a long or a wide table, or of a table of exposures."""
    table, layout = records.table, records.layout
    check_cells(len(records), table.place)
    portfolios, lines = names_of(records, line, warnings)
    kinds = {column: _kind(records, column, options, warnings) for column in layout.roles.get("amount", ())}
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
    exposures = np.full(len(records), np.nan) if records.exposures is None else records.exposures
    arrays = (
        portfolios.codes,
        lines.codes,
        records.labels["origin"].codes,
        *records.amounts,
        exposures,
        records.rows,
        records.columns,
    )
    facts = [
        Fact(
            portfolios.texts[portfolio],
            lines.texts[name],
            origins.periods[origin],
            age,
            step,
            amount + 0.0 if amount == amount else None,
            kinds.get(column),
            mark,
            exposure + 0.0 if exposure == exposure else None,
            source,
            row,
            column,
        )
        for age, step, portfolio, name, origin, amount, mark, exposure, row, column in zip(
            ages, steps, *(array.tolist() for array in arrays), strict=True
        )
    ]
    for role, values in records.case_amounts.items():
        index = layout.roles[role][0]
        kind = amounts_named(table.headers[index]) or table.declared.amounts
        facts += [
            replace(fact, amount=value + 0.0, kind=kind, mark=0, exposure=None, column=index, measure=role)
            for fact, value in zip(facts, values.tolist(), strict=False)
            if value == value
        ]
    for fact in facts:
        if fact.age < 1 and fact.amount is not None:
            if fact.amount or not source.wide:
                raise InputError(
                    f"{fact.place}: the development is before the origin, {fact.origin}. Correct one of "
                    "them, or say how development is counted with --development-as or --year-end."
                )
            fact.amount = None  # Padding to the left of a row that is laid out by calendar period.
    return facts
