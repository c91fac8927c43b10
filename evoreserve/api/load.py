"""The portfolios that a report, an export or a revaluation is about: from a store, or from a table."""

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any

import msgspec

from evoreserve.api.estimate import prepare
from evoreserve.config import Config
from filters.errors import InputError
from filters.fit import fit_cells
from filters.model.settings import VALUATION, Settings
from filters.results import Result
from filters.smc.state import State
from state_store.store import Store
from stream.events.cells import Event
from stream.events.diagonals import Order, split
from stream.portfolios.cache import Portfolios
from stream.portfolios.commit_fields import event_of
from stream.portfolios.settings_policy import SettingsPolicy
from stream.reading.read import Reading
from stream.update import revalued, update
from stream.validation import validate

Location = str | os.PathLike[str]


@dataclass
class LoadedPortfolio:
    """One portfolio. Its state is large, so it is not kept, and is made only for those who ask."""

    latest: Result
    state: Callable[[], State]
    read_earlier: Callable[[], Iterable[Result]]

    @cached_property
    def history(self) -> list[Result]:
        return [*self.read_earlier(), self.latest]


def load_portfolios(
    source: object,
    store: Location | None,
    config: Config,
    names: Sequence[str] = (),
    as_of: str | int | None = None,
    *,
    on_reading: Callable[[Reading], None] = lambda _: None,
    progress: Callable[[Sequence[Any]], Iterable[Any]] = iter,
) -> list[LoadedPortfolio]:
    """Those with one of the `names`, or all. A table is replayed in memory, as `replay` would."""
    if (source is None) == (store is None):
        raise InputError("give either a table or a store, and not both.")
    if store is not None:
        if as_of is not None:
            raise InputError("a store is taken as it stands. Leave `as_of` out, or give a table.")
        opened = Store(store)
        chosen = chosen_names(opened.portfolios(), names, opened.location)
        found = [each for name in progress(chosen) if (each := load_stored(opened, name, config))]
        if not found:
            raise InputError(f"{opened.location} has no result yet. Send it an event, or replay a file.")
        return found
    reading, tables, settings = prepare(source, as_of, config)
    on_reading(reading)
    by_name = {table.portfolio: table for table in tables}
    chosen = chosen_names(list(by_name), names, "The table")
    return [_replayed(by_name[name], settings, config.threads) for name in progress(chosen)]


def chosen_names(known: list[str], names: Sequence[str], place: str) -> list[str]:
    for name in names:
        if name not in known:
            some = ", ".join(map(repr, known[:10])) + (", …" if len(known) > 10 else "")
            raise InputError(f"{place} has no portfolio {name!r}. It has {some or 'none yet'}.")
    return list(dict.fromkeys(names)) or known


def viewing_policy(config: Config) -> SettingsPolicy:
    """A reader may value a stored portfolio in its own way, but not fit it in another."""
    return SettingsPolicy(config.settings, config.given - VALUATION, config.threads)


def with_valuation(state: State, config: Config) -> State:
    chosen = SettingsPolicy(config.settings, config.given & VALUATION)
    return replace(state, settings=chosen.applied_to(state.settings))


def load_stored(store: Store, name: str, config: Config) -> LoadedPortfolio | None:
    """None if the portfolio has no result yet."""
    commit = Portfolios(store, viewing_policy(config)).check_settings(name)
    if commit is None:
        return None
    published = msgspec.json.decode(commit.result, type=Result)

    def state() -> State:
        found = Portfolios(store, viewing_policy(config)).state(name)
        if found.sequence != published.sequence:  # A daemon has taken an event since.
            events = (event_of(each) for each in store.log(name).commits() if each.has_result)
            found = _fitted(State(name, found.settings), islice(events, published.sequence), config.threads)
        return with_valuation(found, config)

    latest = revalued(state(), published, config.threads) if config.given & VALUATION else published
    return LoadedPortfolio(latest, state, lambda: stored_results(store, name, published.sequence - 1))


def stored_results(store: Store, name: str, count: int) -> list[Result]:
    return [msgspec.json.decode(each, type=Result) for each in islice(store.history(name), count)]


def _replayed(table: Event, settings: Settings, threads: int | None) -> LoadedPortfolio:
    """The one-year view is slow, and is given for the last result alone."""
    order: Order = "diagonal" if settings.capabilities.steps_by_diagonal else "row"
    events, results = split(table, order), []
    state = State(table.portfolio, msgspec.structs.replace(settings, one_year=False))
    for event in events:
        state, result = update(
            replace(state, settings=settings) if event is events[-1] else state, event, threads
        )
        results.append(result)

    return LoadedPortfolio(
        results.pop(), lambda: _fitted(State(table.portfolio, settings), events, threads), lambda: results
    )


def _fitted(state: State, events: Iterable[Event], threads: int | None) -> State:
    """With no forecast on the way, so it holds no expectations."""
    for event in events:
        state = replace(fit_cells(*validate(state, event), threads).state, sequence=state.sequence + 1)
    return state


def fitted(table: Event, settings: Settings, by: Order | None, threads: int | None) -> State:
    """The state after a table, taken whole or as a feed."""
    return _fitted(State(table.portfolio, settings), [table] if by is None else split(table, by), threads)


def load_named(
    source: object,
    store: Location | None,
    portfolio: str | Sequence[str],
    as_of: str | int | None,
    config: Config,
) -> list[LoadedPortfolio]:
    return load_portfolios(
        source, store, config, [portfolio] if isinstance(portfolio, str) else portfolio, as_of
    )
