"""What the opaque fields of a commit hold."""

import msgspec
from msgspec import Struct

from filters.model.settings import Settings
from state_store.commit import NULL, Commit
from stream.events.aggregation import Closing
from stream.events.cells import Event
from stream.events.messages import Message, parse_message


class _Reach(Struct):
    horizon: int


def message_of(commit: Commit) -> Message:
    return parse_message(bytes(commit.message))


def settings_of(commit: Commit) -> Settings:
    """The settings under which a commit's result was made."""
    return msgspec.json.decode(commit.settings, type=Settings)


def closing_of(commit: Commit) -> Closing | None:
    """What came of a commit of payments; None for any other."""
    return None if commit.derived == NULL else msgspec.json.decode(commit.derived, type=Closing)


def event_of(commit: Commit) -> Event:
    """The cells that the filter took to make a commit's result."""
    closing = closing_of(commit)
    return closing.event if closing and closing.event else msgspec.json.decode(commit.message, type=Event)


def horizon_of(commit: Commit) -> int:
    """The horizon of a commit's result, which its settings may have left to the data."""
    return msgspec.json.decode(commit.result, type=_Reach).horizon
