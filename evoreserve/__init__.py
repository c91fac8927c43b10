"""Streaming claims reserving. This package is the only public import.

Names are imported on first use, so that the command line starts without Numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from evoreserve.backtesting.book import backtest as backtest
    from evoreserve.book import Book as Book
    from evoreserve.diagnosing import diagnose as diagnose
    from evoreserve.estimating import estimate as estimate
    from evoreserve.exporting import export as export
    from evoreserve.exporting import scenarios as scenarios
    from evoreserve.frames import to_frame as to_frame
    from evoreserve.learning import learn_priors as learn_priors
    from evoreserve.report.writing import write_report as write_report
    from evoreserve.simulating import simulate as simulate
    from evoreserve.subjects import revalue as revalue
    from filters.errors import InputError as InputError
    from filters.priors import Prior as Prior
    from filters.results import Result as Result
    from filters.results import Summary as Summary
    from filters.settings import Settings as Settings
    from filters.state import State as State
    from stream.events import Cell as Cell
    from stream.events import Event as Event
    from stream.reading import ReadOptions as ReadOptions
    from stream.reading import read_table as read_table
    from stream.reading.chainladder_triangles import to_chainladder as to_chainladder
    from stream.update import update as update

_HOMES = {
    "Book": "evoreserve.book",
    "Cell": "stream.events",
    "Event": "stream.events",
    "InputError": "filters.errors",
    "Prior": "filters.priors",
    "ReadOptions": "stream.reading",
    "Result": "filters.results",
    "Settings": "filters.settings",
    "State": "filters.state",
    "Summary": "filters.results",
    "backtest": "evoreserve.backtesting.book",
    "diagnose": "evoreserve.diagnosing",
    "simulate": "evoreserve.simulating",
    "estimate": "evoreserve.estimating",
    "learn_priors": "evoreserve.learning",
    "export": "evoreserve.exporting",
    "revalue": "evoreserve.subjects",
    "scenarios": "evoreserve.exporting",
    "to_frame": "evoreserve.frames",
    "read_table": "stream.reading",
    "to_chainladder": "stream.reading.chainladder_triangles",
    "update": "stream.update",
    "write_report": "evoreserve.report.writing",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'evoreserve' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
