"""`serve` as a streaming pipeline: the inbox or Kafka, then `TakeInOrder`, then receipts."""

import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import apache_beam as beam
from apache_beam.io.restriction_trackers import OffsetRange, OffsetRestrictionTracker
from apache_beam.io.watermark_estimators import ManualWatermarkEstimator
from apache_beam.transforms.window import TimestampedValue
from apache_beam.utils.timestamp import Timestamp

from stream.beam.runners import Runner
from stream.beam.source_adapter import STOP, Relay
from stream.beam.staging import Staging, scratch_in
from stream.beam.stateful_update import TakeInOrder
from stream.daemon.backlog import Taker
from stream.daemon.recovery import check_first
from stream.daemon.service import Source
from stream.logs import log
from stream.portfolios.cache import Portfolios
from stream.reading.options import ReadOptions
from stream.sources.inbox import Inbox
from stream.sources.kafka_settings import KafkaSettings, client_settings

# An event ends the wait at once. It is long because FnApiRunner keeps some memory for each bundle.
IDLE_SECONDS = 10.0
ENDED = "ended"  # Where each reader leaves a note once its events are finished.
STOP_SECONDS = 90.0

# A reader outlives its bundles, and the copies of its DoFn.
_relays: dict[tuple[str, int], Relay] = {}
_relays_lock = threading.Lock()


@dataclass(frozen=True)
class Feeds:
    """Where events come from. Each of the `readers` joins Kafka's group, and the first reads the inbox.

    Kafka's client settings are read on the worker, so that no secret is in the pipeline's description.
    """

    inbox: Path | None
    reading: ReadOptions
    settle_seconds: float
    kafka: KafkaSettings | None
    kafka_config: Path | None
    readers: int = 1

    def sources(self, reader: int, taker: Taker) -> list[Source]:
        sources: list[Source] = []
        if self.kafka is not None:
            from stream.sources.kafka import Kafka

            sources.append(Kafka(taker, replace(self.kafka, client=client_settings(self.kafka_config))))
        if self.inbox is not None and reader == 0:
            sources.append(Inbox(taker, self.inbox, self.reading, self.settle_seconds))
        return sources


class _Endless(OffsetRestrictionTracker):  # type: ignore[misc]
    def is_bounded(self) -> bool:
        return False

    def try_split(self, fraction_of_remainder: float) -> Any:
        """A reader can pause, but not be shared out."""
        return super().try_split(0) if fraction_of_remainder == 0 else None


class _Turns(beam.RestrictionProvider):  # type: ignore[misc]
    """A reader's position only counts its turns. What is unread is known to the inbox and to Kafka."""

    def initial_restriction(self, element: int) -> OffsetRange:
        return OffsetRange(0, 2**62)

    def create_tracker(self, restriction: OffsetRange) -> _Endless:
        return _Endless(restriction)

    def restriction_size(self, element: int, restriction: OffsetRange) -> int:
        return 1


TURNS = beam.DoFn.RestrictionParam(_Turns())
WATERMARK = beam.DoFn.WatermarkEstimatorParam(ManualWatermarkEstimator.default_provider())


class _Read(beam.DoFn):  # type: ignore[misc]
    """An unbounded source of jobs, stamped with the time at which they were read."""

    def __init__(self, feeds: Feeds, staging: Staging) -> None:
        self._feeds, self._staging = feeds, staging

    @beam.DoFn.unbounded_per_element()  # type: ignore[untyped-decorator]
    def process(self, reader: int, turns: Any = TURNS, watermark: Any = WATERMARK) -> Iterator[Any]:
        if not turns.try_claim(turns.current_restriction().start):
            return
        key = self._staging.run, reader
        with _relays_lock:
            if key not in _relays or (_relays[key].ended and _relays[key].deserted):
                _relays[key] = Relay(self._staging, partial(self._feeds.sources, reader))
            relay = _relays[key]
        try:
            jobs = relay.jobs(IDLE_SECONDS)
        except BaseException:
            del _relays[key]  # The bundle's retry starts afresh.
            raise
        now = max(Timestamp.now(), watermark.current_watermark() or 0)
        for job in jobs:
            yield TimestampedValue(job, now)
        watermark.set_watermark(now + 0.001)  # Past the jobs, so that their timers are due.
        if relay.ended and not relay.deserted:
            self._staging.write(f"{ENDED}/{reader}", b"")
            del _relays[key]
            turns.try_claim(turns.current_restriction().stop)
        else:
            turns.defer_remainder()


def _leave_receipt(receipt: tuple[str, bytes], staging: Staging) -> None:
    try:
        staging.write(*receipt)
    except OSError as error:
        log.error("receipt not written; the event will come again", reason=str(error))


def serve_on(
    runner: Runner, portfolios: Portfolios, cache_bytes: int, feeds: Feeds, stopping: threading.Event
) -> None:
    """Run until `stopping` is set and the events in hand are finished."""
    store, policy = portfolios.store, replace(portfolios.policy, threads=portfolios.policy.threads or 1)
    check_first(portfolios)
    # One process runs its readers in turn, so there a second would only hold up the first.
    readers = 1 if runner.in_process or feeds.kafka is None else feeds.readers
    feeds = replace(
        feeds,
        inbox=feeds.inbox and feeds.inbox.absolute(),
        kafka=feeds.kafka and replace(feeds.kafka, client={}),
        kafka_config=feeds.kafka_config and feeds.kafka_config.absolute(),
    )
    with scratch_in(store.location) as staging:

        def build(pipeline: beam.Pipeline) -> None:
            take = TakeInOrder(store.location, policy, cache_bytes)
            taken = (
                pipeline
                | "Readers" >> beam.Create(list(range(readers)))
                | "Read" >> beam.ParDo(_Read(feeds, staging)).with_output_types(tuple[str, bytes])
                | "Take" >> beam.ParDo(take).with_outputs("refused", "receipts", main="results")
            )
            taken.receipts | "Acknowledge" >> beam.Map(_leave_receipt, staging)

        def wait_for_readers() -> None:
            stopping.wait()
            deadline = time.monotonic() + STOP_SECONDS
            while time.monotonic() < deadline:
                with suppress(OSError):
                    if len(staging.names(ENDED)) == readers:
                        return
                time.sleep(0.1)
            log.warning("not every reader has stopped; its events will come again")

        threading.Thread(target=_pass_on_stop, args=(stopping, staging), name="stop", daemon=True).start()
        runner.run(build, until=wait_for_readers)
    log.info("stopped")


def _pass_on_stop(stopping: threading.Event, staging: Staging) -> None:
    stopping.wait()
    log.info("stopping")
    while True:
        try:
            return staging.write(STOP, b"")
        except OSError as error:
            log.error("the readers were not told to stop; trying again", reason=str(error))
            time.sleep(1)
