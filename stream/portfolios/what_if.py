"""What-if: the results that events would give. Nothing is stored."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

from msgspec.structs import replace

from filters.errors import InputError
from filters.results import Result
from filters.smc.state import State
from stream.events.cells import Event
from stream.events.decisions import Assumptions, Withdrawal
from stream.events.messages import Message
from stream.events.payments import Payments
from stream.guards import Implausible
from stream.portfolios.cache import Portfolios
from stream.portfolios.feed import Logged, with_horizon
from stream.portfolios.intake import intake
from stream.portfolios.settings_policy import SettingsPolicy
from stream.update import update, withdrawn


@dataclass
class _Draft:
    state: State
    published: Result | None
    pending: list[Logged] = field(default_factory=list)


def what_if(
    portfolios: Portfolios,
    messages: Iterable[Message],
    adjusted: Callable[[State], State] = lambda state: state,
) -> Iterator[Result]:
    """Each event builds on the earlier ones of its portfolio. Ids are not checked against the store's."""
    drafts: dict[str, _Draft] = {}
    for message in messages:
        if isinstance(message, Payments):
            raise InputError(
                f"event {message.id!r} holds payments, which wait for their period to close. "
                "Give a what-if as cells."
            )
        if not isinstance(message, Event | Assumptions | Withdrawal):
            raise InputError(
                f"event {message.id!r} changes no figure. Give cells, judgement or a withdrawal."
            )
        name = portfolios.spelling_of(message.portfolio)
        with portfolios.using(name) as portfolio:
            portfolio.refresh()
            if name not in drafts:
                drafts[name] = _Draft(adjusted(portfolio.state()), portfolio.published())
            draft, threads = drafts[name], portfolios.policy.threads
            if isinstance(message, Withdrawal):
                remaining, note, _ = portfolio.without(message, draft.pending)
                draft.pending.append((message, note))
        if isinstance(message, Withdrawal):
            draft.state, result = withdrawn(
                draft.state, adjusted(remaining), message.id, threads, draft.published
            )
        else:
            result = _tried(draft, message, portfolios.policy)
        draft.published = None
        yield result


def _tried(draft: _Draft, message: Event | Assumptions, policy: SettingsPolicy) -> Result:
    """A stress test may well look like a mistake, so a guard only warns."""
    try:
        taken = intake(draft.state, None, message, policy)
    except Implausible as error:
        assert isinstance(message, Event)
        warnings = (f"The store would refuse this: {error}", *message.warnings)
        return _tried(draft, replace(message, confirm=True, warnings=warnings), policy)
    assert taken.event is not None
    draft.pending.append((message, taken.note))
    draft.state, result = update(
        with_horizon(draft.state, taken.note), taken.event, policy.threads, draft.published
    )
    return result
