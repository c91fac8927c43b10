"""The Kafka source and sink.

Delivery is at least once. A message's offset is committed only when its event is durable and the broker has
its result, or has the message as a dead letter. So after a crash at any point the message comes again, is
known as a repeat, and its stored result is published. A result can thus be published twice, never not at all.
"""

import logging
import re
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

from confluent_kafka import Consumer, KafkaError, KafkaException, Producer, TopicPartition
from confluent_kafka import Message as KafkaMessage

from filters.errors import InputError
from stream.daemon.backlog import Backlog, Taker, Ticket
from stream.events.messages import parse_message
from stream.logs import log
from stream.sources.kafka_health import Health
from stream.sources.kafka_publisher import Headers, Letter, Publisher, abridged
from stream.sources.kafka_settings import KafkaSettings

POLL_SECONDS = 0.02
COMMIT_SECONDS = 0.2
NUDGE_SECONDS = 5.0
FLUSH_SECONDS = 10.0
LEAVE_SECONDS = 15.0
QUIET_SECONDS = 30.0
READ_AHEAD = 2_000
NO_KERBEROS = (
    "The wheel of confluent-kafka has no Kerberos. Set sasl.mechanism to one that it has, such as "
    "SCRAM-SHA-512, or build it against a librdkafka with libsasl2."
)
TOMBSTONE = (
    "message: it has no value, which Kafka calls a tombstone. Nothing was deleted, since a store keeps "
    "every event. To take an event back, withdraw it."
)


@dataclass(eq=False)
class _Record:
    owner: "_Partition"
    partition: int
    offset: int
    key: bytes | None
    value: bytes | None
    ticket: "Ticket[_Record] | None" = None
    done: bool = False
    read_at: float = field(default_factory=time.monotonic)


@dataclass
class _Partition:
    """`records` runs from the oldest unfinished message to the newest that was read."""

    records: deque[_Record] = field(default_factory=deque)
    unfinished: int = 0
    read_to: int | None = None
    committed: int | None = None
    paused: bool = False
    fault: str | None = None  # Why the last fetch failed, until one succeeds.

    def note_fault(self, fault: str, offset: int | None) -> None:
        """The error of a fetch bears the offset that was asked for."""
        self.fault = fault
        if self.read_to is None and offset is not None and offset >= 0:
            self.read_to = offset

    def safe_offset(self) -> int | None:
        while self.records and self.records[0].done:
            self.records.popleft()
        return self.records[0].offset if self.records else self.read_to


class _ClientLog(logging.Logger):
    """Takes librdkafka's lines and errors, without secrets, and not twenty a second while a broker is down."""

    def __init__(self, settings: KafkaSettings) -> None:
        super().__init__("librdkafka")
        self._settings = settings
        self._said: set[str] = set()
        self._forget_at = 0.0

    def handle(self, record: logging.LogRecord) -> None:
        if "CONFWARN" not in (text := record.getMessage()):  # That one client ignores the other's settings.
            self.say(min(record.levelno, logging.ERROR), text)

    def say(self, level: int, text: str) -> None:
        if time.monotonic() >= self._forget_at:
            self._said, self._forget_at = set(), time.monotonic() + QUIET_SECONDS
        if (gist := re.sub(r"\(after .*", "", text)) not in self._said:
            self._said.add(gist)
            log.log(level, "kafka client", reason=self._settings.redact(text))


class Kafka:
    name = "kafka"

    def __init__(self, daemon: Taker, settings: KafkaSettings) -> None:
        self._daemon = daemon
        self._settings = settings
        self._backlog = Backlog[_Record](daemon, self.name)
        self._partitions: dict[int, _Partition] = {}
        self._health = Health(settings, daemon.metrics.source_up.labels(self.name))
        self._oldest_read_at: float | None = None
        self._nudge_at = 0.0
        self._client_log = _ClientLog(settings)
        shared = {"logger": self._client_log, "error_cb": self._on_error}
        callbacks = {"on_commit": self._on_commit, "stats_cb": self._on_statistics}
        try:
            self._publisher = Publisher(Producer({**settings.of("producer"), **shared}), settings)
            self._consumer = Consumer({**settings.of("consumer"), **shared, **callbacks})
        except KafkaException as error:
            reason = settings.redact(error.args[0].str())
            cure = NO_KERBEROS if "GSSAPI" in reason else "Correct that setting."
            raise InputError(f"Kafka client settings: {reason.rstrip('.')}. {cure}") from None
        daemon.metrics.lag_seconds.labels(self.name).set_function(self._age)

    def run(self) -> None:
        topic = self._settings.topic
        log.info("reading from kafka", topic=topic, group=self._settings.group)
        self._consumer.subscribe(
            [topic], on_assign=self._on_assign, on_revoke=self._on_revoke, on_lost=self._on_lost
        )
        try:
            next_commit = 0.0
            while not self._daemon.stopping.is_set():
                # One at a time: a batch could span a rebalance, and hold messages that are no longer ours.
                if (message := self._consumer.poll(POLL_SECONDS)) is not None:
                    self._read(message)
                self._publish()
                self._regulate()
                self._nudge()
                if time.monotonic() >= next_commit:
                    self._commit(list(self._partitions), wait=False)
                    self._measure_lag()
                    next_commit = time.monotonic() + COMMIT_SECONDS
            self._backlog.wait_until_still()
        finally:
            self._leave()

    def _leave(self) -> None:
        """Closing revokes the partitions, which commits what is finished. It hangs while no broker answers."""
        closing = threading.Thread(target=self._consumer.close, name="kafka-close", daemon=True)
        closing.start()
        closing.join(LEAVE_SECONDS)
        if closing.is_alive():
            log.warning("kafka does not answer; its last messages will come again as repeats")

    def _read(self, message: KafkaMessage) -> None:
        error, number, offset = message.error(), message.partition(), message.offset()
        if error is not None and error.code() != KafkaError._PARTITION_EOF:
            self._on_error(error)
            if number in self._partitions:
                self._partitions[number].note_fault(error.str(), offset)
            return
        if number not in self._partitions or offset is None:
            return
        self._partitions[number].fault = None
        if error is not None:
            return
        partition = self._partitions[number]
        record = _Record(partition, number, offset, message.key(), message.value())
        partition.records.append(record)
        partition.unfinished += 1
        partition.read_to = offset + 1
        try:
            if record.value is None:
                raise InputError(TOMBSTONE)
            event = parse_message(record.value, "message")
        except InputError as refusal:
            self._daemon.refuse(self.name, str(refusal), partition=number, offset=offset)
            self._bury(record, str(refusal))
        else:
            record.ticket = Ticket(event, record)
            self._backlog.add(record.ticket)

    def _bury(self, record: _Record, reason: str) -> None:
        self._publisher.send(self._dead_letters(record, reason), partial(self._finish, record))

    def _dead_letters(self, record: _Record, reason: str) -> Iterator[Letter]:
        """The message itself or, if that is too large, only its place in the events topic."""
        topic = self._settings.dead_letters
        yield Letter(topic, record.key, record.value, self._headers(record, reason))
        yield Letter(topic, None, None, self._headers(record, f"Too large for the topic {topic}. {reason}"))

    def _result_letters(self, record: _Record, portfolio: str, result: bytes) -> Iterator[Letter]:
        topic = self._settings.results
        yield Letter(topic, portfolio.encode(), result)
        yield Letter(topic, portfolio.encode(), abridged(result), {"abridged": "true"})
        reason = f"Too large for the topic {topic}. The event was taken, and its result is in the store."
        yield Letter(self._settings.dead_letters, None, None, self._headers(record, reason))

    def _headers(self, record: _Record, reason: str) -> Headers:
        return {
            "reason": reason[:2000].encode(errors="backslashreplace"),
            "topic": self._settings.topic,
            "partition": str(record.partition),
            "offset": str(record.offset),
        }

    def _publish(self) -> None:
        for ticket in self._backlog.collect():
            outcome, record = ticket.outcome, ticket.origin
            if ticket.withdrawn:
                continue
            if outcome is None:
                self._bury(record, ticket.reason or "")
            elif outcome.result is None:
                self._finish(record)
            else:
                letters = self._result_letters(record, outcome.portfolio, outcome.result)
                self._publisher.send(letters, partial(self._finish, record))
        self._publisher.advance()

    def _finish(self, record: _Record) -> None:
        record.done, record.key, record.value, record.ticket = True, None, None, None
        record.owner.unfinished -= 1

    def _regulate(self) -> None:
        """Pause a partition that is far ahead of its events. Polling goes on, so the group keeps us."""
        for number, partition in self._partitions.items():
            full = partition.unfinished >= (READ_AHEAD // 2 if partition.paused else READ_AHEAD)
            if full != partition.paused:
                change = self._consumer.pause if full else self._consumer.resume
                change([TopicPartition(self._settings.topic, number)])
                partition.paused = full

    def _commit(self, numbers: list[int], *, wait: bool) -> None:
        offsets = []
        for number in numbers:
            partition = self._partitions[number]
            offset = partition.safe_offset()
            if offset is not None and (wait or offset != partition.committed):
                offsets.append(TopicPartition(self._settings.topic, number, offset))
                partition.committed = offset
        try:
            if offsets and wait:
                self._consumer.commit(offsets=offsets, asynchronous=False)
            elif offsets:
                self._consumer.commit(offsets=offsets, asynchronous=True)
        except KafkaException as error:
            self._on_commit(error.args[0], offsets)

    def _on_commit(self, error: KafkaError | None, offsets: list[TopicPartition]) -> None:
        """A commit that fails costs only repeats. The next one makes up for it."""
        for each in offsets:
            if (cause := error or each.error) is not None and each.partition in self._partitions:
                self._partitions[each.partition].committed = None
                log.warning("offset not committed", partition=each.partition, reason=cause.str())

    def _measure_lag(self) -> None:
        lag = 0
        for number, partition in self._partitions.items():
            _, high = self._consumer.get_watermark_offsets(
                TopicPartition(self._settings.topic, number), cached=True
            )
            unread = 0 if partition.read_to is None else max(0, high - partition.read_to)
            lag += partition.unfinished + unread
        self._daemon.metrics.lag.labels(self.name).set(lag)
        waiting = (each.records[0].read_at for each in self._partitions.values() if each.records)
        self._oldest_read_at = min(waiting, default=None)

    def _age(self) -> float:
        """A message is unfinished until its result is published, which is longer than the backlog knows."""
        read_at = self._oldest_read_at
        return 0.0 if read_at is None else time.monotonic() - read_at

    def _on_statistics(self, statistics: str) -> None:
        faults = (each.fault for each in self._partitions.values() if each.fault)
        self._health.judge(statistics, self._publisher.fault or next(faults, None))

    def _nudge(self) -> None:
        """An empty fetch is silent. After a seek it reports the partition's end, which shows that it works."""
        if time.monotonic() >= self._nudge_at:
            self._nudge_at = time.monotonic() + NUDGE_SECONDS
            for number, partition in self._partitions.items():
                if partition.fault and not partition.paused and partition.read_to is not None:
                    with suppress(KafkaException):  # It is not fetching just now.
                        self._consumer.seek(TopicPartition(self._settings.topic, number, partition.read_to))

    def _on_assign(self, _: Consumer, partitions: list[TopicPartition]) -> None:
        self._partitions |= {each.partition: _Partition() for each in partitions}
        log.info("partitions assigned", partitions=[each.partition for each in partitions])

    def _on_revoke(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        """Commit what is finished. The next owner starts at the rest, and fencing covers an event in hand."""
        self._publish()
        self._publisher.flush(FLUSH_SECONDS)
        self._commit([each.partition for each in partitions if each.partition in self._partitions], wait=True)
        self._on_lost(consumer, partitions)

    def _on_lost(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        for each in partitions:
            partition = self._partitions.pop(each.partition, _Partition())
            for record in partition.records:
                if record.ticket is not None:
                    record.ticket.withdrawn = True
            if partition.paused:
                consumer.resume([each])  # A pause would outlast the assignment.
        log.info("partitions given up", partitions=[each.partition for each in partitions])

    def _on_error(self, error: KafkaError) -> None:
        if error.fatal():
            raise OSError(f"The Kafka client failed: {self._settings.redact(error.str())}")
        self._client_log.say(logging.WARNING, error.str())
