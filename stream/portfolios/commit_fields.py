"""What the opaque fields of a commit hold."""

from typing import Literal

import msgspec
from msgspec import Raw, Struct

from filters.model.settings import Settings
from filters.results import Result
from state_store.commit import NULL, Commit
from stream.events.cells import Event
from stream.events.messages import Message, parse_message


class Note(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """A commit's `derived`: what its writer decided, which the message alone does not tell. See docs/store.md."""

    closed: int | None = None
    event: Event | None = None
    lateness_days: int | None = None
    lines: dict[str, str] = {}
    horizon: int | Literal["auto"] | None = None
    left: Literal["nothing", "payments"] | None = None


class MessageKeys(Struct, frozen=True):
    """Enough of a message to tell its kind, without the cost of its cells."""

    cells: Raw = Raw()
    payments: Raw = Raw()
    horizon: Raw = Raw()
    withdraw: tuple[str, ...] = ()
    sign: str | None = None


class _Reach(Struct):
    horizon: int


def message_of(commit: Commit) -> Message:
    return parse_message(bytes(commit.message))


def settings_of(commit: Commit) -> Settings:
    """The settings under which a commit's result was made."""
    return msgspec.json.decode(commit.settings, type=Settings)


def note_of(commit: Commit) -> Note:
    return Note() if commit.derived == NULL else msgspec.json.decode(commit.derived, type=Note)


def derived(note: Note) -> Raw:
    return NULL if note == Note() else Raw(msgspec.json.encode(note))


def result_of(commit: Commit) -> Result:
    return msgspec.json.decode(commit.result, type=Result)


def keys_of(commit: Commit) -> MessageKeys:
    return msgspec.json.decode(commit.message, type=MessageKeys)


def horizon_of(commit: Commit) -> int:
    """The horizon of a commit's result, which its settings may have left to the data; 0 with no cell left."""
    return msgspec.json.decode(commit.result, type=_Reach).horizon
