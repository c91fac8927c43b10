"""The portfolios that a report, an export or a revaluation is about: from a store, or from a table."""

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice, takewhile
from typing import Any

import msgspec

from evoreserve.api.estimate import prepare
from evoreserve.config import Config
from filters.errors import InputError
from filters.model.settings import VALUATION, Settings
from filters.results import Movement, Result
from filters.smc.state import State
from state_store.store import Store
from stream.audit.since import movement_since, position_at
from stream.audit.trail import AuditTrail, SignedClose, audit_trail, judgements_of
from stream.events.cells import Event
from stream.events.diagonals import Order, split
from stream.portfolios.cache import Portfolios
from stream.portfolios.commit_fields import note_of, result_of
from stream.portfolios.listing import ListedStore, listed
from stream.portfolios.settings_policy import SettingsPolicy
from stream.reading.read import Reading
from stream.update import absorbed, revalued, update

Location = str | os.PathLike[str]
# The kinds of event in an audit trail that hold no claims data.
DECISIONS = ("withdraw", "judge", "sign")


@dataclass
class LoadedPortfolio:
    """One portfolio. Its state is large, so it is not kept, and is made only for those who ask."""

    latest: Result
    state: Callable[[], State]
    read_earlier: Callable[[], Iterable[Result]]
    read_trail: Callable[[], AuditTrail] = AuditTrail
    # The movement to `latest` from the result with a sequence number. Only a store can give it.
    movement_from: Callable[[int], Movement] | None = None

    @cached_property
    def history(self) -> list[Result]:
        return [*self.read_earlier(), self.latest]

    @cached_property
    def trail(self) -> AuditTrail:
        """Its `rows`, its signed `closes` and the `judgements` in force. A table has only those of its settings."""
        return self.read_trail()

    @property
    def last_close(self) -> SignedClose | None:
        """The last signed close before the latest result. That result's own signature is among `trail.closes`."""
        return next(
            (each for each in reversed(self.trail.closes) if each.sequence < self.latest.sequence), None
        )

    @cached_property
    def recent(self) -> list[Result]:
        """The results since the close that `latest` starts from, or else from the last claims data on.

        Those of withdrawn events are left out.
        """
        gone = {row.event for row in self.trail.rows if row.withdrawn_by is not None}
        decisions = {row.event for row in self.trail.rows if row.kind in DECISIONS}
        if self.latest.since is None and self.latest.event not in decisions:
            return [self.latest]
        kept = [each for each in self.history if each.event not in gone]
        starts = [each.sequence for each in kept if each.event not in decisions][-1:]
        starts += [close.sequence + 1 for close in self.trail.closes if close.label == self.latest.since]
        return [each for each in kept if each.sequence >= min(starts, default=0)]

    def since(self, label: str) -> Result:
        """The latest result with its `movement` from a signed close, and the label in `since`. It fits again."""
        close = next((each for each in self.trail.closes if each.label == label), None)
        if close is None or self.movement_from is None:
            labels = ", ".join(repr(each.label) for each in self.trail.closes[-10:])
            raise InputError(
                f"Portfolio {self.latest.portfolio!r} has no close signed as {label!r}. "
                + (f"It has {labels}." if labels else "Sign one with `evoreserve sign`.")
            )
        return msgspec.structs.replace(self.latest, movement=self.movement_from(close.sequence), since=label)


def load_portfolios(
    source: object,
    store: Location | None,
    config: Config,
    names: Sequence[str] = (),
    as_of: str | int | None = None,
    *,
    since: str | None = None,
    on_reading: Callable[[Reading], None] = lambda _: None,
    progress: Callable[[Sequence[Any]], Iterable[Any]] = iter,
) -> list[LoadedPortfolio]:
    """Those with one of the `names`, or all. A table is replayed in memory, as `replay` would.

    With `since`, each one's `latest` has its movement from the close that was signed under that label.
    """
    if (source is None) == (store is None):
        raise InputError("give either a table or a store, and not both.")
    if store is not None:
        if as_of is not None:
            raise InputError("a store is taken as it stands. Leave `as_of` out, or give a table.")
        opened = ListedStore(store)
        names = [opened.spelling_of(name) for name in names]
        chosen = chosen_names(opened.portfolios(), names, opened.location)
        found = [each for name in progress(chosen) if (each := load_stored(opened, name, config))]
        if not found:
            raise InputError(f"{opened.location} has no result yet. Send it an event, or replay a file.")
        return found if since is None else _since(found, since)
    if since is not None:
        raise InputError("a table has no signed close. Leave `since` out, or give a store.")
    reading, tables, settings = prepare(source, as_of, config)
    on_reading(reading)
    by_name = {table.portfolio: table for table in tables}
    chosen = chosen_names(list(by_name), names, "The table")
    return [_replayed(by_name[name], settings, config.threads) for name in progress(chosen)]


def _since(loaded: list[LoadedPortfolio], label: str) -> list[LoadedPortfolio]:
    """Where only some were signed under the label, the others keep their own movement, and say so."""
    signed = [any(close.label == label for close in each.trail.closes) for each in loaded]
    for each, is_signed in zip(loaded, signed, strict=True):
        if is_signed or not any(signed):
            each.latest = each.since(label)
        else:
            warning = f"No close is signed as {label!r}, so the movement is from the result before."
            each.latest = msgspec.structs.replace(each.latest, warnings=(warning, *each.latest.warnings))
    return loaded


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
    store, threads = listed(store), config.threads
    commit = Portfolios(store, viewing_policy(config)).check_settings(name)
    if commit is None or note_of(commit).left:
        return None
    published, log = result_of(commit), store.log(name)

    def state() -> State:
        found = Portfolios(store, viewing_policy(config)).state(name)
        if found.sequence != published.sequence:  # A daemon has taken an event since.
            found = position_at(log.commits(), published.sequence, threads).state
        return with_valuation(found, config)

    latest = revalued(state(), published, config.threads) if config.given & VALUATION else published

    def trail() -> AuditTrail:
        return audit_trail(takewhile(lambda each: each.sequence <= published.sequence, log.commits()))

    def movement_from(sequence: int) -> Movement:
        return movement_since(position_at(log.commits(), sequence, threads), state(), latest, threads)

    return LoadedPortfolio(
        latest, state, lambda: stored_results(store, name, published.sequence - 1), trail, movement_from
    )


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
        results.pop(),
        lambda: _fitted(State(table.portfolio, settings), events, threads),
        lambda: results,
        lambda: AuditTrail(judgements=tuple(judgements_of(settings, table.portfolio))),
    )


def _fitted(state: State, events: Iterable[Event], threads: int | None) -> State:
    """With no forecast on the way, so it holds no expectations."""
    for event in events:
        state = replace(absorbed(state, event, threads), sequence=state.sequence + 1)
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
    since: str | None = None,
) -> list[LoadedPortfolio]:
    return load_portfolios(
        source, store, config, [portfolio] if isinstance(portfolio, str) else portfolio, as_of, since=since
    )
