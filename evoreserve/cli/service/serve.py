"""`evoreserve serve`."""

import os
import signal
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any, get_args

import click

from evoreserve.cli.common.model_options import Command, modelling_options
from evoreserve.cli.common.runner_options import PassingCommand, runner_option
from evoreserve.cli.common.store_options import policy_of, store_option
from evoreserve.config import Config
from filters.errors import InputError
from state_store.store import Store
from stream import logs
from stream.daemon.memory import share_one_heap
from stream.daemon.service import QUEUE_LIMIT, Daemon, Source
from stream.portfolios.cache import CACHE_BYTES, Portfolios
from stream.sources.inbox import SETTLE_SECONDS, Inbox
from stream.sources.kafka_settings import KafkaSettings, client_settings

PORT = 8080
MIB = 2**20

Decorator = Callable[[Command], Command]


def _option(flag: str, metavar: str | None, help: str, **details: Any) -> Decorator:
    """Each flag is also a variable, for containers: --kafka-topic is EVORESERVE_KAFKA_TOPIC."""
    variable = f"EVORESERVE_{flag[2:].replace('-', '_').upper()}"
    return click.option(flag, metavar=metavar, help=help, envvar=variable, show_default=True, **details)


def _count(flag: str, help: str, default: int | None, least: int = 1, most: int = 1_000_000) -> Decorator:
    return _option(flag, "N", help, type=click.IntRange(least, most), default=default)


@click.command(cls=PassingCommand)
@store_option
@_option("--inbox", "DIR", "Take the files that land in this folder.", type=Path)
@_option(
    "--settle",
    "SECONDS",
    "How long a file must lie unchanged before it is read.",
    type=click.FloatRange(0, 3600),
    default=SETTLE_SECONDS,
)
@click.option(
    "--port",
    metavar="N",
    type=click.IntRange(0, 65535),
    envvar="EVORESERVE_HTTP_PORT",  # Kubernetes sets EVORESERVE_PORT for a service of that name.
    help=f"Serve HTTP; 0 takes a free port. With no other source it is {PORT}.",
)
@_option("--host", "ADDRESS", "Any but loopback needs a token.", default="127.0.0.1")
@_option("--token-file", "FILE", "Holds the bearer token. Or set EVORESERVE_TOKEN.", type=Path)
@_count("--max-body-mb", "The largest request.", 16)
@_count("--max-queue", "HTTP events that may wait; a quarter of it for one portfolio.", QUEUE_LIMIT)
@_option("--kafka", "BROKERS", "Take events from Kafka, at these host:port pairs.")
@_option("--kafka-topic", "NAME", "Events.", default=KafkaSettings.topic)
@_option("--kafka-results", "NAME", "Results.", default=KafkaSettings.results)
@_option("--kafka-dead-letters", "NAME", "Refused messages.", default=KafkaSettings.dead_letters)
@_option("--kafka-group", "NAME", "The consumer group.", default=KafkaSettings.group)
@_option("--kafka-config", "FILE", "Client settings (TLS, SASL), as key=value lines.", type=Path)
@_count(
    "--close-after-days", "A payment closes the periods that ended over N days before it.", None, 0, 36_500
)
@_count("--cache-mb", "Memory for the portfolios' states.", CACHE_BYTES // MIB, 0)
@_count("--workers", "Portfolios updated at once. Default: twice the cores, at least 4.", None, 1, 1024)
@_option(
    "--log-format",
    None,
    "auto is JSON unless on a terminal.",
    type=click.Choice(get_args(logs.LogFormat)),
    default="auto",
)
@_option(
    "--log-level",
    None,
    "The least that is logged.",
    type=click.Choice(["info", "warning", "error"]),
    default="info",
)
@modelling_options
@runner_option
@_count("--readers", "With --runner: members of the Kafka group.", 1, 1, 1024)
def command(store: str, config: Config, **flags: Any) -> None:
    """Take events until stopped, and keep each portfolio's reserves up to date.

    An event may arrive many times, changes the state once, and once acknowledged is never lost.
    SIGTERM or Ctrl-C finishes the events in hand and stops.
    """
    logs.configure(flags["log_format"], flags["log_level"])
    share_one_heap()
    inbox, port, kafka = flags["inbox"], flags["port"], _kafka_settings(flags)
    if inbox is not None and os.path.realpath(inbox) == os.path.realpath(store):
        raise InputError("The inbox and the store are the same folder. Give each its own.")
    if port is None and ((inbox is None and kafka is None) or flags["host"] != "127.0.0.1"):
        port = PORT
    if flags["runner"] is not None:
        flags["runner"].check_streams()
        if port is not None:
            raise InputError(
                "A pipeline serves no HTTP. With --runner, give --inbox or --kafka, and no --port."
            )
    with ExitStack() as stack:
        stopping = stack.enter_context(_stopped_by_signals())
        listener, token = None, None
        if port is not None:
            from stream.web.server import listen

            token = _token(flags["token_file"])
            listener = stack.enter_context(listen(flags["host"], port, token))
        policy = policy_of(config, flags["close_after_days"])
        portfolios = Portfolios(Store(store, create=True), policy, flags["cache_mb"] * MIB)
        if flags["runner"] is not None:
            from stream.beam.serve import Feeds, serve_on

            feeds = Feeds(
                inbox, config.reading, flags["settle"], kafka, flags["kafka_config"], flags["readers"]
            )
            serve_on(flags["runner"], portfolios, flags["cache_mb"] * MIB, feeds, stopping)
            return
        daemon = Daemon(
            portfolios, workers=flags["workers"], queue_limit=flags["max_queue"], stopping=stopping
        )
        sources: list[Source] = []
        if inbox is not None:
            sources.append(Inbox(daemon, inbox, config.reading, flags["settle"]))
        if listener is not None:
            sources.append(_http(daemon, listener, token, flags["max_body_mb"] * MIB))
        if kafka is not None:
            from stream.sources.kafka import Kafka

            sources.append(Kafka(daemon, kafka))
        daemon.run(sources)


def _http(daemon: Daemon, listener: socket.socket, token: str | None, body_bytes: int) -> Source:
    from evoreserve.report.routes import explaining_routes
    from stream.web.server import Http

    return Http(daemon, listener, token=token, body_bytes=body_bytes, routers=[explaining_routes(daemon)])


def _token(path: Path | None) -> str | None:
    """Never a flag, which any user of the machine could read."""
    if path is None:
        return os.environ.get("EVORESERVE_TOKEN", "").strip() or None
    try:
        token = path.read_text("utf-8-sig").strip()
    except (OSError, UnicodeError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8"
        raise InputError(f"{path}: {cause}. Give a text file that holds the token.") from None
    if not token or not token.isprintable():
        raise InputError(
            f"{path} holds no token. Write one on a single line, as `openssl rand -hex 32` does."
        )
    return token


def _kafka_settings(flags: dict[str, Any]) -> KafkaSettings | None:
    if flags["kafka"] is None:
        return None
    if find_spec("confluent_kafka") is None:
        raise InputError("--kafka needs the `kafka` extra. Install it with: pip install '.[kafka]'")
    return KafkaSettings(
        brokers=flags["kafka"],
        topic=flags["kafka_topic"],
        results=flags["kafka_results"],
        dead_letters=flags["kafka_dead_letters"],
        group=flags["kafka_group"],
        client=client_settings(flags["kafka_config"]),
    )


@contextmanager
def _stopped_by_signals() -> Iterator[threading.Event]:
    """The first signal asks for a clean stop. A second ends the process, which loses nothing either."""
    # On Windows one program asks another to stop with Ctrl-Break, since SIGTERM there is a kill.
    signals = [getattr(signal, name) for name in ("SIGTERM", "SIGINT", "SIGBREAK") if hasattr(signal, name)]
    stopping = threading.Event()

    def stop(*_: object) -> None:
        for each in signals:
            signal.signal(each, signal.SIG_DFL)
        if not stopping.is_set():
            stopping.set()

    before = [signal.signal(each, stop) for each in signals]
    try:
        yield stopping
    finally:
        for each, handler in zip(signals, before, strict=True):
            signal.signal(each, handler)
