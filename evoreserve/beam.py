"""Transforms for pipelines of your own. This module needs the `beam` extra; see docs/beam.md."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgspec

from evoreserve.api.estimate import configure
from evoreserve.output.results import decoded
from filters.errors import InputError
from state_store.store import Store
from stream.events.messages import as_message
from stream.portfolios.settings_policy import SettingsPolicy

try:
    import apache_beam as beam
except ModuleNotFoundError as error:
    error.add_note("evoreserve.beam needs the `beam` extra. Install it with: pip install '.[beam]'")
    raise

from stream.beam.stateful_update import Job, Refusal, TakeInOrder
from stream.beam.windows import ClosePeriods, in_one_window

__all__ = ["ClosePeriods", "Refusal", "UpdateReserves"]


class UpdateReserves(beam.PTransform):  # type: ignore[misc]
    """Take events into a store, each portfolio's in the order of their timestamps.

        updated = events | UpdateReserves("s3://bucket/reserves", particles=1024)
        updated["results"]  # A `Result` for each event that changes the reserves.
        updated["refused"]  # A `Refusal` for each bad one.

    An element is an `Event`, a dict or JSON. It may come many times, and changes the state once. The store
    is made if it is not there. Keywords are the keys of the config file, and go over `config`.
    """

    def __init__(
        self, store: str | os.PathLike[str], *, config: str | Path | None = None, **options: Any
    ) -> None:
        super().__init__()
        chosen = configure(config, options)
        self._store = store
        self._policy = SettingsPolicy(chosen.settings, chosen.given, chosen.threads or 1)

    def expand(self, events: beam.PCollection) -> Any:
        take = TakeInOrder(Store(self._store, create=True).location, self._policy)
        read = events | in_one_window() | "Read" >> beam.FlatMap(_read).with_outputs("refused", main="jobs")
        jobs = read.jobs | "By portfolio" >> beam.Map(lambda job: job).with_output_types(tuple[str, bytes])
        taken = jobs | "Take" >> beam.ParDo(take).with_outputs("refused", main="results")
        return {
            "results": taken.results | "Results" >> beam.Map(decoded),
            "refused": (read.refused, taken.refused) | "Refused" >> beam.Flatten(),
        }


def _read(event: object) -> Iterator[Any]:
    try:
        message = as_message(event)
    except InputError as error:
        yield beam.TaggedOutput("refused", Refusal(event, str(error)))
    else:
        yield Job(msgspec.json.encode(message)).keyed(message.portfolio)
