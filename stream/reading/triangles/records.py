"""A table's rows of data, without its totals, notes and blank rows, and with one amount a record."""

import re
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from filters import limits
from filters.errors import InputError
from stream.reading.options import ReadOptions
from stream.reading.parse.dated_columns import name_and_date
from stream.reading.parse.dates import (
    count_in,
    date_in,
    is_period,
    open_ended,
    read_either_order,
    read_moment,
    whole_number,
    years_back,
)
from stream.reading.parse.headers import CASE_ROLES, listed, other_parts, role_of, scope_of, unit_of
from stream.reading.parse.labels import Column, Indices, Labels, Mask, read_labels, text_of
from stream.reading.parse.layout import TIMES, Layout, Table
from stream.reading.parse.money import Mark, Numbers, read_numbers
from stream.reading.parse.vocabulary import is_prior, is_total, words
from stream.reading.triangles.unread_columns import note_unread_columns

_MONEY = ("amount", "exposure", *CASE_ROLES)
_PERIODS = ("origin", *TIMES)
_SUMMARY = re.compile(
    r"\b(average|avg|mean|median|selected|weighted|factors?|ldfs?|cdfs?|ata"
    r"|age to (age|ult\w*)|ratios?|latest|check)\b"
)


@dataclass(frozen=True)
class Records:
    """Parallel arrays. Record i came from row `rows[i]`, and its amount from column `columns[i]`."""

    table: Table
    layout: Layout
    labels: dict[str, Labels]
    amounts: Numbers
    exposures: NDArray[np.float64] | None
    rows: Indices
    columns: Indices
    case_amounts: dict[str, Numbers]
    """By role, the incurred amounts or reserves that stand in columns beside the amount."""
    percent: bool = False

    def __len__(self) -> int:
        return len(self.rows)

    def header(self, role: str) -> str:
        indices = self.layout.roles.get(role, ())
        if self.layout.in_parts and role in _MONEY:
            return " and ".join(self.table.headers[index] for index in indices)
        return self.table.headers[indices[-1]] if indices and role != self.layout.across else ""

    def covers_payments(self, role: str) -> bool:
        """Whether a column of reserves or incurred amounts is for the same parts of the claims as the payments."""
        header, paid = self.header(role), scope_of(self.header("amount"))
        if scope_of(header):
            return scope_of(header) == paid
        if other_parts(self.table.headers, self.layout.roles["amount"]):
            return not paid and "loss" in words(header).split() and "total" not in words(header).split()
        return self.layout.in_parts or not paid

    def at(self, record: int, role: str = "amount") -> str:
        indices = self.layout.roles.get(role)
        own = role not in ("amount", self.layout.across) and indices
        return self.table.at(
            int(self.rows[record]), indices[-1] if own and indices else int(self.columns[record])
        )

    def take(self, chosen: Indices | Mask) -> "Records":
        if chosen.dtype == bool and chosen.all():
            return self
        return replace(
            self,
            labels={role: labels.take(chosen) for role, labels in self.labels.items()},
            amounts=self.amounts.take(chosen),
            exposures=None if self.exposures is None else self.exposures[chosen],
            rows=self.rows[chosen],
            columns=self.columns[chosen],
            case_amounts={role: own.take(chosen) for role, own in self.case_amounts.items()},
        )


def read_records(table: Table, layout: Layout, options: ReadOptions, warnings: list[str]) -> Records:
    keys = {role: indices for role, indices in layout.roles.items() if role not in (*_MONEY, "claim")}
    money = [index for role in _MONEY for index in layout.roles.get(role, ())]
    columns = table.load({index for indices in keys.values() for index in indices}, money)
    labels = {role: _labels(role, indices, columns, table) for role, indices in keys.items()}
    parsed = read_numbers(
        [columns[i] for i in money], options.decimal, table.delimiter, table.place, warnings
    )
    numbers = dict(zip(money, parsed, strict=True))
    if "origin" in labels:
        labels["origin"] = _with_years(labels["origin"], table, options, warnings)
    if layout.shape == "wide" and "measure" in labels and "origin" in labels:
        labels["origin"] = _filled_down(labels["origin"], labels["measure"].where(bool))
    keep = _data_rows(labels, parsed, layout, table, warnings)
    if layout.shape == "long" and not labels.keys() & TIMES:
        valuation = table.valuation or _valuation_of(table, table.headers[money[0]], options)
        labels["valuation"] = Labels.repeated(valuation, len(keep))
    if table.valuation:
        keep &= ~_yet_to_happen(labels["origin"], table.valuation, parsed)
    percent = _in_percent([numbers[index] for index in layout.roles.get("amount", ())], keep)
    for role in _MONEY:
        for index in layout.roles.get(role, ()):
            values, marks = numbers[index]
            bad = (marks == Mark.BAD) if percent and role != "exposure" else (marks >= Mark.BAD)
            if (bad := bad & keep).any():
                error = _not_an_amount(table, int(bad.argmax()), index, columns[index])
                if role not in CASE_ROLES:
                    raise error
                warnings.append(f"{error} Such cells are left out ({bad.sum():,} in all).")
                values[bad] = np.nan
            if role == "amount" and open_ended(table.headers[index]) and (values[keep] > 0).sum() > 1:
                warnings.append(
                    f"{table.at(table.first_row - 1, index)}: it spans several periods, and is read as the first."
                )
    rows = np.arange(table.first_row, table.first_row + len(keep), dtype=np.int32)
    chosen: slice | Mask = slice(None) if keep.all() else keep
    if isinstance(chosen, np.ndarray):
        labels = {role: column.take(chosen) for role, column in labels.items()}
    exposures = None
    for index in layout.roles.get("exposure", ())[:1]:
        values, marks = numbers[index].take(chosen)
        exposures = np.where(marks == Mark.NONE, values, np.nan)
        if (absent := marks == Mark.ABSENT).any() and not absent.all():
            raise _not_an_amount(
                table, rows[chosen][absent.argmax()] - table.first_row, index, columns[index]
            )
    amounts = {i: numbers[i].take(chosen) for i in layout.roles.get("amount", ())}
    if not amounts:
        count = len(rows[chosen])
        amounts = {layout.roles["exposure"][0]: Numbers(np.full(count, np.nan), np.zeros(count, np.int8))}
    case = {
        role: _added([numbers[index].take(chosen) for index in layout.roles[role]])
        for role in CASE_ROLES
        if layout.roles.get(role)
    }
    if layout.shape == "long" and not layout.across:
        note_unread_columns(table, layout, options, warnings)
    if layout.in_parts:
        amounts = {layout.roles["amount"][0]: _added(list(amounts.values()))}
    labels = _named(labels, rows[chosen], table, layout)
    return replace(_stacked(table, layout, labels, amounts, exposures, rows[chosen], case), percent=percent)


def _yet_to_happen(accidents: Labels, valuation: str, money: list[Numbers]) -> Mask:
    """The claims that are padded with zeros or dashes under a valuation that may be before their accident."""

    def months(text: str) -> list[int]:
        return [m.month for m in (read_moment(text), read_moment(text, "month-first")) if m] or [0]

    empty: Mask = np.logical_and.reduce([~(np.abs(own.values) > 0) & (own.marks < Mark.BAD) for own in money])
    return empty & accidents.where(lambda text: max(months(text)) >= min(months(valuation)))


def _added(parts: list[Numbers]) -> Numbers:
    """The sum of a row's parts, which is empty only if they all are."""
    if len(parts) == 1:
        return parts[0]
    values, marks = (np.array(each) for each in zip(*parts, strict=True))
    total = np.where(np.isnan(values).all(axis=0), np.nan, np.nansum(values, axis=0).round(6))
    return Numbers(
        total, np.where((marks == Mark.ABSENT).any(axis=0), Mark.ABSENT, Mark.NONE).astype(np.int8)
    )


def _in_percent(amounts: list[Numbers], keep: Mask) -> bool:
    """Whether every amount has a percent sign."""
    return any((keep & (marks == Mark.PERCENT)).any() for _, marks in amounts) and not any(
        (keep & (marks == Mark.NONE) & (np.abs(values) > 0)).any() for values, marks in amounts
    )


def _labels(role: str, indices: tuple[int, ...], columns: dict[int, Column], table: Table) -> Labels:
    first, *others = (read_labels(columns[index], dates=role in _PERIODS) for index in indices)
    unit = unit_of(table.headers[indices[-1]]) or 3

    def join(left: str, right: str) -> str:
        if role not in _PERIODS:
            return " / ".join(filter(None, (left, right)))
        part = count_in(right.upper().removeprefix("H"))
        if part is not None and part <= 12 // unit:
            return f"{whole_number(left) or left}{ {1: 'M', 6: 'H'}.get(unit, 'Q') }{part}"
        return right if is_period(right) else f"{right} {left}".strip()

    for other in others:
        first = first.joined(other, join)
    return first


def _not_an_amount(table: Table, index: int, column: int, cells: Column) -> InputError:
    cell = cells[index] if isinstance(cells, list) else cells[int(index)].as_py()
    return InputError(
        f"{table.at(table.first_row + index, column)}: {text_of(cell)[:60]!r} is not an amount. Give a "
        f"number within ±{limits.AMOUNT:g}, written like the others, or leave the cell empty if it is not "
        "known."
    )


def _data_rows(
    labels: dict[str, Labels], money: list[Numbers], layout: Layout, table: Table, warnings: list[str]
) -> Mask:
    """The rows that are not blank, notes, units, totals or earlier origins."""
    has_number = np.logical_or.reduce([~np.isnan(values) & (marks != Mark.DASH) for values, marks in money])
    has_text = np.logical_or.reduce([numbers.marks != Mark.NONE for numbers in money])
    if layout.across == "origin":
        dated = labels["development"].where(lambda label: count_in(label) is not None or is_period(label))
    else:
        dated = labels["origin"].where(is_period)
    keep: Mask = has_number | (has_text & dated)
    for role in labels.keys() & _PERIODS:
        keep &= ~labels[role].where(
            lambda label: not is_period(label) and (is_total(label) or _SUMMARY.search(words(label)))
        )
    if (undated := keep & ~dated).any():
        claims = table.load(layout.roles["claim"], ()) if "claim" in layout.roles else {}
        for column in (*labels.values(), *map(read_labels, claims.values())):
            keep &= ~(undated & column.where(is_total))
        side = labels["development" if layout.across == "origin" else "origin"]
        if layout.across == "origin":  # Under a table with origins across stand its reconciliation's rows.
            other = keep & ~dated & (np.arange(len(keep)) >= len(dated) - dated[::-1].argmax())
            why = "it is not a development period"
        else:
            other = _prior_rows(side, keep, dated, money if layout.shape == "wide" else [])
            why = "it is taken for a Prior row, which holds several origins. No reserve is estimated for them"
        if other.any():
            place = table.at(table.first_row + int(other.argmax()))
            warnings.append(f"{place}: the row {listed(side.take(other).texts, 4)} is left out, as {why}.")
            keep &= ~other
        if layout.shape == "wide" and dated.any():  # Workings, set off from the triangle above them.
            below = len(dated) - int(dated[::-1].argmax())
            keep[below:] = np.logical_and.accumulate(keep[below:])
        last = len(keep) - 1 - int(keep[::-1].argmax())
        if keep[last] and undated[last] and _is_unlabelled_total(last, labels, money, keep):
            keep[last] = False
    if "payment" in labels and layout.shape == "long":
        unpaid = dated & np.isnan(money[0].values) & (money[0].marks == Mark.NONE)
        if layout.roles.keys() & CASE_ROLES:
            unpaid &= ~has_number
        if unpaid.any() and (unpaid := unpaid & labels["payment"].where(bool)).any():
            place = table.at(table.first_row + int(unpaid.argmax()), layout.roles["amount"][0])
            warnings.append(f"{place}: a dated row has no amount, and is left out ({unpaid.sum():,} in all).")
    return keep


def _prior_rows(labels: Labels, keep: Mask, dated: Mask, wide: list[Numbers]) -> Mask:
    """The rows for all earlier origins: those named so, and any other that stands above or just below a triangle."""
    prior = keep & ~dated & labels.where(is_prior)
    if wide and dated.sum() > 2:
        first = int(dated.argmax())
        if keep[:first].sum() == 1:
            prior[:first] = keep[:first] & labels.where(bool)[:first]
        below = len(dated) - int(dated[::-1].argmax())
        if below < len(keep) and keep[below] and re.fullmatch(r"\D+", labels[below]):
            prior[below] = prior[below] or 2 * sum(values[below] > 0 for values, _ in wide) > len(wide) + 1
    return prior


def _filled_down(labels: Labels, wanted: Mask) -> Labels:
    """Merged cells give an origin once for its rows of paid and incurred."""
    rows = np.arange(len(wanted))
    return labels.take(np.where(wanted, np.maximum.accumulate(np.where(labels.where(bool), rows, 0)), rows))


def _with_years(origins: Labels, table: Table, options: ReadOptions, warnings: list[str]) -> Labels:
    """`N-9` to `N` as years, counted back from the valuation. With none, they are numbered from 1."""
    back = {text: years for text in origins.texts if (years := years_back(text)) is not None}
    if len(back) < 2:
        return origins
    titled = (re.findall(r"\b(?:19|20)\d\d\b", title) for title in (*table.all_titles, table.sheet))
    named = {year for found in titled for year in found}
    valuation = str(options.valuation or (named.pop() if len(named) == 1 else ""))
    if moment := read_either_order(valuation):
        last = moment.month // 12
    else:
        last = max(back.values()) + 1
        warnings.append(
            f"{table.place}: no year is given for N, so the origins are numbered 1 to {last}. Before you add it "
            "to a store, give the year with --valuation."
        )
    return origins.renamed(lambda text: str(last - back[text]) if text in back else text)


def _valuation_of(table: Table, header: str, options: ReadOptions) -> str:
    """The date of a loss run that has no column for it."""
    for title in (*table.titles, table.sheet):
        if date := date_in(title) or (title if is_period(title) and len(title) > 3 else None):
            return date
    if options.valuation is None and (dated := name_and_date(header)):
        return dated[1]
    if options.valuation is None:
        raise InputError(
            f"{table.place}: it lists claims, but no column dates their amounts. Name one with --column "
            "valuation=HEADER if they are paid to date or --column payment=HEADER if each is a payment, or give "
            "the date of the list with --valuation."
        )
    return str(options.valuation)


def _is_unlabelled_total(last: int, labels: dict[str, Labels], money: list[Numbers], keep: Mask) -> bool:
    if any(labels[role][last] for role in labels.keys() & _PERIODS):
        return False
    sums = [(values[last], np.nansum(values[:last][keep[:last]])) for values, _ in money]
    return any(total and np.isclose(total, expected, rtol=1e-3) for total, expected in sums)


def _named(labels: dict[str, Labels], rows: Indices, table: Table, layout: Layout) -> dict[str, Labels]:
    """Fill in the names that merged cells and pivot tables give only once for a group of rows."""
    filled = dict(labels)
    for role in labels.keys() & {"portfolio", "line", "origin"}:
        column = labels[role]
        if column.texts == [""] and role != "origin":
            del filled[role]
        elif "" in column.texts:
            (given,) = np.nonzero(~column.where("".__eq__))
            grouped = (
                len(given)
                and given[0] == 0
                and 3 * len(given) <= 2 * len(rows)
                and np.diff(column.codes[given]).all()
            )
            if not grouped or (role == "origin" and ("payment" in labels or layout.shape != "long")):
                place = table.at(rows[column.first_row(column.texts.index(""))], layout.roles[role][-1])
                raise InputError(f"{place}: the {role} is empty. Fill it in, or remove the row.")
            filled[role] = column.take(given[np.searchsorted(given, np.arange(len(rows)), "right") - 1])
    return filled


def _stacked(
    table: Table,
    layout: Layout,
    labels: dict[str, Labels],
    amounts: dict[int, Numbers],
    exposures: NDArray[np.float64] | None,
    rows: Indices,
    case: dict[str, Numbers],
) -> Records:
    """One record for each amount of each row."""
    if len(amounts) == 1 and not layout.across:
        ((index, numbers),) = amounts.items()
        return Records(
            table, layout, labels, numbers, exposures, rows, np.broadcast_to(np.int32(index), len(rows)), case
        )
    values, marks = (np.column_stack(parts) for parts in zip(*amounts.values(), strict=True))
    filled = ~np.isnan(values) | (marks != Mark.NONE)
    for beside in (exposures, *(own.values for own in case.values())):
        if beside is not None:
            filled[:, 0] |= ~np.isnan(beside)
    down, across = np.nonzero(filled)
    labels = {role: column.take(down) for role, column in labels.items()}
    if layout.across:
        labels[layout.across] = Labels.of([table.headers[index] for index in amounts], across)
    return Records(
        table,
        layout,
        labels,
        Numbers(values[filled], marks[filled]),
        None if exposures is None else exposures[down],
        rows[down],
        np.array(list(amounts))[across],
        {role: own.take(down) for role, own in case.items()},
    )


def telling_column(table: Table, rows: tuple[int, int]) -> str | None:
    """A column of text with no role that differs between two rows, and so may be what tells them apart."""
    unused = [
        index
        for index, header in enumerate(table.headers)
        if header and (role_of(header) or ("line",))[0] in ("line", "portfolio", "measure")
    ]
    for index, column in table.load(unused, ()).items() if unused else ():
        labels = read_labels(column)
        first, second = (labels[row - table.first_row] for row in rows)
        if first != second and len(labels.texts) <= 100 and re.search(r"[^\W\d]", first):
            return table.headers[index]
    return None
