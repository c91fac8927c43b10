"""Reserves from a table, with nothing stored."""

import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from msgspec.structs import replace

from evoreserve.config import Config, load_config
from evoreserve.output.results import Results, by_portfolio
from filters.errors import InputError
from filters.kernels.runtime.threads import each_in_parallel
from filters.model.settings import Settings
from filters.monitoring.actual_vs_expected import OnStep
from filters.results import Result
from filters.smc.state import State
from stream.events.cells import Event
from stream.events.diagonals import known_at, largest_development
from stream.reading.options import ReadOptions
from stream.reading.read import Reading, read_table
from stream.update import update


class Prepared(NamedTuple):
    reading: Reading
    events: list[Event]  # One for each portfolio, without the hidden cells.
    settings: Settings  # With the table's horizon, if none was chosen.


def prepare(source: object, as_of: str | int | None, config: Config) -> Prepared:
    reading = read_table(source, config.reading)
    events = [known for event in reading.events if (known := known_at(event, as_of))]
    if not events:
        raise InputError(f"no cell is known as of {as_of}. Give a later period, spelt like an origin.")
    horizon = config.settings.horizon or largest_development(reading.events)
    return Prepared(reading, events, replace(config.settings, horizon=horizon))


def prepare_and_warn(source: object, as_of: str | int | None, config: Config) -> Prepared:
    """For the Python API, whose caller would not otherwise hear of a sheet or a cell that was left out."""
    prepared = prepare(source, as_of, config)
    for text in prepared.reading.warnings:
        warnings.warn(text, stacklevel=3)
    return prepared


def estimates(
    events: Sequence[Event], settings: Settings, threads: int | None, on_step: OnStep | None = None
) -> Iterator[Result]:
    def first_result(event: Event, share: int) -> Result:
        return update(State(event.portfolio, settings), event, share, on_step=on_step)[1]

    return each_in_parallel(first_result, events, threads)


def configure(config: str | Path | None, options: dict[str, Any]) -> Config:
    """A Python caller's keywords, each a setting or a reading option, over the config file."""
    reading = {name: value for name, value in options.items() if name in ReadOptions.__struct_fields__}
    return load_config(config, {name: options[name] for name in options.keys() - reading.keys()}, reading)


def estimate(
    source: object, *, as_of: str | int | None = None, config: str | Path | None = None, **options: Any
) -> Results:
    """The result of each portfolio in a file, a data frame or a triangle, by the portfolio's name.

    `options` are keys of the config file, such as `particles=4096` or `amounts="cumulative"`.
    """
    chosen = configure(config, options)
    _, events, settings = prepare_and_warn(source, as_of, chosen)
    return by_portfolio(estimates(events, settings, chosen.threads))
