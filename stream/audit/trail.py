"""The audit trail of a portfolio, with its signed closes and the judgements in force, as plain records."""

from collections.abc import Iterable, Iterator
from typing import Literal

import msgspec
from msgspec import Struct
from msgspec.structs import asdict

from filters.model.settings import Settings
from filters.number_format import percent
from filters.triangle.judgement import Judgement
from state_store.commit import Commit
from stream.events.cells import Event
from stream.events.decisions import Assumptions, Signature, Withdrawal
from stream.events.messages import Message
from stream.events.payments import Payments
from stream.portfolios.commit_fields import message_of
from stream.portfolios.log_summary import LogSummary

Kind = Literal["cells", "payments", "close", "withdraw", "judge", "sign"]


class Source(Struct, frozen=True, kw_only=True):
    """An event's id, with who sent it, when and why, as far as it says."""

    event: str | None = None
    by: str | None = None
    at: str | None = None
    reason: str | None = None


class AuditRow(Source, frozen=True, kw_only=True):
    """`sequence`, `valuation` and `reserve` are those of the latest result after the event, if there is one."""

    portfolio: str
    number: int
    kind: Kind
    detail: str
    sequence: int
    valuation: str | None
    reserve: float | None
    withdrawn_by: str | None
    recomputed: bool


class SignedClose(Source, frozen=True, kw_only=True):
    """`sequence` is that of the signed result. If that is `recomputed`, the old store has the signed figure."""

    label: str
    sequence: int
    valuation: str
    reserve: float
    recomputed: bool


class JudgementInForce(Source, frozen=True, kw_only=True):
    """`kind` is a table of `[[judgement.…]]`, `horizon` or `discount`. One with no `event` is from the settings."""

    kind: str
    line: str | None = None
    origin: str | None = None
    detail: str


class AuditTrail(Struct, frozen=True):
    """Each list is oldest first. Withdrawn closes and judgements are only among the `rows`."""

    rows: tuple[AuditRow, ...] = ()
    closes: tuple[SignedClose, ...] = ()
    judgements: tuple[JudgementInForce, ...] = ()


class _Mean(Struct):
    mean: float


class _Headline(Struct):
    valuation: str
    total: _Mean
    recomputed: bool = False


def audit_trail(commits: Iterable[Commit]) -> AuditTrail:
    summary, latest = LogSummary(), None
    rows: list[AuditRow] = []
    decisions: dict[str | None, Assumptions | Signature] = {}
    for commit in commits:
        summary.add(commit)
        message = message_of(commit)
        latest = msgspec.json.decode(commit.result, type=_Headline) if commit.has_result else latest
        if isinstance(message, Assumptions | Signature):
            decisions[commit.id] = message
        kind, detail = _described(message)
        rows.append(
            AuditRow(
                **_source(message),
                portfolio=commit.portfolio,
                number=commit.number,
                kind=kind,
                detail=detail,
                sequence=commit.sequence,
                valuation=latest.valuation if latest else None,
                reserve=latest.total.mean if latest else None,
                withdrawn_by=None,
                recomputed=bool(latest and latest.recomputed),
            )
        )
    withdrawn = summary.withdrawn()
    rows = [msgspec.structs.replace(row, withdrawn_by=withdrawn.get(row.event or "")) for row in rows]
    closes, judgements = (
        [],
        [*judgements_of(summary.settings or Settings(), rows[0].portfolio)] if rows else [],
    )
    for row in (row for row in rows if row.withdrawn_by is None):
        decision = decisions.get(row.event)
        if isinstance(decision, Signature):
            closes.append(
                SignedClose(
                    **_source(decision),
                    label=decision.sign,
                    sequence=row.sequence,
                    valuation=row.valuation or "",
                    reserve=row.reserve or 0.0,
                    recomputed=row.recomputed,
                )
            )
        elif decision is not None:
            new = list(_assumed(decision))
            replaced = {each.kind for each in new} & {"horizon", "discount"}
            judgements = [*(each for each in judgements if each.kind not in replaced), *new]
    return AuditTrail(tuple(rows), tuple(closes), tuple(judgements))


def judgements_of(settings: Settings, portfolio: str) -> Iterator[JudgementInForce]:
    """Those that a portfolio has from its settings."""
    return _items(settings.judgement.about(portfolio), {})


def _source(message: Message) -> dict[str, str | None]:
    return {"event": message.id, "by": message.by, "at": message.at, "reason": message.reason}


def _items(judgement: Judgement, source: dict[str, str | None]) -> Iterator[JudgementInForce]:
    for kind, items in asdict(judgement).items():
        for item in items:
            figures = asdict(item)
            del figures["portfolio"]
            line, origin = figures.pop("line"), figures.pop("origin", None)
            detail = ", ".join(f"{name} {value:.10g}" for name, value in figures.items())
            yield JudgementInForce(
                **source, kind=kind, line=line, origin=None if origin is None else str(origin), detail=detail
            )


def _assumed(message: Assumptions) -> Iterator[JudgementInForce]:
    source = _source(message)
    yield from _items(message.judgement, source)
    if message.horizon is not None:
        detail = "follows the data" if message.horizon == "auto" else f"development {message.horizon}"
        yield JudgementInForce(**source, kind="horizon", detail=detail)
    if message.rates is not None:
        yield JudgementInForce(
            **source, kind="discount", detail=", ".join(map(percent, message.rates)) or "none"
        )


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _described(message: Message) -> tuple[Kind, str]:
    if isinstance(message, Withdrawal):
        return "withdraw", ", ".join(message.withdraw)
    if isinstance(message, Signature):
        return "sign", message.sign
    if isinstance(message, Assumptions):
        texts = (
            f"{' '.join(filter(None, (each.kind, each.line, each.origin)))}: {each.detail}"
            for each in _assumed(message)
        )
        return "judge", "; ".join(texts)
    assert isinstance(message, Event | Payments)
    confirmed = ", confirmed" * message.confirm
    if isinstance(message, Event):
        return "cells", _counted(len(message.cells), "cell") + confirmed
    parts = [_counted(len(message.payments), "payment")] * bool(message.payments)
    parts += [f"closes {message.close}"] * (message.close is not None)
    parts += [f"complete before {message.watermark}"] * (message.watermark is not None)
    return "payments" if message.payments else "close", ", ".join(parts) + confirmed
