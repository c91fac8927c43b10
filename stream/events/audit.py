"""Who sent an event, when and why. The event carries these, so that `update` needs no clock and no user."""

from typing import Annotated

from msgspec import Meta, Struct

from filters import limits

Name = Annotated[str, Meta(min_length=1, max_length=limits.NAME_LENGTH)]


class Audited(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    """What every kind of event has."""

    id: Name
    portfolio: Name = "default"
