"""A store of portfolios, from Python."""

import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, Self, get_args

import msgspec
from msgspec.structs import replace

from evoreserve.api import decisions
from evoreserve.api.estimate import configure, prepare
from evoreserve.api.load import load_stored
from evoreserve.config import Config
from evoreserve.output.results import Result, decoded, public
from filters.errors import InputError
from stream.audit.trail import AuditRow, AuditTrail, JudgementInForce, audit_trail
from stream.events.audit import Attributed, attribution
from stream.events.cells import Event
from stream.events.diagonals import Order, calendar_of
from stream.events.messages import Message, as_message
from stream.portfolios.cache import Portfolios
from stream.portfolios.listing import ListedStore
from stream.portfolios.replay import check_feed, feed_of, process_changes, stamped
from stream.portfolios.settings_policy import SettingsPolicy
from stream.portfolios.what_if import what_if

# Anything else that is sent is a table.
_EVENTS = (Attributed, Mapping, str, bytes)


class Book:
    """The portfolios in a store, which is made if it is not there. The commands work on the same store.

        with Book("reserves", particles=1024) as book:
            book.replay("claims.csv")
            result = book.send({"id": "close-2024", "cells": [...]})

    Keywords are the keys of the config file, and go over `config`. A stored portfolio keeps its settings,
    and refuses others. Every event is durable when its call returns; closing only saves the checkpoints,
    which spares the next reader some work. It is safe to use from many threads, and beside a daemon.
    """

    def __init__(
        self, store: str | os.PathLike[str], *, config: str | Path | None = None, **options: Any
    ) -> None:
        self._config = configure(config, options)
        self._store = ListedStore(store, create=True)
        policy = SettingsPolicy(self._config.settings, self._config.given, self._config.threads)
        self._portfolios = Portfolios(self._store, policy)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Book({self._store.location!r})"

    def send(
        self,
        event: object,
        *,
        id: str | None = None,
        portfolio: str | None = None,
        confirm: bool = False,
        by: str | None = None,
        reason: str | None = None,
    ) -> Result | None:
        """Take one event, a dict, JSON, or a data frame of one portfolio's cells. Keywords go over its own keys.

        A repeat gets its first result, and gathered payments get None. A data frame without an `id` is named for
        its valuation, and if it holds nothing new it gets the latest result.
        """
        keys = {"id": id, "confirm": confirm or None} | (attribution(by, reason) if by or reason else {})
        message = self._message(event, portfolio, keys)
        outcome = self._portfolios.take(message, "id" if id or isinstance(event, _EVENTS) else "content")
        if outcome.status == "unchanged":
            return self.latest(outcome.portfolio)
        return None if outcome.result is None else decoded(outcome.result)

    def what_if(self, event: object, *, portfolio: str | None = None) -> Result:
        """The result that `send` would give for cells, judgement or a withdrawal. Nothing is stored."""
        event = {"id": "what-if", **event} if isinstance(event, Mapping) else event
        return public(next(what_if(self._portfolios, [self._message(event, portfolio, {})])))

    def replay(
        self,
        source: object,
        *,
        by: Order = "diagonal",
        as_of: str | int | None = None,
        confirm: bool = False,
        author: str | None = None,
        reason: str | None = None,
    ) -> list[Result]:
        """Feed a file or a data frame as events, and give the results of those that held news.

        It is checked whole, and if any of it is refused, none is stored.
        """
        if by not in get_args(Order):
            raise InputError(f"by is {by!r}. Give 'diagonal' or 'row'.")
        reading, tables, settings = prepare(source, as_of, self._config)
        reach = None if self._config.settings.horizon else settings.horizon
        events = feed_of(stamped(tables, reach, confirm, author, reason), by)
        try:
            feed = check_feed(self._portfolios, events)
            for text in (*reading.warnings, *feed.notes):
                warnings.warn(text, stacklevel=2)
            return [decoded(result) for result in process_changes(self._portfolios, feed.events)]
        finally:
            self.close()

    def withdraw(self, *ids: str, reason: str, portfolio: str | None = None, by: str | None = None) -> Result:
        """A new result, as if the events with these ids had never come."""
        return self._decide(decisions.withdrawal(ids, self._store.named(portfolio), by, reason))

    def judge(
        self,
        judgement: str | Path | Mapping[str, Any] | None = None,
        *,
        reason: str,
        horizon: int | Literal["auto"] | None = None,
        discount: float | Sequence[float] | str | None = None,
        portfolio: str | None = None,
        by: str | None = None,
    ) -> Result:
        """Add judgement to that in force, from a TOML file or a dict like `{"tail": [{"factor": 1.05}]}`."""
        changes = {"horizon": horizon, "discount": discount}
        return self._decide(
            decisions.assumptions(judgement, changes, self._store.named(portfolio), by, reason)
        )

    def sign(
        self,
        label: str,
        *,
        sequence: int | None = None,
        portfolio: str | None = None,
        by: str | None = None,
        reason: str | None = None,
    ) -> Result:
        """Mark the latest result as signed, and return it. With `sequence`, only if it still has that number."""
        return self._decide(decisions.signature(label, sequence, self._store.named(portfolio), by, reason))

    def log(self, portfolio: str | None = None) -> list[AuditRow]:
        """The audit trail, a row an event."""
        return list(self._trail(portfolio).rows)

    def judgements(self, portfolio: str | None = None) -> list[JudgementInForce]:
        return list(self._trail(portfolio).judgements)

    def portfolios(self) -> list[str]:
        return self._store.portfolios()

    def latest(self, portfolio: str | None = None, *, since: str | None = None) -> Result:
        """The name may be left out where the store holds one portfolio.

        With `since`, the movement is from the close that was signed under that label.
        """
        name = self._store.named(portfolio)
        result = self._store.latest(name)
        if result is None:
            if self._store.is_emptied(name):
                raise InputError(f"Every event of portfolio {name!r} is withdrawn. Send it new ones.")
            raise InputError(f"Portfolio {name!r} has no result yet. Close a period of its payments.")
        loaded = (
            None if since is None else load_stored(self._store, name, Config(threads=self._config.threads))
        )
        return public(loaded.since(since)) if loaded and since is not None else decoded(result)

    def history(self, portfolio: str | None = None) -> list[Result]:
        """Every result as it was published, oldest first."""
        return [decoded(result) for result in self._store.history(self._store.named(portfolio))]

    def close(self) -> None:
        self._portfolios.close()

    def _trail(self, portfolio: str | None) -> AuditTrail:
        return audit_trail(self._store.log(self._store.named(portfolio)).commits())

    def _decide(self, message: Message) -> Result:
        result = self._portfolios.take(message, "content").result
        assert result is not None
        return decoded(result)

    def _message(self, event: object, portfolio: str | None, keys: Mapping[str, object]) -> Message:
        given = {key: value for key, value in {**keys, "portfolio": portfolio}.items() if value is not None}
        if isinstance(event, Mapping):
            return as_message({**event, **given})
        message = as_message(event) if isinstance(event, _EVENTS) else self._table(event, portfolio)
        return as_message(msgspec.to_builtins(message) | given) if given else message

    def _table(self, source: object, portfolio: str | None) -> Event:
        """One that names no portfolio is for the store's only one."""
        reading, tables, settings = prepare(source, None, self._config)
        for text in reading.warnings:
            warnings.warn(text, stacklevel=4)
        if len(tables) > 1:
            raise InputError(f"the table holds {len(tables):,} portfolios. Send each alone, or use `replay`.")
        table, names = tables[0], self.portfolios() if portfolio is None else []
        timeline = table.timeline
        latest = max(calendar_of(cell, timeline) for cell in table.cells if cell.is_observed)
        return replace(
            table,
            id=f"table-{timeline.calendar_label(latest)}",
            portfolio=names[0] if table.portfolio == "default" and len(names) == 1 else table.portfolio,
            reach=None if self._config.settings.horizon else settings.horizon,
        )
