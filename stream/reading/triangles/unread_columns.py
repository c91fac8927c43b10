"""Warn of the columns of a long table that are not read, where they bear on what its amounts mean."""

import re

from stream.reading.options import ReadOptions
from stream.reading.parse.headers import CASE_ROLES, listed, other_parts
from stream.reading.parse.layout import Layout, Table
from stream.reading.parse.rows import is_number, role_named
from stream.reading.parse.units import currency_named, is_converted
from stream.reading.parse.vocabulary import meaning_of, names_recoveries, words


def note_unread_columns(table: Table, layout: Layout, options: ReadOptions, warnings: list[str]) -> None:
    _note_parts(table, layout, options, warnings)
    paid, settled = table.headers[layout.roles["amount"][0]], {*layout.roles, *options.columns}
    taken = {index for indices in layout.roles.values() for index in indices}
    free = [
        index
        for index, header in enumerate(table.headers)
        if header and index not in taken and role_named(header) in ("", "amount")
    ]
    for index, column in table.sample(free).items():
        header, texts = table.headers[index], [text for text in column.texts if text]
        money = all(map(is_number, texts)) and re.search("[1-9]", "".join(texts))
        if money and _holds_recoveries(header) and meaning_of(paid).basis != "net":
            warnings.append(
                f"{table.place}: {header!r} is not taken off {paid!r}. For a reserve net of recoveries, give a "
                "column of payments that is net of them."
            )
        elif money and (role := _case_role(header)) and not settled & {*CASE_ROLES}:
            warnings.append(
                f"{table.place}: {header!r} is not read. If it goes with {paid!r}, give --column "
                f"{role + '=' + header!r}."
            )
        elif not ("currency" in settled or is_converted(paid)) and _are_currencies(texts):
            warnings.append(
                f"{table.place}: {header!r} holds {listed(texts)}, and {paid!r} is added up as one currency. If it "
                f"is not converted, give --column {'portfolio=' + header!r}."
            )


def _holds_recoveries(header: str) -> bool:
    return names_recoveries(header) and meaning_of(header).measure in (None, "paid")


def _case_role(header: str) -> str | None:
    meaning, dates = meaning_of(header), re.search(r"\b(dates?|dt|years?|months?)\b", words(header))
    plain = meaning.sure and not (meaning.ratio or dates)
    return meaning.measure if plain and meaning.measure in ("incurred", "case_reserve") else None


def _are_currencies(texts: list[str]) -> bool:
    return (
        all(len(text) < 4 and currency_named(text) for text in texts)
        and len({*map(currency_named, texts)}) > 1
    )


def _note_parts(table: Table, layout: Layout, options: ReadOptions, warnings: list[str]) -> None:
    names = [table.headers[index] for index in layout.roles["amount"]]
    if "amount" in options.columns:
        return
    if layout.in_parts:
        warnings.append(
            f"{table.place}: {listed(names)} are added up. For one alone, give --column {'amount=' + names[0]!r}."
        )
    elif others := other_parts(table.headers, layout.roles["amount"]):
        warnings.append(
            f"{table.place}: {names[0]!r} is read, and {listed(others)} left out. To include that, give "
            f"--column {'amount=' + '+'.join([names[0], *others])!r}."
        )
