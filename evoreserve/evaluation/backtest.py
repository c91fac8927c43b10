"""The backtest of a whole file, and its scores overall, by group, by date and by band of steadiness."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from msgspec import Struct

from evoreserve.api.estimate import configure, prepare_and_warn
from evoreserve.evaluation.holdout import Forecasts, Holdout, holdouts
from evoreserve.evaluation.scores import Scores, combine
from filters.errors import InputError
from filters.kernels.runtime.threads import each_in_parallel
from filters.model.settings import Settings
from filters.triangle.periods import parse_period
from stream.events.cells import Event

# Each band of steadiness ends at this coefficient of variation of Mack's reserve.
BANDS = {"under 6%": 0.06, "6% to 12%": 0.12, "12% to 25%": 0.25, "over 25%": math.inf}


class Standing(Struct, frozen=True, omit_defaults=True):
    """`model` covers every forecast; each `model_beside_…` only those that its chain ladder covers too."""

    model: Scores | None = None
    model_beside_mack: Scores | None = None
    mack: Scores | None = None
    model_beside_incurred: Scores | None = None
    incurred_chain_ladder: Scores | None = None


class Tally(Struct, frozen=True):
    run_off: Standing
    next_diagonals: Standing


class Backtest(Struct, frozen=True):
    """`overall`, `groups` and `bands` pool the dates. `bands` are of the forecasts to the horizon."""

    trials: tuple[Holdout, ...]
    overall: Tally
    groups: dict[str, Tally]
    dates: dict[str, Tally]
    bands: dict[str, Standing]


def dates_of(as_of: str | int | Iterable[str | int]) -> list[str]:
    """Oldest first, each once. A text may hold several, with commas between."""
    given = as_of if isinstance(as_of, Iterable) and not isinstance(as_of, str) else [as_of]
    periods = {parse_period(part.strip()) for each in given for part in str(each).split(",")}
    if not periods:
        raise InputError("as_of is empty. Give a period, spelt like an origin.")
    return [str(each) for each in sorted(periods, key=lambda period: (period.end, period.months))]


def group_of(portfolio: str) -> str:
    """What stands before the last hyphen: `motor-north` and `motor-south` are scored together as `motor`."""
    return portfolio.rpartition("-")[0]


def band_of(forecasts: Forecasts) -> str | None:
    """None unless Mack's method gives a positive reserve."""
    if forecasts.mack is None or forecasts.mack.reserve <= 0:
        return None
    return next(name for name, end in BANDS.items() if forecasts.mack.sd < end * forecasts.mack.reserve)


def _standing(comparisons: Sequence[Forecasts]) -> Standing:
    return Standing(
        combine([each.model for each in comparisons]),
        combine([each.model for each in comparisons if each.mack]),
        combine([each.mack for each in comparisons if each.mack]),
        combine([each.model for each in comparisons if each.incurred_chain_ladder]),
        combine([each.incurred_chain_ladder for each in comparisons if each.incurred_chain_ladder]),
    )


def _tally(trials: Sequence[Holdout]) -> Tally:
    """A step that several dates share counts once."""
    steps = {(each.portfolio, step.valuation): step for each in trials for step in each.next_diagonals}
    return Tally(_standing([each.run_off for each in trials if each.run_off]), _standing([*steps.values()]))


def _tallies(trials: Iterable[Holdout], key: Callable[[Holdout], str]) -> dict[str, Tally]:
    members = defaultdict(list)
    for each in trials:
        members[key(each)].append(each)
    return {name: _tally(each) for name, each in members.items()}


def gather(portfolios: Iterable[Sequence[Holdout]]) -> Backtest:
    trials = tuple(sorted((each for dates in portfolios for each in dates), key=lambda each: each.portfolio))
    run_offs = [each.run_off for each in trials if each.run_off]
    if not run_offs:
        raise InputError(f"there is nothing to score. {trials[0].warnings[0]} Choose another --as-of.")
    groups = _tallies(trials, lambda each: group_of(each.portfolio))
    bands = {name: [each for each in run_offs if band_of(each) == name] for name in BANDS}
    return Backtest(
        trials,
        _tally(trials),
        {name: each for name, each in groups.items() if name and len(groups) > 1},
        _tallies(trials, lambda each: each.as_of),
        {name: _standing(members) for name, members in bands.items() if members},
    )


def run_holdouts(
    events: Sequence[Event], dates: Sequence[str], settings: Settings, threads: int | None
) -> Iterator[list[Holdout]]:
    return each_in_parallel(partial(_holdouts, dates, settings), events, threads)


def _holdouts(dates: Sequence[str], settings: Settings, event: Event, threads: int | None) -> list[Holdout]:
    return holdouts(event, dates, settings, threads)


def backtest(
    source: object,
    *,
    as_of: str | int | Iterable[str | int],
    config: str | Path | None = None,
    **options: Any,
) -> Backtest:
    """Forecast each portfolio from what was known at `as_of`, one period or several, and score it on the rest."""
    chosen, dates = configure(config, options), dates_of(as_of)
    reading, _, settings = prepare_and_warn(source, dates[0], chosen)
    return gather(run_holdouts(reading.events, dates, settings, chosen.threads))
