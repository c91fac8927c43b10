"""Where Kafka is, and the client settings that pass through to librdkafka."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from filters.errors import InputError

ENVIRONMENT_PREFIX = "EVORESERVE_KAFKA_CLIENT_"
# The delivery guarantee rests on these.
FIXED = {
    "consumer": {"enable.auto.commit": "false", "enable.auto.offset.store": "false"},
    "producer": {"acks": "all"},
}
# librdkafka's other names for those settings and their values.
_SYNONYMS = {"request.required.acks": "acks", "-1": "all", "f": "false", "0": "false"}
# The source tells a dead feed by these.
_WATCHING = {"enable.partition.eof": "true", "statistics.interval.ms": "1000"}
DEFAULTS = {
    "consumer": {"auto.offset.reset": "earliest", "topic.metadata.refresh.interval.ms": "10000"},
    "producer": {
        "compression.type": "gzip",  # Every broker and reader has it.
        "enable.idempotence": "true",
        "partitioner": "murmur2_random",
        "message.max.bytes": "20000000",
    },
}
_SECRET = re.compile(r"password|secret|passphrase|key\.pem|jaas|oauthbearer\.config|token")
_TOPIC = re.compile(r"[A-Za-z0-9._-]{1,249}")


@dataclass(frozen=True)
class KafkaSettings:
    """A key of `client` goes to both clients, unless it starts with `consumer.` or `producer.`."""

    brokers: str
    topic: str = "evoreserve.events"
    results: str = "evoreserve.results"
    dead_letters: str = "evoreserve.dead-letters"
    group: str = "evoreserve"
    client: Mapping[str, str] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        topics = (self.topic, self.results, self.dead_letters)
        for topic in topics:
            if not _TOPIC.fullmatch(topic):
                raise InputError(f"{topic!r} is not a Kafka topic. Use letters, digits, `.`, `_` and `-`.")
        if len(set(topics)) < len(topics):
            raise InputError("Events, results and dead letters share a Kafka topic. Give each its own.")
        for role, fixed in FIXED.items():
            for key, given in self._chosen(role).items():
                value = fixed.get(_SYNONYMS.get(key, key))
                if value not in (None, _SYNONYMS.get(given.lower(), given.lower())):
                    raise InputError(f"Kafka's {key} must be {value}, or events could be lost. Remove it.")

    def of(self, role: str) -> dict[str, str]:
        """The settings of the "consumer" or the "producer"."""
        ours = {"bootstrap.servers": self.brokers} | (
            {"group.id": self.group} | _WATCHING if role == "consumer" else {}
        )
        return {"client.id": "evoreserve"} | DEFAULTS[role] | self._chosen(role) | ours | FIXED[role]

    def redact(self, text: str) -> str:
        for key, value in self.client.items():
            if value and _SECRET.search(key):
                text = text.replace(value, "[redacted]")
        return text

    def _chosen(self, role: str) -> dict[str, str]:
        shared = {key: value for key, value in self.client.items() if key.partition(".")[0] not in FIXED}
        own = {key: value for key, value in self.client.items() if key.startswith(f"{role}.")}
        return shared | {key.removeprefix(f"{role}."): value for key, value in own.items()}


def client_settings(path: Path | None, environment: Mapping[str, str] = os.environ) -> dict[str, str]:
    """The `key=value` lines of a file, under variables like EVORESERVE_KAFKA_CLIENT_SASL_PASSWORD."""
    settings = {}
    try:
        raw = b"" if path is None else path.read_bytes()
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except (OSError, UnicodeError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8"
        raise InputError(f"{path}: {cause}. Give a text file of Kafka client settings.") from None
    for number, line in enumerate(map(str.strip, text.splitlines()), 1):
        if line and not line.startswith(("#", "!")):
            key, equals, value = line.partition("=")
            if not equals or not re.fullmatch(r"[a-z0-9._]+", key.strip()):
                # The line is not quoted, since it may hold a secret.
                raise InputError(f"{path}, line {number}: write each setting like security.protocol=SSL.")
            if re.fullmatch(r"""(["']).*\1""", value.strip()):
                raise InputError(
                    f"{path}, line {number}: the value is in quotes, which Kafka would keep. Remove them, "
                    f"or if they belong to it, set it in a variable that starts with {ENVIRONMENT_PREFIX}."
                )
            settings[key.strip()] = value.strip()
    for name, value in environment.items():
        if name.startswith(ENVIRONMENT_PREFIX):
            settings[name.removeprefix(ENVIRONMENT_PREFIX).lower().replace("_", ".")] = value
    return settings
