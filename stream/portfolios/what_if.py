"""What-if: the results that events would give. Nothing is stored."""

from collections.abc import Callable, Iterable, Iterator

from filters.errors import InputError
from filters.results import Result
from filters.smc.state import State
from stream.events.messages import Message
from stream.events.payments import Payments
from stream.portfolios.cache import Portfolios
from stream.update import update


def what_if(
    portfolios: Portfolios,
    messages: Iterable[Message],
    adjusted: Callable[[State], State] = lambda state: state,
) -> Iterator[Result]:
    """Each event builds on the earlier ones of its portfolio. Ids are not checked against the store's."""
    states: dict[str, State] = {}
    for message in messages:
        if isinstance(message, Payments):
            raise InputError(
                f"event {message.id!r} holds payments, which wait for their period to close. "
                "Give a what-if as cells."
            )
        name = message.portfolio
        if name not in states:
            with portfolios.using(name) as portfolio:
                portfolio.refresh()
                states[name] = adjusted(portfolio.state())
        states[name], result = update(states[name], message, portfolios.policy.threads)
        yield result
