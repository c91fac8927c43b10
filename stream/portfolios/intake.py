"""Check a new message against its portfolio and work out what follows from it, without a fit."""

from dataclasses import replace
from typing import NamedTuple

from msgspec import structs

from filters.errors import InputError
from filters.fit import changes_in
from filters.smc.state import State
from stream.events.aggregation import Aggregator
from stream.events.cells import Event
from stream.events.decisions import Assumptions
from stream.events.diagonals import largest_development
from stream.events.payments import Payments
from stream.events.spelling import known_spellings, lines_in, respelt
from stream.guards import Implausible, mistake_in, mistake_in_payments
from stream.portfolios.commit_fields import Note
from stream.portfolios.feed import with_cells, with_horizon
from stream.portfolios.settings_policy import SettingsPolicy
from stream.validation import furthest_development, naming, validate, with_assumptions


class Intake(NamedTuple):
    """`event` is for `update`, if there is any. `unfitted` is the next state in all but its fit."""

    event: Event | Assumptions | None
    note: Note
    aggregator: Aggregator | None
    unfitted: State
    has_changes: bool = True
    has_new_payments: bool = True


def intake(
    state: State,
    aggregator: Aggregator | None,
    message: Event | Payments | Assumptions,
    policy: SettingsPolicy,
    horizon_is_from_a_file: bool = False,
) -> Intake:
    """Raises `Implausible` for a plain mistake, and `InputError` for what is not valid."""
    paying = {key.line for key in aggregator.sums} if aggregator else set()
    note = Note(lines=known_spellings(lines_in(message), state.ledger.keys() | paying))
    message = respelt(message, note.lines)
    if isinstance(message, Assumptions):
        if not state.ledger:
            with naming(message):
                raise InputError(
                    "the portfolio has no reserve to judge. Check its name, or send its cells first."
                )
        return Intake(message, note, aggregator, with_assumptions(state, message))
    if isinstance(message, Payments):
        assert aggregator is not None
        return _of_payments(state, aggregator, message, note, policy)
    note = _with_choice_of_horizon(note, state, message, policy, horizon_is_from_a_file)
    basis, incoming = validate(with_horizon(state, note), message)
    changes = changes_in(basis, incoming)
    if not message.confirm and (cause := mistake_in(basis, changes)):
        raise Implausible.of(state.portfolio, message.id, cause)
    # Until it has payments, a portfolio's periods may still change, and its aggregator is made when they come.
    aggregator = with_cells(aggregator, message) if aggregator is not None and aggregator.sums else None
    unfitted = replace(basis, ledger=changes.ledger)
    return Intake(message, note, aggregator, unfitted, bool(changes), bool(changes.new))


def _of_payments(
    state: State, earlier: Aggregator, message: Payments, note: Note, policy: SettingsPolicy
) -> Intake:
    """Payments are guarded as they come, so that the close of their period is never refused for them."""
    aggregator = earlier.with_payments(message)
    closing = aggregator.release(message, aggregator.closed_by(message, policy.lateness_days))
    if not message.confirm and aggregator.timeline is not None:
        latest = max([*(key.calendar for key in earlier.sums), *earlier.tabled.values()], default=None)
        if cause := mistake_in_payments(state, message, aggregator.timeline, latest):
            raise Implausible.of(state.portfolio, message.id, cause)
    note = structs.replace(
        note, closed=closing.closed, event=closing.event, lateness_days=policy.lateness_days
    )
    if closing.event is not None:
        note = _with_choice_of_horizon(note, state, closing.event, policy, False)
        basis, incoming = validate(with_horizon(state, note), closing.event)
        state = replace(basis, ledger=changes_in(basis, incoming).ledger)
    return Intake(closing.event, note, aggregator.after(closing), state)


def _with_choice_of_horizon(
    note: Note, state: State, event: Event, policy: SettingsPolicy, is_from_a_file: bool
) -> Note:
    """When longer data comes, a horizon that this writer was given holds, and one that a file set gives way."""
    if not state.ledger:
        return note
    is_longer = (
        max(event.reach or 0, largest_development([event])) > state.horizon
        or event.timeline != state.timeline
    )
    if "horizon" in policy.given:
        is_open = state.settings.horizon is None and policy.settings.horizon == state.horizon
        return structs.replace(note, horizon=state.horizon) if is_open and is_longer else note
    is_set = is_from_a_file and state.settings.horizon is not None
    if is_set and is_longer and state.horizon == furthest_development(state):
        return structs.replace(note, horizon="auto")
    return note
