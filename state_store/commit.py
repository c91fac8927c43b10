"""One entry of a portfolio's log, and its bytes: JSON under a SHA-256. See docs/store.md."""

import hashlib

import msgspec
from msgspec import Raw, Struct

from state_store.errors import DamagedStore, UnusableStore

FORMAT = 2
NULL = Raw(b"null")
_HEAD, _NECK, _TAIL = b'{"sha256":"', b'","commit":', b"}\n"
_BODY = len(_HEAD) + 64 + len(_NECK)


class Versioned(Struct, frozen=True):
    format: int


class Commit(Struct, frozen=True, kw_only=True):
    """A message that was taken, and what came of it. The store never looks inside the Raw fields.

    `sequence` counts the results up to and including this commit, and `result_in` is the number of the
    commit that holds the latest of them (0 for none). `derived` is the writer's note on the message.
    """

    format: int = FORMAT
    portfolio: str
    number: int
    previous: str | None
    id: str
    sequence: int
    result_in: int
    message: Raw
    derived: Raw = NULL
    settings: Raw = NULL
    result: Raw = NULL

    @property
    def has_result(self) -> bool:
        return self.result_in == self.number


def check_format(data: bytes, place: str) -> None:
    found = msgspec.json.decode(data, type=Versioned).format
    if found > FORMAT:
        raise UnusableStore(
            f"{place} has format {found}, and this version of evoreserve reads formats up to {FORMAT}. "
            "Upgrade evoreserve."
        )


def seal(commit: Commit) -> tuple[bytes, str]:
    """A commit's file and its checksum."""
    body = msgspec.json.encode(commit)
    checksum = hashlib.sha256(body).hexdigest()
    return b"".join((_HEAD, checksum.encode(), _NECK, body, _TAIL)), checksum


def unseal(data: bytes, place: str) -> tuple[Commit, str]:
    body = data[_BODY : -len(_TAIL)]
    checksum = hashlib.sha256(body).hexdigest()
    if data[:_BODY] != _HEAD + checksum.encode() + _NECK or not data.endswith(_TAIL):
        raise DamagedStore(f"{place} fails its checksum. Restore it from a backup.")
    try:
        check_format(body, place)
        return msgspec.json.decode(body, type=Commit), checksum
    except msgspec.DecodeError as error:
        raise DamagedStore(f"{place} is not a commit ({error}). Restore it from a backup.") from None
