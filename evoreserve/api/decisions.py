"""Withdrawals, judgement and signatures as events, made from a command's or a `Book`'s arguments."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from evoreserve.config import assumptions_in
from filters import limits
from filters.errors import InputError
from stream.events.audit import attribution
from stream.events.messages import Message, as_message


def withdrawal(ids: Sequence[str], portfolio: str, by: str | None, reason: str) -> Message:
    return _event("withdraw", portfolio, by, reason, withdraw=list(ids))


def assumptions(
    source: str | Path | Mapping[str, Any] | None,
    changes: Mapping[str, Any],
    portfolio: str,
    by: str | None,
    reason: str | None,
) -> Message:
    """`source` is a TOML file or its content as a dict. `changes`, a horizon or discount rates, go over it."""
    return _event("judge", portfolio, by, reason, **assumptions_in(source, changes))


def signature(
    label: str, sequence: int | None, portfolio: str, by: str | None, reason: str | None
) -> Message:
    if not (isinstance(label, str) and label.strip() and len(label) <= limits.NAME_LENGTH):
        raise InputError(
            f"the label is {label!r}. Give a text of 1 to {limits.NAME_LENGTH} characters, like 2024Q4."
        )
    return _event(f"sign-{label}", portfolio, by, reason, sign=label, sequence=sequence)


def _event(id: str, portfolio: str, by: str | None, reason: str | None, **keys: Any) -> Message:
    return as_message(
        {"id": id[: limits.NAME_LENGTH], "portfolio": portfolio, **attribution(by, reason), **keys}
    )
