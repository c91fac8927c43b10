"""Read one file of the inbox into its events, and the reasons why any were not."""

import json
from dataclasses import dataclass, field
from pathlib import Path

import msgspec
from msgspec import Raw
from msgspec.structs import replace

from filters import limits
from filters.errors import InputError
from stream.events.messages import Message, parse_message
from stream.portfolios.portfolio import Identity
from stream.reading.formats.dataframes import starts_with_a_row
from stream.reading.options import ReadOptions
from stream.reading.read import read_table

EVENT_SUFFIXES = (".json", ".jsonl", ".ndjson")
TEXT_TABLE_SUFFIXES = (".csv", ".tsv", ".txt")
MOST_EVENT_BYTES = 256 * 2**20


@dataclass
class Delivery:
    """Each event comes with its place in the file. `cut_short` says that the file may yet grow."""

    events: list[tuple[str, Message]] = field(default_factory=list)
    identity: Identity = "id"
    reasons: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    cut_short: bool = False


def spelt(path: Path) -> str:
    """A file's name as valid text, whatever its bytes."""
    return path.name.encode(errors="backslashreplace").decode()


def read_delivery(path: Path, options: ReadOptions) -> Delivery:
    try:
        holds_events = path.suffix.lower() in EVENT_SUFFIXES and not starts_with_a_row(path, options)
        return _read_events(path) if holds_events else _read_cells(path, options)
    except InputError as error:
        return Delivery(reasons=[str(error)], cut_short=True)
    except FileNotFoundError:
        raise
    except OSError as error:
        return Delivery(reasons=[f"{spelt(path)}: {error.strerror}. Let the daemon read it."], cut_short=True)


def _read_cells(path: Path, options: ReadOptions) -> Delivery:
    reading, name = read_table(path, options), spelt(path)
    confirm = path.stem.lower().endswith(".confirmed")
    return Delivery(
        [(name, replace(event, id=name[: limits.NAME_LENGTH], confirm=confirm)) for event in reading.events],
        identity="name",
        notes=[reading.description, *reading.warnings],
        cut_short=path.suffix.lower() in TEXT_TABLE_SUFFIXES and not _ends_its_line(path),
    )


def _ends_its_line(path: Path) -> bool:
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 4))
        return file.read().rstrip(b"\0").endswith((b"\n", b"\r"))


def _read_events(path: Path) -> Delivery:
    name, delivery = spelt(path), Delivery()
    if path.stat().st_size > MOST_EVENT_BYTES:
        raise InputError(f"{name} is over {MOST_EVENT_BYTES // 2**20} MiB. Split it.")
    data = path.read_bytes()
    try:
        data = data.decode(json.detect_encoding(data)).encode()
    except UnicodeError:
        raise InputError(f"{name} is not UTF-8, as JSON must be. Save it as UTF-8.") from None
    pieces = _pieces(data, name)
    if not pieces:
        raise InputError(f"{name} holds no event.")
    for place, text in pieces:
        try:
            delivery.events.append((place, parse_message(text, place)))
        except InputError as error:
            delivery.reasons.append(str(error))
    delivery.cut_short = not _is_json(pieces[-1][1])
    return delivery


def _is_json(text: bytes) -> bool:
    try:
        msgspec.json.decode(text, type=Raw)
    except (msgspec.DecodeError, RecursionError):
        return False
    return True


def _pieces(data: bytes, name: str) -> list[tuple[str, bytes]]:
    """A file holds one event, a list of them, or one a line."""
    if _is_json(data):
        if not data.lstrip().startswith(b"["):
            return [(name, data)]
        items = msgspec.json.decode(data, type=list[Raw])
        return [(f"{name}, event {number}", bytes(item)) for number, item in enumerate(items, 1)]
    lines = [(f"{name}, line {n}", line) for n, line in enumerate(data.splitlines(), 1) if line.strip()]
    if name.lower().endswith(".json") and lines and not _is_json(lines[0][1]):
        return [(name, data)]
    return lines
