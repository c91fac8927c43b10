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
from dataclasses import dataclass, field
from functools import partial

from confluent_kafka import Consumer, KafkaError, KafkaException, Producer, TopicPartition
from confluent_kafka import Message as KafkaMessage

from filters.errors import InputError
from stream.daemon.backlog import Backlog, Taker, Ticket
from stream.events.messages import parse_message
from stream.logs import log
from stream.sources.kafka_settings import KafkaSettings

POLL_SECONDS = 0.02
COMMIT_SECONDS = 0.2
RESEND_SECONDS = 1.0
FLUSH_SECONDS = 10.0
LEAVE_SECONDS = 15.0
QUIET_SECONDS = 30.0
READ_AHEAD = 2_000


@dataclass(eq=False)
class _Record:
    owner: "_Partition"
    partition: int
    offset: int
    key: bytes | None
    value: bytes | None
    ticket: "Ticket[_Record] | None" = None
    done: bool = False


@dataclass
class _Partition:
    """`records` runs from the oldest unfinished message to the newest that was read."""

    records: deque[_Record] = field(default_factory=deque)
    unfinished: int = 0
    read_to: int | None = None
    committed: int | None = None
    paused: bool = False

    def safe_offset(self) -> int | None:
        while self.records and self.records[0].done:
            self.records.popleft()
        return self.records[0].offset if self.records else self.read_to


@dataclass
class _Letter:
    record: _Record
    topic: str
    key: bytes | None
    value: bytes | None
    reason: str | None = None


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
        self._outbox: deque[_Letter] = deque()
        self._failed: list[_Letter] = []
        self._send_at = 0.0
        self._client_log = _ClientLog(settings)
        shared = {"logger": self._client_log, "error_cb": self._on_error}
        try:
            self._producer = Producer({**settings.of("producer"), **shared})
            self._consumer = Consumer({**settings.of("consumer"), **shared, "on_commit": self._on_commit})
        except KafkaException as error:
            reason = settings.redact(error.args[0].str())
            raise InputError(f"Kafka client settings: {reason}. Correct that setting.") from None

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
        if error is not None:
            self._on_error(error)
        if error is not None or number not in self._partitions or offset is None:
            return
        partition = self._partitions[number]
        record = _Record(partition, number, offset, message.key(), message.value())
        partition.records.append(record)
        partition.unfinished += 1
        partition.read_to = offset + 1
        try:
            event = parse_message(record.value or b"", "message")
        except InputError as refusal:
            self._daemon.refuse(self.name, str(refusal), partition=number, offset=offset)
            self._bury(record, str(refusal))
        else:
            record.ticket = Ticket(event, record)
            self._backlog.add(record.ticket)

    def _bury(self, record: _Record, reason: str) -> None:
        self._outbox.append(_Letter(record, self._settings.dead_letters, record.key, record.value, reason))

    def _headers(self, letter: _Letter) -> dict[str, str | bytes | None]:
        if letter.reason is None:
            return {}
        return {
            "reason": letter.reason[:2000].encode(errors="backslashreplace"),
            "topic": self._settings.topic,
            "partition": str(letter.record.partition),
            "offset": str(letter.record.offset),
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
                key = outcome.portfolio.encode()
                self._outbox.append(_Letter(record, self._settings.results, key, outcome.result))
        self._producer.poll(0)
        self._outbox.extendleft(reversed(self._failed))
        self._failed.clear()
        while self._outbox and time.monotonic() >= self._send_at:
            letter = self._outbox.popleft()
            try:
                self._producer.produce(
                    letter.topic,
                    letter.value,
                    letter.key,
                    headers=self._headers(letter),
                    on_delivery=partial(self._on_delivery, letter),
                )
            except BufferError:
                self._outbox.appendleft(letter)
                return
            except KafkaException as error:
                self._on_delivery(letter, error.args[0], None)

    def _on_delivery(self, letter: _Letter, error: KafkaError | None, _: KafkaMessage | None) -> None:
        if error is None:
            self._finish(letter.record)
            return
        if error.code() == KafkaError.MSG_SIZE_TOO_LARGE and (letter.key or letter.value):
            # Sending it again cannot help. The store, or the events topic at this offset, still has it.
            cause = letter.reason or "The event was taken, and its result is in the store."
            log.error("too large to publish", topic=letter.topic, offset=letter.record.offset)
            letter.record.key, letter.record.value = None, None
            self._bury(letter.record, f"Too large for the topic {letter.topic}. {cause}")
            return
        log.error(
            "not published; trying again", topic=letter.topic, reason=self._settings.redact(error.str())
        )
        self._failed.append(letter)
        self._send_at = time.monotonic() + RESEND_SECONDS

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

    def _on_assign(self, _: Consumer, partitions: list[TopicPartition]) -> None:
        self._partitions |= {each.partition: _Partition() for each in partitions}
        log.info("partitions assigned", partitions=[each.partition for each in partitions])

    def _on_revoke(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        """Commit what is finished. The next owner starts at the rest, and fencing covers an event in hand."""
        self._publish()
        self._producer.flush(FLUSH_SECONDS)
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
