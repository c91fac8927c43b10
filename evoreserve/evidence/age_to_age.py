"""A line's age-to-age factors, beside those that our forecast implies."""

import math
from collections.abc import Mapping, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

from evoreserve.evidence.benchmarks import LineBenchmarks
from evoreserve.evidence.chain_ladder import Amounts

RECENT = 3


class Factors(NamedTuple):
    """From one development to a later one, or with no `end` the tail. Each is weighted by volume."""

    start: int
    end: int | None
    paid: float | None = None
    paid_latest_3: float | None = None
    incurred: float | None = None
    implied: float | None = None  # Of our expected payments, over the origins that have yet to take the step.


def by_development(means: Sequence[float], horizon: int) -> dict[int, float]:
    """An origin's expectations, the last of which is at the horizon."""
    return dict(enumerate(means, horizon - len(means) + 1))


def factor(rows: Sequence[Amounts], start: int, end: int, latest: int = 0) -> float | None:
    """Over the origins that are positive at both developments, or over the `latest` of them."""
    usable = [row for row in rows if row.get(start, 0) > 0 and row.get(end, 0) > 0][-latest:]
    return math.fsum(x[end] for x in usable) / math.fsum(x[start] for x in usable) if usable else None


def age_to_age(
    line: LineBenchmarks, expectations: Mapping[int, Sequence[float]], tail: float | None, horizon: int
) -> list[Factors]:
    """The steps are the paid chain ladder's, and then one for each development from there to the horizon."""
    ahead = []
    for origin, paid in zip(line.origins, line.paid, strict=True):
        future, reached = by_development(expectations.get(origin, ()), horizon), max(paid)
        totals = accumulate(future.values(), initial=paid[reached])
        ahead.append(dict(zip([reached, *future], totals, strict=True)))
    seen = line.paid_ladder.developments if line.paid_ladder else [min(map(max, line.paid))]
    steps = [
        Factors(
            *step,
            factor(line.paid, *step),
            factor(line.paid, *step, RECENT),
            factor(line.incurred, *step),
            factor(ahead, *step),
        )
        for step in pairwise([*seen, *range(seen[-1] + 1, horizon + 1)])
    ]
    return steps if tail is None else [*steps, Factors(horizon, None, implied=tail)]
