"""The update itself, for a caller who keeps the state."""

import stream.update
from evoreserve.output.results import Result, public
from filters.smc.state import State
from stream.events.cells import Event
from stream.events.spelling import known_spellings, lines_in, respelt


def update(state: State, event: Event, threads: int | None = None) -> tuple[State, Result]:
    """Pure: the arguments are not changed, and the same ones give the same bytes on any number of threads.

    A known cell is ignored, a new one absorbed, and a changed one restated. Raises `InputError`.
    """
    event = respelt(event, known_spellings(lines_in(event), state.ledger))
    state, record = stream.update.update(state, event, threads)
    return state, public(record)
