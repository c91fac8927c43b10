"""A table, and how it is laid out: long, wide, or a list of exposures."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Literal

from filters import limits
from filters.errors import InputError
from stream.events.payments import transaction_type
from stream.reading.options import ReadOptions
from stream.reading.parse.dated_columns import FEWEST_DIAGONALS, dated_columns
from stream.reading.parse.dates import (
    count_in,
    is_period,
    open_ended,
    read_either_order,
    years_back,
)
from stream.reading.parse.headers import CASE_ROLES, Roles, assign, candidates, listed, role_of
from stream.reading.parse.labels import Column, Labels, read_labels
from stream.reading.parse.units import currency_named, is_converted, scale_named
from stream.reading.parse.vocabulary import amounts_named, is_prior, is_total, meaning_of, squashed, words

Loader = Callable[[Collection[int], Collection[int]], dict[int, Column]]
"""Fetch columns by index: first those of labels, then those of money."""
Shape = Literal["long", "wide", "exposure"]

SAMPLE_ROWS = 2_000
_UNIT_HEADERS = ("unit", "units", "scale", "denomination", "einheit", "unite")
TIMES = ("development", "valuation", "payment")
AGE_TO_AGE = re.compile(r"\d{1,3} ?(-|–|:|/|to) ?(\d{1,3}|ult\w*)", re.IGNORECASE)


@dataclass(frozen=True)
class Table:
    """Headers, and the rows under them, which start with row number `first_row` of the source."""

    place: str
    headers: list[str]
    load: Loader
    first_row: int = 1
    sheet: str = ""
    titles: tuple[str, ...] = ()
    delimiter: str = ""
    declared: ReadOptions = field(default_factory=ReadOptions)
    """What a source such as a `chainladder.Triangle` knows of itself."""
    headings: tuple[str, ...] = ()
    """Titles that it shares with other tables. Like its own, they are listed nearest first."""
    notes: tuple[str, ...] = ()
    """The lines of text at the foot of its sheet."""
    load_top: Loader | None = None
    """Fetches the first rows, where fetching all of them takes time."""
    valuation: str = ""
    """The date of its amounts, if it is one valuation's columns of a table that has several."""

    @property
    def all_titles(self) -> tuple[str, ...]:
        return *self.titles, *self.headings

    def sample(self, indices: Collection[int]) -> dict[int, Labels]:
        """The first rows of these columns, as text."""
        columns = (self.load_top or self.load)(indices, ()) if indices else {}
        return {index: read_labels(column[:SAMPLE_ROWS]) for index, column in columns.items()}

    def at(self, row: int, column: int | None = None) -> str:
        if column is None:
            return f"{self.place}, row {row}"
        return f"{self.place}, row {row}, column {self.headers[column][:60] or column + 1!r}"


@dataclass(frozen=True)
class Layout:
    """In a wide table, the columns of the role `amount` have values of the role `across` as their headers."""

    shape: Shape
    roles: Roles
    across: str = ""
    in_parts: bool = False
    """Whether the columns of each kind of money are parts of the claims, to be added up."""


def _position(header: str) -> int | None:
    """Where a wide table's header stands in time, on some scale."""
    count = count_in(header)
    if count is not None and (count < 2200 or (is_period(header) and not 180_000 <= count < 230_000)):
        return count
    if AGE_TO_AGE.fullmatch(header):
        return None
    moment = read_either_order(header)
    return moment.month if moment else open_ended(header)


def across_of(headers: Sequence[str]) -> list[int]:
    """The columns that are headed by a lag, an age or a period."""
    return [index for index, header in enumerate(headers) if _position(header) is not None]


def shape_of(headers: Sequence[str], options: ReadOptions) -> Shape | None:
    """The kind of table that a row would head, if any."""
    across = across_of(headers)
    found = candidates(
        [header if index not in across else "" for index, header in enumerate(headers)], options.columns
    )
    timed = any(role in found for role in TIMES)
    # A loss run may give its one valuation date in a title.
    if "origin" in found and "amount" in found and (timed or "claim" in found) and len(across) < 2:
        return "long"
    if "origin" in found and len(across) < 2 and dated_columns(headers, FEWEST_DIAGONALS):
        return "long"
    if across and across[0] > 0:
        if "origin" in found and found["origin"][0][1] < across[0]:
            return "wide"
        positions = [_position(headers[index]) or 0 for index in across]
        steps = {later - earlier for earlier, later in pairwise(positions) if later != positions[0]}
        # With no word for the origin, only evenly rising periods tell a header from a row of data.
        dates = sum(count_in(headers[index]) is None for index in across)
        numbers = any(re.fullmatch(r"[\W\d]*\d\W*", h) for i, h in enumerate(headers) if i not in across)
        rising = len(across) > (2 if dates else 1) and steps and steps <= {1, 3, 6, 12, 365, 366}
        if rising and not numbers and not any(map(is_total, headers[: across[0]])):
            return "wide"
    if "origin" in found and "exposure" in found and not timed and not _has_amount(headers, found):
        return "exposure"
    return None


def _has_amount(headers: Sequence[str], found: dict[str, list[tuple[int, int]]]) -> bool:
    """A table of premium may also give loss ratios, counts or reserves."""
    return any(
        meaning_of(headers[i]).measure in (None, "paid", "incurred") and not meaning_of(headers[i]).ratio
        for _, i in found.get("amount", ())
    )


def layout_of(table: Table, options: ReadOptions) -> Layout:
    headers = table.headers
    shape = shape_of(headers, options)
    if shape is None:
        raise no_table(table.place, [headers], options)
    if shape == "exposure":
        columns = {role: name for role, name in options.columns.items() if role in ("origin", "exposure")}
        return Layout(shape, assign(_naming_rows(headers), columns, table.place))
    if shape == "wide":
        return _wide(table, options)
    roles = assign(headers, options.columns, table.place)
    several = len(roles["amount"]) > 1 and len({amounts_named(headers[i]) for i in roles["amount"]}) == 1
    in_parts = several and bool(roles.keys() & {"claim", "line"})
    lines_across = (
        "amount" in options.columns and len(roles["amount"]) > 1 and "line" not in roles and not in_parts
    )
    chosen_other = (
        "amount" in options.columns and meaning_of(headers[roles["amount"][0]]).measure in CASE_ROLES
    )
    if lines_across or chosen_other:
        roles = {role: indices for role, indices in roles.items() if role not in CASE_ROLES}
    roles = _with_currency(table, _with_measure(table, roles, options), options)
    return Layout(shape, roles, "line" if lines_across else "", in_parts)


def _with_currency(table: Table, roles: Roles, options: ReadOptions) -> Roles:
    """A column such as `Unit` is known by what it holds, since it may also name business units."""
    named_in_header = "currency" in roles and is_converted(table.headers[roles["amount"][0]])
    if named_in_header and "currency" not in options.columns:
        return {role: indices for role, indices in roles.items() if role != "currency"}
    named = [i for i, header in enumerate(table.headers) if squashed(header) in _UNIT_HEADERS]
    for index, column in table.sample(() if "currency" in {*roles, *options.columns} else named).items():
        if all(scale_named(text) or currency_named(text) for text in column.texts if text) and any(
            column.texts
        ):
            return {**roles, "currency": (index,)}
    return roles


def _naming_rows(headers: Sequence[str]) -> list[str]:
    """The headers without those of amounts, which beside a triangle are its totals and workings."""
    unused = ("amount", "other", *CASE_ROLES)
    return ["" if (role_of(header) or ("",))[0] in unused else header for header in headers]


def _wide(table: Table, options: ReadOptions) -> Layout:
    across = across_of(table.headers)
    headers = [
        ""
        if i in across or (i > across[0] and (role_of(header) or ("",))[0] in ("origin", *TIMES))
        else header
        for i, header in enumerate(table.headers)
    ]
    roles = assign(headers if options.columns else _naming_rows(headers), options.columns, table.place)
    named_development = roles.get("development") == (across[0] - 1,) and "origin" not in roles
    roles = {role: own for role, own in roles.items() if role not in (*TIMES, *CASE_ROLES, "amount")}
    if "origin" not in roles:
        taken = {index for indices in roles.values() for index in indices}
        free = [index for index in range(across[0]) if index not in taken]
        if not free:
            raise no_table(table.place, [table.headers], options)
        dated = [i for i, column in table.sample(free).items() if _mostly_periods(column.texts)]
        roles["origin"] = (([i for i in dated if not is_prior(headers[i])][-1:] or free[-1:])[0],)
    roles["amount"] = tuple(across)
    if _are_origins(table.headers, across) and (named_development or _runs_down(table, roles)):
        roles["development"] = roles.pop("origin")
        return Layout("wide", roles, "origin")
    _check_across(table, across, roles)
    return Layout("wide", _with_currency(table, _with_measure(table, roles, options), options), "development")


def _mostly_periods(texts: Sequence[str]) -> bool:
    known = [is_period(t) or count_in(t) is not None or years_back(t) is not None for t in texts if t]
    return 2 * sum(known) > len(known)


def _are_origins(headers: Sequence[str], across: list[int]) -> bool:
    """Whether years or dates stand across the top, and not lags."""
    moments = (read_either_order(headers[index]) for index in across)
    return all(moment and moment.month > 12_000 for moment in moments)


def _runs_down(table: Table, roles: Roles) -> bool:
    """Whether the rows under periods are lags, or are periods that no amount comes before."""
    (*_, first), across = roles["origin"], roles["amount"]
    columns = table.sample([first, *across])
    labels = columns.pop(first)
    lags = sum((count := count_in(text)) is not None and count < 1500 for text in labels.texts)
    moments = [read_either_order(text) for text in labels.texts]
    if len(roles["origin"]) > 1:
        return False
    if lags > sum(bool(moment and moment.month > 12_000) for moment in moments):
        return True
    starts = labels.spread([moment.month if moment else -1 for moment in moments])
    ends = labels.spread([moment.month + moment.months if moment else -1 for moment in moments])
    before = after = 0
    for index, column in columns.items():
        top = read_either_order(table.headers[index])
        assert top is not None
        filled = column.where(lambda text: re.search("[1-9]", text)) & (starts >= 0)
        before += int((filled & (top.month + top.months <= starts)).sum())
        after += int((filled & (ends <= top.month)).sum())
    return before > 2 and 10 * after < before


def _with_measure(table: Table, roles: Roles, options: ReadOptions) -> Roles:
    """Find the column that tells paid from other rows by what it holds, whatever its header is."""
    if "measure" in options.columns:
        return roles
    # Among triangles, a column of lines that holds measures is told apart block by block.
    names = ("portfolio", "line") if roles.keys() & {"claim", "payment"} else ("portfolio",)
    taken = {i for role, indices in roles.items() for i in indices if role not in ("measure", *names)}
    free = [
        index
        for index, header in enumerate(table.headers)
        if index not in taken
        and (header or index < roles["amount"][0])
        and (role_of(header) or ("line",))[0] in ("line", "portfolio", "measure")
    ]
    chosen = set(map(squashed, options.measures))
    for index, column in table.sample(free).items():
        texts = [text for text in column.texts if text]
        if not 0 < len(texts) <= 40:
            continue
        named = [meaning_of(text) for text in texts]
        forecasts = any(each[:2] == ("projection", True) and not each.rest for each in named)
        flagged = meaning_of(table.headers[index])[:2] == ("projection", True)
        if len(texts) == 2 and (forecasts or flagged) and index not in roles.get("portfolio", ()):
            return {**roles, "measure": (index,)}
        if re.search("status|state|statut|stage", words(table.headers[index])):
            continue
        named = [each for each in named if each.measure in ("paid", *CASE_ROLES) and len(each.rest) < 2]
        codes = (text for text in texts if squashed(text) != "pd")  # It is also property damage.
        coded = sum(transaction_type(text) is not None or squashed(text) in chosen for text in codes)
        plain = coded or any(each.sure for each in named)
        if name := next((name for name in names if index in roles.get(name, ())), None):
            if name in options.columns or len(named) < max(2, len(texts)) or any(m.rest for m in named):
                continue
            roles = {role: indices for role, indices in roles.items() if role != name}
        if plain and 3 * max(len(named), coded) >= len(texts):
            return {**roles, "measure": (index,)}
    return roles


def _check_across(table: Table, across: list[int], roles: Roles) -> None:
    seen: set[str] = set()
    first, second = (count_in(table.headers[index]) or 0 for index in (across * 2)[:2])
    starts_late = 0 < second - first < first < 1000
    for index in range(across[0] - 1, min(across[-1] + 2, len(table.headers))):
        header = table.headers[index]
        if index not in across and any(index in indices for indices in roles.values()):
            continue
        if index in across and header in seen:
            raise InputError(
                f"{table.at(table.first_row - 1)}: two columns are headed {header!r}. If they belong to two "
                "triangles, give each a title or a column of origins."
            )
        seen.add(header)
        beside = starts_late if index < across[0] else header and index < across[-1]
        doubtful = beside or re.match(r"[\d#]", header)
        named = role_of(header) or is_total(header) or re.match(r"\d+\W+[^\W\d]+\W+[^\W\d]", header)
        if index not in across and doubtful and not named:
            raise InputError(
                f"{table.at(table.first_row - 1, index)}: this is not a development period. "
                "Head it with a lag, an age in months or a valuation date, or remove the column."
            )


def no_table(place: str, rows: Sequence[Sequence[str]], options: ReadOptions) -> InputError:
    """Say what the likeliest header row lacks."""
    filled = [row for row in rows if any(row)]
    if not filled:
        return InputError(f"{place}: it is empty. Give a table with a header row and amounts under it.")
    headers = max(filled, key=lambda row: (len(candidates(row, options.columns)), sum(map(bool, row))))
    found = candidates(headers, options.columns)
    if "cells" in headers:
        return InputError(f"{place}: it holds events and not a table. Give it to the daemon's inbox.")
    assign(headers, options.columns, place)
    needs = {"origin": ("origin",), "development": TIMES, "amount": ("amount",)}
    missing = [need for need, roles in needs.items() if not found.keys() & roles] or ["origin"]
    return InputError(
        f"{place}: no column is known as the {' or the '.join(missing)} among {listed(headers)}. Use the "
        "headers origin, development and cumulative or incremental, or name yours with --column "
        f"{missing[0]}=HEADER."
    )


def check_cells(count: int, place: str) -> None:
    if count > limits.CELLS:
        raise InputError(
            f"{place}: it makes {count:,} cells, over the limit of {limits.CELLS:,}. "
            "Check the dates, use a longer grain, or split it by portfolio."
        )
