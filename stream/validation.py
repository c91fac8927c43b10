"""Check an event against its portfolio, and put it in the model's terms. Nothing large is allocated here."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import pairwise
from typing import Any

from msgspec import structs

from filters import limits
from filters.errors import InputError
from filters.fit import filter_of
from filters.model.settings import Settings
from filters.smc.memory import bytes_needed
from filters.smc.state import State
from filters.triangle.changes import InputCells, Place
from filters.triangle.judgement import Judgement
from filters.triangle.ledger import CaseEntry, Entry, Row
from filters.triangle.periods import Timeline, parse_period
from stream.events.audit import Attributed
from stream.events.cells import Event
from stream.events.decisions import Assumptions
from stream.events.diagonals import largest_development
from stream.events.rounding import without_rounding
from stream.events.spelling import folded
from stream.grain import common_timeline, event_on, state_on

DEFAULT_YEARS = 10
# A longer gap between two origins is a mistyped year.
GAP_YEARS = 50


def validate(state: State, event: Event) -> tuple[State, InputCells]:
    """The state with the timeline and horizon that the event needs, and the event's cells on that timeline.

    If either differs from one that the state had, its ledger must be fitted again.
    """
    with naming(event):
        _check_portfolio(state, event)
        state = _with_timeline(state, event)
        event = event_on(state.timeline, event, state.ledger)
        incoming = without_rounding(state.ledger, _input_cells(event))
        _check_size(state, incoming)
        if not state.settings.capabilities.any_order:
            _check_order(state, incoming)
    return _lengthened(state, event, incoming), incoming


def with_assumptions(state: State, event: Assumptions) -> State:
    """The state with the settings and horizon that follow from the event. Its fit is still the old one."""
    with naming(event):
        _check_portfolio(state, event)
        for item in event.judgement.items:
            if item.portfolio is not None and folded(item.portfolio) != folded(state.portfolio):
                raise InputError(f"a judgement names the portfolio {item.portfolio!r}. Give it to that one.")
        kinds: dict[str, Any] = {
            kind: tuple(structs.replace(item, portfolio=None) for item in items)
            for kind, items in structs.asdict(event.judgement).items()
        }
        chosen: dict[str, Any] = structs.asdict(state.settings) | {
            "judgement": state.settings.judgement + Judgement(**kinds)
        }
        if event.rates is not None:
            chosen["discount"] = event.rates
        if event.horizon is not None:
            chosen["horizon"] = None if event.horizon == "auto" else event.horizon
        state = replace(state, settings=Settings(**chosen))
        if state.ledger:
            if event.horizon is not None:
                state = replace(state, horizon=state.settings.horizon or furthest_development(state))
            _check_judgement(state, state.timeline)
            _check_size(state, InputCells({}, {}, {}))
    return state


def furthest_development(state: State) -> int:
    rows = [row for rows in state.ledger.values() for row in rows.values()]
    paid = [row.entries[-1].development for row in rows if row.entries]
    return max(paid + [row.case_entries[-1].development for row in rows if row.case_entries])


@contextmanager
def naming(event: Attributed) -> Iterator[None]:
    """Say which event a refusal is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"portfolio {event.portfolio!r}, event {event.id!r}: {error}") from None


def _check_portfolio(state: State, event: Attributed) -> None:
    if event.portfolio != state.portfolio and folded(event.portfolio) != folded(state.portfolio):
        raise InputError(f"it was given to the portfolio {state.portfolio!r}. Give it to its own.")


def _with_timeline(state: State, event: Event) -> State:
    timeline = event.timeline
    if state.ledger:
        if (common := common_timeline(state.timeline, timeline)) is None:
            raise InputError(
                f"it has {timeline}, but the portfolio has {state.timeline}. Send it in that form."
            )
        return state_on(common, state)
    _check_judgement(state, timeline)
    default = max(event.reach or DEFAULT_YEARS * timeline.periods_per_year, largest_development([event]))
    return replace(state, timeline=timeline, horizon=state.settings.horizon or default)


def _check_judgement(state: State, timeline: Timeline) -> None:
    for each in state.settings.judgement.by_origin:
        if (
            each.portfolio in (None, state.portfolio)
            and parse_period(each.origin).months != timeline.origin_months
        ):
            raise InputError(
                f"a judgement names origin {each.origin}, but it has {timeline}. Spell them alike."
            )


def _lengthened(state: State, event: Event, incoming: InputCells) -> State:
    """A horizon that nobody chose follows the data, for as long as the state stays within its limits."""
    if state.settings.horizon is None:
        longer = replace(state, horizon=max(event.reach or 0, largest_development([event])))
        if longer.horizon > state.horizon:
            with suppress(InputError):
                _check_size(longer, incoming)
                return longer
    return state


def _input_cells(event: Event) -> InputCells:
    amounts: dict[Place, dict[int, Entry]] = defaultdict(dict)
    case_amounts: dict[Place, dict[int, CaseEntry]] = defaultdict(dict)
    exposures: dict[Place, float] = {}
    numbers = {origin: parse_period(origin).number for origin in {cell.origin for cell in event.cells}}
    for cell in event.cells:
        place, where = (cell.line, numbers[cell.origin]), f"line {cell.line!r}, origin {cell.origin}"
        if cell.exposure is not None and exposures.setdefault(place, float(cell.exposure)) != cell.exposure:
            raise InputError(
                f"{where} has two exposures ({exposures[place]:,} and {cell.exposure:,}). Keep one."
            )
        if cell.amount is not None:
            given = Entry(cell.development, float(cell.amount) + 0.0, cell.cumulative is not None)
            if (first := amounts[place].setdefault(cell.development, given)) != given:
                raise InputError(
                    f"{where} has development {cell.development} twice "
                    f"({first.amount:,} and {given.amount:,}). Keep one."
                )
        if cell.case_amount is not None:
            case = CaseEntry(cell.development, float(cell.case_amount) + 0.0, cell.incurred is not None)
            if (earlier := case_amounts[place].setdefault(cell.development, case)) != case:
                raise InputError(
                    f"{where} has two incurred amounts or case reserves at development {cell.development} "
                    f"({earlier.amount:,} and {case.amount:,}). Keep one."
                )
    return InputCells(dict(amounts), exposures, dict(case_amounts))


def _check_size(state: State, incoming: InputCells) -> None:
    timeline, settings = state.timeline, state.settings
    places = {*incoming.amounts, *incoming.exposures, *incoming.case_amounts}
    lines = len({*state.ledger, *(line for line, _ in places)})
    if lines > limits.LINES:
        raise InputError(f"it makes {lines:,} lines, and {limits.LINES} is the most. Split the portfolio.")
    origins = sorted({origin for _, origin in places}.union(*state.ledger.values()))
    for earlier, later in pairwise(origins):
        if later - earlier > GAP_YEARS * timeline.origins_per_year:
            labels = f"{timeline.origin_label(earlier)} and {timeline.origin_label(later)}"
            raise InputError(
                f"origins {labels} are over {GAP_YEARS} years apart, with none between. Correct one."
            )
    span = origins[-1] - origins[0] + 1
    if span > limits.ORIGINS:
        raise InputError(
            f"it makes {span:,} origins, and {limits.ORIGINS:,} is the most. Use a longer grain."
        )
    if filter_of(state).workload(lines, span) > 1:
        raise InputError(
            f"{lines:,} lines of {span:,} origins to development {state.horizon:,} are too much for the "
            f"{settings.filter} filter with {settings.particle_count:,} particles, since it takes all lines at once. "
            "Use fewer particles or lines, or the marginal filter."
        )
    if (needed := bytes_needed(state, lines, span, settings.particle_count)) > limits.STATE_BYTES:
        raise InputError(
            f"it would need about {needed / 2**30:,.0f} GB of memory, "
            f"and {limits.STATE_BYTES // 2**30} GB is the most. "
            "Use fewer particles or scenarios, a shorter horizon, or fewer lines in one portfolio."
        )


def _check_order(state: State, incoming: InputCells) -> None:
    """For a filter that takes each line's new cells origin by origin, and cannot go back."""
    new = [
        (line, origin, development)
        for (line, origin), cells in incoming.amounts.items()
        for development in cells.keys()
        - {entry.development for entry in state.ledger.get(line, {}).get(origin, Row()).entries}
    ]
    cure = "Send whole rows, oldest first (`replay --by row`), or use the marginal filter, which takes any order."
    if len({each[1] for each in new}) > 1 and len({state.timeline.calendar(*each[1:]) for each in new}) == 1:
        raise InputError(
            f"its new cells are a diagonal, and the {state.settings.filter} filter cannot take one. {cure}"
        )
    latest = {
        line: max((origin for origin, row in rows.items() if row.entries), default=-1)
        for line, rows in state.ledger.items()
    }
    for line, origin, _ in sorted(new):
        if origin < latest.get(line, origin):
            label = state.timeline.origin_label
            raise InputError(
                f"it adds to origin {label(origin)} of line {line!r} after origin {label(latest[line])}, as a "
                f"diagonal does, and the {state.settings.filter} filter cannot go back. {cure}"
            )
