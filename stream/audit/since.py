"""The movement from a signed close to a later result."""

from collections.abc import Iterable
from dataclasses import replace

from filters.fit import refitted
from filters.monitoring.movement import Position, corrected_ledger, movement
from filters.results import Movement, Result
from filters.smc.state import State
from state_store.commit import Commit
from stream.grain import common_timeline, state_on
from stream.portfolios.commit_fields import result_of
from stream.portfolios.feed import Feed, logged
from stream.portfolios.log_summary import LogSummary
from stream.update import under, valued


def position_at(commits: Iterable[Commit], sequence: int, threads: int | None) -> Position:
    """The state behind an earlier result, fitted again from the log, with that result as it was published."""
    summary, earlier = LogSummary(), []
    for commit in commits:
        summary.add(commit)
        earlier.append(commit)
        if commit.sequence == sequence:
            break
    assert summary.settings is not None
    state = Feed(logged(earlier), summary.withdrawn()).state(commit.portfolio, summary.settings, threads)
    return Position(valued(replace(state, sequence=sequence), threads), result_of(commit))


def movement_since(signed: Position, state: State, latest: Result, threads: int | None) -> Movement:
    """Only the two ends count, so a mistake that came and was put right in between leaves no trace.

    The signed cells are corrected first, then the new cells are added, and last the assumptions are changed.
    A horizon that has followed the data moves before all of these, as it does in `update`.
    """
    closing, timeline = Position(state, latest), common_timeline(signed.state.timeline, state.timeline)
    if timeline is None:  # Every signed cell was withdrawn, and others came in another form.
        return movement(signed, closing, corrected=state)

    def refit(each: State) -> State:
        return valued(refitted(each, threads).state, threads)

    rebased = signed.state if timeline == signed.state.timeline else refit(state_on(timeline, signed.state))
    now = state if timeline == state.timeline else refit(state_on(timeline, state))
    if now.settings.horizon is None:
        rebased = under(rebased, rebased.settings, now.horizon, threads)
    ledger = corrected_ledger(rebased.ledger, now.ledger)
    corrected = None if ledger == rebased.ledger else refit(replace(rebased, ledger=ledger))
    developed = under(now, rebased.settings, rebased.horizon, threads)
    return movement(signed, closing, rebased=rebased, corrected=corrected, developed=developed)
