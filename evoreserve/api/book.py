"""A store of portfolios, from Python."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Self, get_args

from evoreserve.api.estimate import configure, prepare
from evoreserve.output.results import Result, decoded, public
from filters.errors import InputError
from state_store.store import Store
from stream.events.cells import Event
from stream.events.diagonals import Order
from stream.events.messages import as_message
from stream.portfolios.cache import Portfolios
from stream.portfolios.replay import check_store, feed_of, process_changes
from stream.portfolios.settings_policy import SettingsPolicy
from stream.portfolios.what_if import what_if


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
        self._store = Store(store, create=True)
        policy = SettingsPolicy(self._config.settings, self._config.given, self._config.threads)
        self._portfolios = Portfolios(self._store, policy)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Book({self._store.location!r})"

    def send(self, event: Event | Mapping[str, Any] | str | bytes) -> Result | None:
        """Take one event, a dict or JSON. A repeat gets its first result; gathered payments get None."""
        result = self._portfolios.take(as_message(event)).result
        return None if result is None else decoded(result)

    def what_if(self, event: Event | Mapping[str, Any] | str | bytes) -> Result:
        """The result that `send` would give for some new or changed cells. Nothing is stored."""
        return public(next(what_if(self._portfolios, [as_message(event)])))

    def replay(
        self, source: object, *, by: Order = "diagonal", as_of: str | int | None = None
    ) -> list[Result]:
        """Feed a file or a data frame as events, and give the results of those that held news."""
        if by not in get_args(Order):
            raise InputError(f"by is {by!r}. Give 'diagonal' or 'row'.")
        reading, tables, settings = prepare(source, as_of, self._config)
        self.close()
        with Portfolios(self._store, replace(self._portfolios.policy, settings=settings)) as portfolios:
            for text in (*reading.warnings, *check_store(portfolios, tables)):
                warnings.warn(text, stacklevel=2)
            return [decoded(result) for result in process_changes(portfolios, feed_of(tables, by))]

    def portfolios(self) -> list[str]:
        return self._store.portfolios()

    def latest(self, portfolio: str | None = None) -> Result:
        """The name may be left out where the store holds one portfolio."""
        name = self._named(portfolio)
        result = self._store.latest(name)
        if result is None:
            raise InputError(f"Portfolio {name!r} has no result yet. Close a period of its payments.")
        return decoded(result)

    def history(self, portfolio: str | None = None) -> list[Result]:
        """Every result as it was published, oldest first."""
        return [decoded(result) for result in self._store.history(self._named(portfolio))]

    def close(self) -> None:
        self._portfolios.close()

    def _named(self, portfolio: str | None) -> str:
        if portfolio is not None and self._store.log(portfolio).numbers():
            return portfolio
        names = self.portfolios()
        if portfolio is None and len(names) == 1:
            return names[0]
        if not names:
            raise InputError(f"{self._store.location} has taken no event yet. Send one, or replay a file.")
        shown = ", ".join(map(repr, names[:10])) + (", …" if len(names) > 10 else "")
        raise InputError(f"Name one of the portfolios in {self._store.location}: {shown}.")
