"""Why the paid view differs from the chain ladder within the triangle: calendar trend, speed, level and smoothing.

The fitted past and the expected future make one square with no noise in it. A chain ladder on its past would give
its future exactly, if it were one pattern times one amount for each origin. So what that chain ladder misses is
due to the calendar effect and to the pattern's change over origins, and dividing each out in turn measures it.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import accumulate

import numpy as np

from evoreserve.evidence.age_to_age import by_development
from evoreserve.evidence.benchmarks import LineBenchmarks
from evoreserve.evidence.chain_ladder import chain_ladder
from filters.arrays import Floats, Integers
from filters.diagnostics.results import LineDiagnosis
from filters.model.dynamics import Transition
from filters.model.factors import Kind, indexes_of, kinds_of, labels
from filters.smc.state import State
from filters.triangle.periods import parse_period

Cells = list[dict[int, float]]  # By origin, the payment in each development.
LogEffect = Callable[[int, Integers], Floats]  # Of an origin's cells at some developments.


def within_the_triangle(
    state: State,
    name: str,
    line: LineBenchmarks,
    fit: LineDiagnosis,
    expectations: Mapping[int, Sequence[float]],
    has_shock: bool,
) -> dict[str, Floats]:
    """By origin, what each driver adds to the chain ladder's reserve. `expectations` are the paid view's."""
    assert line.paid_ladder is not None
    actual = [{x.development: x.amount for x in state.ledger[name][i].increments} for i in line.origins]
    found = {(cell.origin, cell.development): cell.fitted for cell in fit.cells}
    modelled = [
        {j: found[label, j] for j in row if (label, j) in found}
        for label, row in zip(line.labels, actual, strict=True)
    ]
    excluded = state.settings.judgement.about(state.portfolio, name).excluded_cells
    kept = [
        {j: _stand_in(modelled, at, j, x) if (origin, j) in excluded else x for j, x in actual[at].items()}
        for at, origin in enumerate(line.origins)
    ]
    fitted = [row | own for row, own in zip(kept, modelled, strict=True)]
    end = line.paid_ladder.developments[-1]
    future = [
        {j: mean for j, mean in by_development(expectations.get(i, ()), state.horizon).items() if j <= end}
        for i in line.origins
    ]
    calendar, speed = _calendar_effect(state, name, fit), _shape_effect(state, fit)

    def missed(*effects: LogEffect) -> Floats:
        """The square's future over its chain ladder's reserve, with some effects divided out."""
        past, ahead = (_without(line.origins, each, effects) for each in (fitted, future))
        reserves = _reserves(state, past)
        return _sums(ahead) / np.where(reserves > 0, reserves, np.nan)

    calm = _without_shock(state, line.origins, kept, fitted) if has_shock else kept
    on_the_fit, paid = _reserves(state, fitted), _sums(fitted)
    whole, flat, steady = missed(), missed(calendar), missed(calendar, speed)
    as_given, as_kept, as_calm = (_reserves(state, each) for each in (actual, kept, calm))
    at_fitted_factors = on_the_fit * _sums(calm).clip(min=0) / np.where(paid > 0, paid, np.nan)
    parts = {
        "judgement": as_kept - as_given,
        "smoothing": at_fitted_factors - as_calm,
        "level": on_the_fit - at_fitted_factors,
        "settlement_speed": on_the_fit * (flat - steady),
        "calendar_trend": np.nan_to_num(on_the_fit * (whole - flat)) + as_calm - as_kept,
    }
    return {driver: np.nan_to_num(each) for driver, each in parts.items()}


def _stand_in(fitted: Cells, at: int, development: int, otherwise: float) -> float:
    """For an excluded cell: the fit of the nearest origin that has one there, scaled to this origin's."""
    for other in sorted(range(len(fitted)), key=lambda each: abs(each - at)):
        if development in (row := fitted[other]):
            own, theirs = (sum(x[j] for j in fitted[at] if j in row) for x in (fitted[at], row))
            return row[development] * (own / theirs if theirs > 0 else 1.0)
    return otherwise


def _sums(cells: Cells) -> Floats:
    return np.array([sum(row.values(), 0.0) for row in cells])


def _reserves(state: State, cells: Cells) -> Floats:
    rows = [dict(zip(row, accumulate(row.values()), strict=True)) for row in cells]
    ladder = chain_ladder(rows, state.horizon, state.timeline.periods_per_origin)
    return np.full(len(cells), np.nan) if ladder is None else ladder.ultimates - _sums(cells)


def _without(origins: list[int], cells: Cells, effects: Sequence[LogEffect]) -> Cells:
    rows = []
    for origin, row in zip(origins, cells, strict=True):
        developments = np.array(list(row), dtype=np.int64)
        logs = sum((effect(origin, developments) for effect in effects), np.zeros(len(row)))
        rows.append(dict(zip(row, (np.exp(-logs.clip(-50, 50)) * [*row.values()]).tolist(), strict=True)))
    return rows


def _without_shock(state: State, origins: list[int], actual: Cells, fitted: Cells) -> Cells:
    """The latest diagonal scaled to the fit's, which leaves out a shock to that period alone."""
    latest = [state.fit.now - state.timeline.calendar(origin, 1) + 1 for origin in origins]
    seen, usual = (sum(x.get(j, 0.0) for x, j in zip(each, latest, strict=True)) for each in (actual, fitted))
    return [
        row | {j: row[j] * usual / seen} if j in row and seen > 0 else row
        for row, j in zip(actual, latest, strict=True)
    ]


def _calendar_effect(state: State, name: str, fit: LineDiagnosis) -> LogEffect:
    """As smoothed so far, and then as the forecast expects it to go on."""
    posterior, timeline = state.fit.posteriors[name], state.timeline
    last = int(indexes_of(posterior.factors[kinds_of(posterior.factors) == Kind.CALENDAR]).max())
    future = np.arange(last, last + state.horizon + 1)
    transition = Transition(
        state.model,
        posterior.scaling,
        posterior.parameters,
        posterior.factors,
        len(posterior.weights),
        np.random.default_rng(0),  # No calendar factor draws from it.
    ).extend(labels(Kind.CALENDAR, future))
    columns = [transition.positions[code] for code in labels(Kind.CALENDAR, future).tolist()]
    ahead = transition.expected(posterior.mean)[columns]
    path = {
        timeline.calendar_ending(parse_period(key)): x.smoothed for key, x in fit.factors["calendar"].items()
    }
    path |= dict(zip(future.tolist(), (ahead - ahead[0] + path[max(path)]).tolist(), strict=True))
    periods, values = np.array(sorted(path.items())).T
    return lambda origin, j: np.interp(timeline.calendar(origin, 1) + j - 1, periods, values)


def _shape_effect(state: State, fit: LineDiagnosis) -> LogEffect:
    """Each origin's development curve, against the average of all origins' curves."""
    model, paths = state.model, []
    for kind in model.shapes:
        if path := fit.factors.get(kind.name.lower()):
            values = np.array([each.smoothed for each in path.values()])
            paths.append(
                ([parse_period(key).number for key in path], values - values.mean(), model.basis[kind])
            )

    def effect(origin: int, developments: Integers) -> Floats:
        at = developments.clip(max=state.horizon) - 1
        return sum((np.interp(origin, x, y) * basis[at] for x, y, basis in paths), np.zeros(len(at)))

    return effect
