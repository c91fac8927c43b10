"""A name in another case, with outer spaces or in another Unicode form is the same name."""

import unicodedata
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from msgspec.structs import asdict, replace

from filters.triangle.judgement import Judgement
from stream.events.cells import Event
from stream.events.decisions import Assumptions
from stream.events.messages import Kind, Message, rows_of
from stream.events.payments import Payments

# Spreadsheets and web pages leave these around a name, where nobody can see them.
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u2060\ufeff"))


def folded(name: str) -> str:
    compatible = unicodedata.normalize("NFKC", name.translate(_INVISIBLE))
    return unicodedata.normalize("NFKC", compatible.casefold()).strip()


def known_spellings(names: Iterable[str], known: Collection[str]) -> dict[str, str]:
    """For each name that is not known itself, the known one that it respells, if there is one."""
    new = sorted(name for name in names if name not in known)
    usual = {folded(name): name for name in sorted(known, reverse=True)} if new else {}
    return {name: usual[folded(name)] for name in new if folded(name) in usual}


def lines_in(message: Message) -> set[str]:
    if isinstance(message, Assumptions):
        return {item.line for item in message.judgement.items if item.line is not None}
    return {row.line for row in rows_of(message)}


def respelt(message: Kind, lines: Mapping[str, str]) -> Kind:
    """The message with some of its lines under other names."""
    if not lines:
        return message

    def renamed(rows: Iterable[Any]) -> tuple[Any, ...]:
        return tuple(replace(row, line=lines[row.line]) if row.line in lines else row for row in rows)

    changes: dict[str, Any] = {}
    if isinstance(message, Event):
        told = [f"Line {given!r} is taken as the portfolio's {known!r}." for given, known in lines.items()]
        changes = {"cells": renamed(message.cells), "warnings": (*message.warnings, *told)}
    elif isinstance(message, Payments):
        changes = {"payments": renamed(message.payments)}
    elif isinstance(message, Assumptions):
        kinds = asdict(message.judgement).items()
        changes = {"judgement": Judgement(**{kind: renamed(items) for kind, items in kinds})}
    return replace(message, **changes)
