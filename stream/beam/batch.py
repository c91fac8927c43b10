"""Do the same work on each portfolio's table, on any runner, and bring the answers back.

The tables travel through the scratch folder, since a runner limits the size of a pipeline's description.
"""

import math
from collections.abc import Callable, Sequence
from typing import TypeVar

import apache_beam as beam
import msgspec

from filters.errors import InputError
from stream.beam.runners import Runner
from stream.beam.staging import Staging, scratch_in
from stream.events.cells import Event

Answer = TypeVar("Answer")

# Enough batches to keep the workers evenly busy, and none so long that doing it again is costly.
BATCHES = 128
LARGEST_BATCH = 64


def map_tables(
    work: Callable[[Event], Answer], answer: type[Answer], tables: Sequence[Event], runner: Runner, place: str
) -> list[Answer]:
    """The answers, in the tables' order. `work` may be run twice on a table, even at the same time."""
    size = min(LARGEST_BATCH, math.ceil(len(tables) / BATCHES))
    starts = range(0, len(tables), size)
    with scratch_in(place) as staging:
        for start in starts:
            staging.write(f"tables/{start}", msgspec.msgpack.encode(tables[start : start + size]))
        runner.run(
            lambda pipeline: (
                pipeline
                | "Batches" >> beam.Create(list(starts))
                | "Portfolios" >> beam.Map(_work_on_batch, work, staging)
            )
        )
        decoder = msgspec.msgpack.Decoder(list[answer])  # type: ignore[valid-type]
        return [each for start in starts for each in decoder.decode(_note(staging, f"answers/{start}"))]


def _work_on_batch(start: int, work: Callable[[Event], object], staging: Staging) -> int:
    tables = msgspec.msgpack.decode(_note(staging, f"tables/{start}"), type=list[Event])
    staging.write(f"answers/{start}", msgspec.msgpack.encode([work(table) for table in tables]))
    return start


def _note(staging: Staging, name: str) -> bytes:
    if (data := staging.read(name)) is None:
        raise InputError(
            f"The workers do not share {staging.location} with this command. "
            "Give a folder that all of them mount, or an s3:// address."
        )
    return data
