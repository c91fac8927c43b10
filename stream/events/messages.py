"""What a source delivers: an event of cells, one of payments, or an actuary's decision."""

import json
import re
from collections import Counter
from collections.abc import Iterable
from typing import TypeVar

import msgspec
from msgspec import Raw, Struct
from msgspec.structs import replace

from filters.errors import InputError
from filters.triangle.periods import parse_period
from stream.events.audit import Attributed
from stream.events.cells import Cell, Event, parse_event
from stream.events.decisions import Assumptions, Decision, Signature, Withdrawal
from stream.events.payments import Payment, Payments


class Rehearsal(Attributed, frozen=True, kw_only=True):
    """A source asks whether a file's events for one portfolio would be taken. Nothing is stored.

    With `guards_only`, an event that is not valid is passed over, and only a plain mistake is a fault.
    """

    rehearse: tuple[str, ...]  # Each event's JSON.
    guards_only: bool = False


Message = Event | Payments | Decision | Rehearsal
Kind = TypeVar("Kind", bound=Message)


class _Keys(Struct):
    cells: Raw = Raw()
    payments: Raw = Raw()
    close: Raw = Raw()
    watermark: Raw = Raw()
    withdraw: Raw = Raw()
    judgement: Raw = Raw()
    horizon: Raw = Raw()
    discount: Raw = Raw()
    sign: Raw = Raw()


def parse_message(text: bytes | str, place: str = "event") -> Message:
    """Validate one JSON event of any kind. `place` says where it came from, for the error."""
    if isinstance(text, bytes):
        text = text.removeprefix(b"\xef\xbb\xbf")
    try:
        keys = msgspec.json.decode(text, type=_Keys)
        if not keys.cells and (keys.payments or keys.close or keys.watermark):
            return msgspec.json.decode(text, type=Payments)
        if not keys.cells and keys.withdraw:
            return msgspec.json.decode(text, type=Withdrawal)
        if not keys.cells and keys.sign:
            return msgspec.json.decode(text, type=Signature)
        if not keys.cells and (keys.judgement or keys.horizon or keys.discount):
            return msgspec.json.decode(text, type=Assumptions)
    except RecursionError:
        raise InputError(f"{place}: the JSON is nested too deeply to be an event.") from None
    except (msgspec.DecodeError, UnicodeError) as error:
        raise InputError(f"{place}: {error}{_near(text, error)}") from None
    return parse_event(text, place)


def as_message(event: object) -> Message:
    """Validate an event that Python code gives: a struct, a dict or JSON."""
    return parse_message(event if isinstance(event, str | bytes) else _as_json(event))


def _as_json(event: object) -> str:
    """By the standard library, which keeps a NaN, so that it is refused and not taken for an empty cell."""
    try:
        return json.dumps(msgspec.to_builtins(event, enc_hook=lambda number: number.item()), allow_nan=False)
    except (AttributeError, TypeError, ValueError) as error:
        raise InputError(f"event: {error}. Give numbers, texts, lists and dicts, and no NaN.") from None


def _near(text: bytes | str, error: Exception) -> str:
    """The text at which malformed JSON goes wrong, since nobody can find a byte by its number."""
    at = re.fullmatch(r"JSON is malformed.*\(byte (\d+)\)", str(error))
    if at is None:
        return ""
    data, start = text.encode() if isinstance(text, str) else text, max(0, int(at[1]) - 20)
    return f", near {data[start : int(at[1]) + 20].decode(errors='replace')!r}"


def by_portfolio(messages: Iterable[Kind]) -> dict[str, list[Kind]]:
    groups: dict[str, list[Kind]] = {}
    for message in messages:
        groups.setdefault(message.portfolio, []).append(message)
    return groups


def rows_of(message: Message) -> tuple[Cell | Payment, ...]:
    if isinstance(message, Event):
        return message.cells
    return message.payments if isinstance(message, Payments) else ()


def same_content(one: Message, other: Message) -> bool:
    """Ids, who sent it, the order of cells or payments, and the spelling of an origin (2023 or "2023") do not count."""
    return _content(one) == _content(other)


def _content(message: Message) -> object:
    if not isinstance(message, Event | Payments):
        return replace(message, id="", portfolio="", by=None, at=None, reason=None)
    counted = Counter(replace(row, origin=str(parse_period(row.origin))) for row in rows_of(message))
    if isinstance(message, Event):
        return counted, message.timeline
    return counted, str(message.close), message.watermark, message.development_months, message.year_end
