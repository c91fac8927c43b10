"""The backtest of a whole file, and its scores overall and by group."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from msgspec import Struct

from evoreserve.api.estimate import configure, prepare_and_warn
from evoreserve.evaluation.holdout import Forecasts, Holdout, holdout
from evoreserve.evaluation.scores import Scores, combine
from filters.errors import InputError
from filters.kernels.runtime.threads import each_in_parallel
from filters.model.settings import Settings
from stream.events.cells import Event


class Standing(Struct, frozen=True, omit_defaults=True):
    """`model` covers every forecast; `model_beside_mack` only those that `mack` covers too."""

    model: Scores | None = None
    model_beside_mack: Scores | None = None
    mack: Scores | None = None


class Tally(Struct, frozen=True):
    run_off: Standing
    next_diagonals: Standing


class Backtest(Struct, frozen=True):
    trials: tuple[Holdout, ...]
    overall: Tally
    groups: dict[str, Tally]


def group_of(portfolio: str) -> str:
    """What stands before the last hyphen: `motor-north` and `motor-south` are scored together as `motor`."""
    return portfolio.rpartition("-")[0]


def _standing(comparisons: Sequence[Forecasts]) -> Standing:
    return Standing(
        combine([each.model for each in comparisons]),
        combine([each.model for each in comparisons if each.mack]),
        combine([each.mack for each in comparisons if each.mack]),
    )


def _tally(trials: Sequence[Holdout]) -> Tally:
    return Tally(
        _standing([each.run_off for each in trials if each.run_off]),
        _standing([step for each in trials for step in each.next_diagonals]),
    )


def gather(trials: Iterable[Holdout]) -> Backtest:
    ordered = tuple(sorted(trials, key=lambda each: each.portfolio))
    if not any(each.run_off for each in ordered):
        raise InputError(f"there is nothing to score. {ordered[0].warnings[0]} Choose another --as-of.")
    groups = defaultdict(list)
    for each in ordered:
        groups[group_of(each.portfolio)].append(each)
    tallies = {name: _tally(members) for name, members in groups.items() if name and len(groups) > 1}
    return Backtest(ordered, _tally(ordered), tallies)


def run_holdouts(
    events: Sequence[Event], as_of: str | int, settings: Settings, threads: int | None
) -> Iterator[Holdout]:
    return each_in_parallel(partial(_holdout, as_of, settings), events, threads)


def _holdout(as_of: str | int, settings: Settings, event: Event, threads: int | None) -> Holdout:
    return holdout(event, as_of, settings, threads)


def backtest(
    source: object, *, as_of: str | int, config: str | Path | None = None, **options: Any
) -> Backtest:
    """Forecast each portfolio from what was known at `as_of`, and score it against the rest of the table."""
    chosen = configure(config, options)
    reading, _, settings = prepare_and_warn(source, as_of, chosen)
    return gather(run_holdouts(reading.events, as_of, settings, chosen.threads))
