"""Take an event's cells into a portfolio's fit: forward where they can be, and from the ledger where not."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple, Protocol

from filters.model.dynamics import Gone
from filters.model.glm import Model
from filters.paper.dual_kalman import DualKalman
from filters.paper.liu_west import LiuWest
from filters.smc.marginal import Marginal
from filters.smc.state import Fit, Look, State, Step
from filters.triangle.changes import Arrival, Grouping, News, enter, renumbered
from filters.triangle.ledger import Entry, entries
from filters.triangle.periods import Timeline


class Filter(Protocol):
    """A filter reads cells from its state's ledger, and keeps what it learns as a cloud for each line."""

    @property
    def by_rows(self) -> bool:
        """Whether a triangle is one step for each origin, and not one for each calendar period."""

    def run(self, fit: Fit, steps: list[Step], look: Look | None) -> tuple[Fit, float]:
        """The fit after some steps, and their smallest effective sample size. May raise `Gone`."""

    def trace(self, steps: list[Step]) -> Iterator[Fit]:
        """The fit after each step from the start, with no factor retired."""


FILTERS: dict[str, Callable[[State, Model, int | None], Filter]] = {
    "marginal": Marginal,
    "liu-west": LiuWest,
    "dual-kalman": DualKalman,
}


def filter_of(state: State, threads: int | None = None) -> Filter:
    return FILTERS[state.settings.filter](state, state.model, threads)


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
    """An event within one origin is one row step. Any other is cut as its filter cuts a triangle."""
    is_row = len({origin for _, origin in arrival.amounts}) == 1
    return enter(state.ledger, arrival, state.fit.steps, _grouping(state, is_row))


def _grouping(state: State, is_row: bool = False) -> Grouping:
    return (lambda origin, _: origin) if is_row or filter_of(state).by_rows else state.timeline.calendar


def take(state: State, arrival: Arrival, threads: int | None, onlooker: Onlooker | None = None) -> Taken:
    """New cells are absorbed forward. Two things rewind.

    After a restatement the same steps run again with the right value, which ends as a feed that was right all
    along. After a cell too late for the live factors the ledger runs as one event, which ends as its estimate.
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
    state = replace(state, ledger=renumbered(state.ledger, _grouping(state)))
    return _run(state, news, Fit(), entries(state.ledger), threads, onlooker)


def _run(
    state: State,
    news: News,
    fit: Fit,
    cells: Iterable[tuple[str, int, Entry]],
    threads: int | None,
    onlooker: Onlooker | None,
) -> Taken:
    if onlooker:
        onlooker.start()
    look = partial(onlooker.look, state) if onlooker else None
    ess = min((cloud.ess for cloud in fit.clouds.values()), default=1.0)
    if steps := steps_of(cells, state.timeline):
        fit, ess = filter_of(state, threads).run(fit, steps, look)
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
