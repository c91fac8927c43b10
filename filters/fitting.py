"""Take an event's cells into a portfolio's fit: forward where they can be, and from the ledger where not."""

from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple, Protocol

from filters.dynamics import Gone
from filters.intake import Arrival, News, enter, renumbered
from filters.ledger import Entry, entries
from filters.marginal import Marginal
from filters.state import Fit, State, Step
from filters.timeline import Timeline


class Taken(NamedTuple):
    state: State
    news: News
    ess: float  # The smallest of any line in any of the steps.


class Onlooker(Protocol):
    def start(self) -> None:
        """A run of steps begins, in place of any earlier one."""

    def look(self, state: State, fit: Fit, step: Step) -> None:
        """`fit` is about to take the step."""


def news_in(state: State, arrival: Arrival) -> News:
    """An event within one origin is one row step. Any other is one step for each calendar period."""
    is_row = len({origin for _, origin in arrival.amounts}) == 1
    grouping = (lambda origin, _: origin) if is_row else state.timeline.calendar
    return enter(state.ledger, arrival, state.fit.steps, grouping)


def take(state: State, arrival: Arrival, threads: int | None, onlooker: Onlooker | None = None) -> Taken:
    """New cells are absorbed forward. Two things rewind.

    After a restatement the same steps run again with the right value, which ends as a feed that was right all
    along. After a cell too late for the live factors the ledger runs by diagonals, which ends as its estimate.
    """
    news = news_in(state, arrival)
    state = replace(state, ledger=news.ledger)
    clouds = state.fit.clouds
    resized = any(
        line in clouds and origin <= clouds[line].frame.last_origin for line, origin in news.exposures
    )
    with suppress(Gone):
        if news.restated or resized:
            return _run(state, news, Fit(), entries(state.ledger), threads, onlooker)
        return _run(state, news, state.fit, news.new, threads, onlooker)
    state = replace(state, ledger=renumbered(state.ledger, state.timeline.calendar))
    return _run(state, news, Fit(), entries(state.ledger), threads, onlooker)


def _run(
    state: State,
    news: News,
    fit: Fit,
    cells: Iterable[tuple[str, int, Entry]],
    threads: int | None,
    onlooker: Onlooker | None,
) -> Taken:
    method, shares = Marginal(state, state.model, threads), []
    if onlooker:
        onlooker.start()
    for step in steps_of(cells, state.timeline):
        if onlooker:
            onlooker.look(state, fit, step)
        fit = method.step(fit, step)
        shares += [cloud.ess for cloud in fit.clouds.values()]
    ess = min(shares or [cloud.ess for cloud in fit.clouds.values()], default=1.0)
    return Taken(replace(state, fit=fit), news, ess)


def steps_of(cells: Iterable[tuple[str, int, Entry]], timeline: Timeline) -> list[Step]:
    origins: dict[int, dict[str, set[int]]] = defaultdict(lambda: defaultdict(set))
    calendars: dict[int, set[int]] = defaultdict(set)
    for line, origin, entry in cells:
        origins[entry.step][line].add(origin)
        calendars[entry.step].add(timeline.calendar(origin, entry.development))
    return [
        Step(number, {line: sorted(each) for line, each in lines.items()}, sorted(calendars[number]))
        for number, lines in sorted(origins.items())
    ]
