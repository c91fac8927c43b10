"""What a source delivers: an event of cells, or one of payments."""

import json
import re
from collections import Counter

import msgspec
from msgspec import Raw, Struct
from msgspec.structs import replace

from filters.errors import InputError
from filters.triangle.periods import parse_period
from stream.events.cells import Cell, Event, parse_event
from stream.events.payments import Payment, Payments

Message = Event | Payments


class _Keys(Struct):
    cells: Raw = Raw()
    payments: Raw = Raw()
    close: Raw = Raw()
    watermark: Raw = Raw()


def parse_message(text: bytes | str, place: str = "event") -> Message:
    """Validate one JSON event of either kind. `place` says where it came from, for the error."""
    if isinstance(text, bytes):
        text = text.removeprefix(b"\xef\xbb\xbf")
    try:
        keys = msgspec.json.decode(text, type=_Keys)
        if not keys.cells and (keys.payments or keys.close or keys.watermark):
            return msgspec.json.decode(text, type=Payments)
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


def rows_of(message: Message) -> tuple[Cell | Payment, ...]:
    return message.cells if isinstance(message, Event) else message.payments


def same_content(one: Message, other: Message) -> bool:
    """Ids, the order of cells or payments, and the spelling of an origin (2023 or "2023") do not count."""
    return _content(one) == _content(other)


def _content(message: Message) -> object:
    counted = Counter(replace(row, origin=str(parse_period(row.origin))) for row in rows_of(message))
    if isinstance(message, Event):
        return counted, message.timeline
    return counted, str(message.close), message.watermark, message.development_months, message.year_end
