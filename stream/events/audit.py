"""Who sent an event, when and why. The event carries these, so that `update` needs no clock and no user."""

import datetime
import getpass
from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from filters import limits
from filters.errors import InputError

Name = Annotated[str, Meta(min_length=1, max_length=limits.NAME_LENGTH)]
Reason = Annotated[str, Meta(min_length=1, max_length=10_000)]
Development = Annotated[int, Meta(ge=1, le=limits.DEVELOPMENTS)]


class Attributed(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    """What every kind of event has. `at` is the sender's own time, like 2025-01-15T09:30:00Z."""

    id: Name
    portfolio: Name = "default"
    by: Name | None = None
    at: Name | None = None
    reason: Reason | None = None


class Audited(Attributed, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    """What every event of claims data has.

    `confirm` says that figures which look like a mistake are right. `reach` is the largest development of the
    table that the event was cut from, which is the horizon unless somebody chose one.
    """

    confirm: bool = False
    reach: Development | None = None


def attribution(by: str | None, reason: str | None) -> dict[str, str | None]:
    """The keys for an event that is made here and now, by the user who is logged in unless `by` names another."""
    now = datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    keys = {"by": by or _login(), "at": now, "reason": reason and reason.strip()}
    try:
        msgspec.json.decode(msgspec.json.encode({"id": "-", **keys}), type=Attributed)
    except (msgspec.ValidationError, TypeError, UnicodeError):
        raise InputError(
            f"Give a name of up to {limits.NAME_LENGTH} characters and a reason of 1 to 10,000, as plain text."
        ) from None
    return keys


def _login() -> str | None:
    try:
        return getpass.getuser()
    except (KeyError, OSError, ImportError):  # A container's user may have no name.
        return None
