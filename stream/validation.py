"""Check an event against its portfolio, and put it in the model's terms. Nothing large is allocated here."""

from collections import defaultdict
from dataclasses import replace
from itertools import pairwise

from filters import limits
from filters.errors import InputError
from filters.fit import filter_of
from filters.smc.memory import bytes_needed
from filters.smc.state import State
from filters.triangle.changes import InputCells, Place
from filters.triangle.ledger import CaseEntry, Entry, Row
from filters.triangle.periods import parse_period
from stream.events.cells import Event
from stream.events.diagonals import largest_development

DEFAULT_YEARS = 10
# A longer gap between two origins is a mistyped year.
GAP_YEARS = 50


def validate(state: State, event: Event) -> tuple[State, InputCells]:
    """The state, with its timeline and horizon if this is its first event, and the event's cells."""
    try:
        if event.portfolio != state.portfolio:
            raise InputError(f"it was given to the portfolio {state.portfolio!r}. Give it to its own.")
        state = _with_timeline(state, event)
        incoming = _input_cells(event)
        _check_size(state, incoming)
        if not state.settings.capabilities.any_order:
            _check_order(state, incoming)
    except InputError as error:
        raise InputError(f"portfolio {event.portfolio!r}, event {event.id!r}: {error}") from None
    return state, incoming


def _with_timeline(state: State, event: Event) -> State:
    timeline = event.timeline
    if state.sequence:
        if timeline != state.timeline:
            raise InputError(
                f"it has {timeline}, but the portfolio has {state.timeline}. Send it in that form."
            )
        return state
    judgement = state.settings.judgement
    for each in judgement.by_origin:
        if (
            each.portfolio in (None, state.portfolio)
            and parse_period(each.origin).months != timeline.origin_months
        ):
            raise InputError(
                f"a judgement names origin {each.origin}, but it has {timeline}. Spell them alike."
            )
    default = max(DEFAULT_YEARS * timeline.periods_per_year, largest_development([event]))
    return replace(state, timeline=timeline, horizon=state.settings.horizon or default)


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
