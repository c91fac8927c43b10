"""Streaming claims reserving. This package is the only public import.

Names are imported on first use, so that the command line starts without Numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from evoreserve.api.book import Book as Book
    from evoreserve.api.diagnose import diagnose as diagnose
    from evoreserve.api.estimate import estimate as estimate
    from evoreserve.api.export import benchmarks as benchmarks
    from evoreserve.api.export import export as export
    from evoreserve.api.export import scenarios as scenarios
    from evoreserve.api.learn_priors import learn_priors as learn_priors
    from evoreserve.api.revalue import revalue as revalue
    from evoreserve.api.simulate import simulate as simulate
    from evoreserve.api.update import update as update
    from evoreserve.evaluation.backtest import backtest as backtest
    from evoreserve.output.results import Result as Result
    from evoreserve.output.results import to_frame as to_frame
    from evoreserve.report.write import write_report as write_report
    from filters.errors import InputError as InputError
    from filters.model.priors import Prior as Prior
    from filters.model.settings import Settings as Settings
    from filters.results import Summary as Summary
    from filters.smc.state import State as State
    from stream.events.cells import Cell as Cell
    from stream.events.cells import Event as Event
    from stream.reading.formats.chainladder import to_chainladder as to_chainladder
    from stream.reading.options import ReadOptions as ReadOptions
    from stream.reading.read import read_table as read_table

_HOMES = {
    "Book": "evoreserve.api.book",
    "Cell": "stream.events.cells",
    "Event": "stream.events.cells",
    "InputError": "filters.errors",
    "Prior": "filters.model.priors",
    "ReadOptions": "stream.reading.options",
    "Result": "evoreserve.output.results",
    "Settings": "filters.model.settings",
    "State": "filters.smc.state",
    "Summary": "filters.results",
    "backtest": "evoreserve.evaluation.backtest",
    "benchmarks": "evoreserve.api.export",
    "diagnose": "evoreserve.api.diagnose",
    "simulate": "evoreserve.api.simulate",
    "estimate": "evoreserve.api.estimate",
    "learn_priors": "evoreserve.api.learn_priors",
    "export": "evoreserve.api.export",
    "revalue": "evoreserve.api.revalue",
    "scenarios": "evoreserve.api.export",
    "to_frame": "evoreserve.output.results",
    "read_table": "stream.reading.read",
    "to_chainladder": "stream.reading.formats.chainladder",
    "update": "evoreserve.api.update",
    "write_report": "evoreserve.report.write",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'evoreserve' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
