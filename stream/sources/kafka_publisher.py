"""Publish to Kafka, again and again until the broker has each message in the largest form that it takes."""

import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from urllib.parse import quote

import msgspec
from confluent_kafka import KafkaError, KafkaException, Producer
from msgspec import Raw

from stream.logs import log
from stream.sources.kafka_settings import KafkaSettings

RESEND_SECONDS = 1.0
TOO_LARGE = (KafkaError.MSG_SIZE_TOO_LARGE, KafkaError.RECORD_LIST_TOO_LARGE)
ABRIDGED_KEYS = ("portfolio", "sequence", "event", "valuation", "filter", "horizon", "total")

Headers = dict[str, str | bytes | None]


@dataclass(frozen=True)
class Letter:
    topic: str
    key: bytes | None
    value: bytes | None
    headers: Headers = field(default_factory=dict)


@dataclass
class _Errand:
    letter: Letter
    smaller: Iterator[Letter]
    done: Callable[[], None]
    alone: bool = False


def abridged(result: bytes) -> bytes:
    """A result's total, with the route on which the daemon serves all of it."""
    whole = msgspec.json.decode(result, type=dict[str, Raw])
    portfolio, sequence = (msgspec.json.decode(whole[key]) for key in ("portfolio", "sequence"))
    route = f"/portfolios/{quote(portfolio, safe='')}/history?after={sequence - 1}&limit=1"
    return msgspec.json.encode({key: whole[key] for key in ABRIDGED_KEYS} | {"full_result": route})


class Publisher:
    """For one thread. `fault` is why the last answer from the broker was a failure, if it was."""

    def __init__(self, producer: Producer, settings: KafkaSettings) -> None:
        self._producer = producer
        self._settings = settings
        self._outbox: deque[_Errand] = deque()
        self._returned: list[_Errand] = []
        self._in_flight = 0
        self._one_is_alone = False
        self._send_at = 0.0
        self._faults: dict[str, str] = {}

    @property
    def fault(self) -> str | None:
        return next(iter(self._faults.values()), None)

    def send(self, forms: Iterator[Letter], done: Callable[[], None]) -> None:
        """`forms` are of one message, from the largest. `done` is called when the broker has one of them."""
        self._outbox.append(_Errand(next(forms), forms, done))

    def advance(self) -> None:
        """Take the broker's answers, and hand the client what is due."""
        self._producer.poll(0)
        while not self._one_is_alone and time.monotonic() >= self._send_at:
            self._outbox.extendleft(reversed(self._returned))
            self._returned.clear()
            if not self._outbox or (self._outbox[0].alone and self._in_flight):
                return
            errand = self._outbox.popleft()
            letter, on_delivery = errand.letter, partial(self._on_delivery, errand)
            try:
                self._producer.produce(
                    letter.topic, letter.value, letter.key, headers=letter.headers, on_delivery=on_delivery
                )
            except BufferError:
                self._outbox.appendleft(errand)
                return
            except KafkaException as error:
                self._on_failure(errand, error.args[0], judged_alone=True)
            else:
                self._in_flight += 1
                self._one_is_alone = errand.alone

    def flush(self, seconds: float) -> None:
        self._producer.flush(seconds)

    def _on_delivery(self, errand: _Errand, error: KafkaError | None, _: object) -> None:
        self._in_flight -= 1
        self._one_is_alone = False
        if error is None:
            self._faults.pop(errand.letter.topic, None)
            errand.done()
        else:
            self._on_failure(errand, error, errand.alone)

    def _on_failure(self, errand: _Errand, error: KafkaError, judged_alone: bool) -> None:
        """A broker refuses a whole batch as too large, so a message is too large only if refused alone."""
        self._returned.append(errand)
        topic = errand.letter.topic
        if error.code() in TOO_LARGE and not judged_alone:
            errand.alone = True
        elif error.code() in TOO_LARGE and (smaller := next(errand.smaller, None)) is not None:
            log.warning(
                "too large to publish; sending less", topic=topic, bytes=len(errand.letter.value or b"")
            )
            self._faults.pop(topic, None)
            errand.letter, errand.alone = smaller, False
        else:
            reason = self._settings.redact(error.str())
            log.error("not published; trying again", topic=topic, reason=reason)
            self._faults[topic] = f"{topic} takes no messages: {reason}"
            self._send_at = time.monotonic() + RESEND_SECONDS
