"""Check an event against its portfolio, and put it in the model's terms. Nothing large is allocated here."""

from collections import defaultdict
from dataclasses import replace
from itertools import pairwise

from filters import limits
from filters.errors import InputError
from filters.paper import checks as paper_limits
from filters.smc import marginal
from filters.smc.state import State
from filters.triangle.changes import Arrival, Given, Place
from filters.triangle.periods import parse_period
from stream.events.cells import Event
from stream.events.diagonals import largest_development

DEFAULT_YEARS = 10
# A longer gap between two origins is a mistyped year.
GAP_YEARS = 50


def admit(state: State, event: Event) -> tuple[State, Arrival]:
    """The state, with its timeline and horizon if this is its first event, and the event's cells."""
    try:
        if event.portfolio != state.portfolio:
            raise InputError(f"it was given to the portfolio {state.portfolio!r}. Give it to its own.")
        state = _with_timeline(state, event)
        arrival = _arrival(event)
        _check_size(state, arrival)
        if state.settings.filter == "liu-west":
            paper_limits.check_order(state, arrival)
    except InputError as error:
        raise InputError(f"portfolio {event.portfolio!r}, event {event.id!r}: {error}") from None
    return state, arrival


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


def _arrival(event: Event) -> Arrival:
    amounts: dict[Place, dict[int, Given]] = defaultdict(dict)
    exposures: dict[Place, float] = {}
    numbers = {origin: parse_period(origin).number for origin in {cell.origin for cell in event.cells}}
    for cell in event.cells:
        place, where = (cell.line, numbers[cell.origin]), f"line {cell.line!r}, origin {cell.origin}"
        if cell.exposure is not None and exposures.setdefault(place, float(cell.exposure)) != cell.exposure:
            raise InputError(
                f"{where} has two exposures ({exposures[place]:,} and {cell.exposure:,}). Keep one."
            )
        if cell.amount is not None:
            given = Given(float(cell.amount) + 0.0, cell.cumulative is not None)
            if (first := amounts[place].setdefault(cell.development, given)) != given:
                raise InputError(
                    f"{where} has development {cell.development} twice "
                    f"({first.amount:,} and {given.amount:,}). Keep one."
                )
    return Arrival(dict(amounts), exposures)


def _check_size(state: State, arrival: Arrival) -> None:
    timeline, settings = state.timeline, state.settings
    places = {*arrival.amounts, *arrival.exposures}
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
    if settings.filter != "marginal":
        paper_limits.check_size(state, lines, span)
        return
    open_origins = min(span, state.horizon // timeline.periods_per_origin + 1)
    factors = open_origins * (1 + 2 / timeline.origins_per_year) + min(state.horizon, 30) + 8
    particles = settings.particles or marginal.PARTICLES
    needed = 8 * (
        lines * (particles * factors * (factors + 3) / 2 + settings.scenarios)
        + settings.scenarios * (2 * open_origins + state.horizon)
        + particles * 8 * state.horizon
    )
    if needed > limits.STATE_BYTES:
        raise InputError(
            f"it would need about {needed / 2**30:,.0f} GB of memory, "
            f"and {limits.STATE_BYTES // 2**30} GB is the most. "
            "Use fewer particles or scenarios, a shorter horizon, or fewer lines in one portfolio."
        )
