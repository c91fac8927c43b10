"""Tell a dead Kafka feed from a quiet one, by the statistics that the consumer gives each second."""

import time

import msgspec
from msgspec import Struct
from prometheus_client import Gauge

from stream.logs import log
from stream.sources.kafka_settings import KafkaSettings

# Joining a group that has lost a member takes 45 seconds, and is not worth a line in the log.
LOG_AFTER_SECONDS = 60.0


class _Broker(Struct):
    nodeid: int
    state: str


class _Partition(Struct):
    desired: bool
    broker: int
    fetch_state: str


class _Topic(Struct):
    partitions: dict[int, _Partition]


class _Group(Struct):
    state: str = "init"
    join_state: str = "init"


class _Statistics(Struct):
    brokers: dict[str, _Broker]
    topics: dict[str, _Topic]
    cgrp: _Group = msgspec.field(default_factory=_Group)


class Health:
    def __init__(self, settings: KafkaSettings, up: Gauge) -> None:
        self._settings = settings
        self._up = up
        self._up_at = time.monotonic()
        self._logged = False

    def judge(self, statistics: str, known_fault: str | None) -> None:
        fault = known_fault or self._fault_in(msgspec.json.decode(statistics, type=_Statistics))
        self._up.set(fault is None)
        if fault is None:
            if self._logged:
                log.info("kafka feed is back")
            self._up_at, self._logged = time.monotonic(), False
        elif not self._logged and time.monotonic() - self._up_at > LOG_AFTER_SECONDS:
            log.error("kafka feed is down", reason=self._settings.redact(fault))
            self._logged = True

    def _fault_in(self, statistics: _Statistics) -> str | None:
        topic, group = self._settings.topic, statistics.cgrp
        connected = {broker.nodeid for broker in statistics.brokers.values() if broker.state == "UP"}
        if not connected:
            return "No broker answers."
        if (group.state, group.join_state) != ("up", "steady"):
            return (
                f"The group {self._settings.group} is not joined. It or {topic} may be forbidden or missing."
            )
        partitions = statistics.topics[topic].partitions if topic in statistics.topics else {}
        for number, partition in partitions.items():
            if partition.desired and partition.broker not in connected:
                return f"The broker of partition {number} of {topic} does not answer."
            if partition.desired and partition.fetch_state.startswith("offset"):
                return f"The offset of partition {number} of {topic} is not known."
        return None
