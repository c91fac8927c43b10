"""Scenarios of future payments. They come in pairs whose factors lie on opposite sides of a particle's mean."""

import math
from typing import NamedTuple

import numpy as np

from filters.arrays import Floats, Integers
from filters.kernels.common import factor_draws, payments
from filters.kernels.common.arguments import (
    Design,
    ErrorLanes,
    ErrorModel,
    Gaussians,
    NewFactors,
    error_model_of,
    log_mean_of,
)
from filters.kernels.common.forecast_arguments import CaseView, Effects, Future, Output, Plan, Runs
from filters.kernels.common.payments import TINY, Amount
from filters.kernels.runtime import simd_random, splitmix
from filters.kernels.runtime.jit import inlined, kernel
from filters.kernels.runtime.simd import WIDTH, Lanes, get, put, same, sqrt, where
from filters.kernels.runtime.simd_math import (
    add,
    exp,
    exp_both_ways,
    larger,
    log,
    pick_rows,
    triangle,
    workspace,
)
from filters.kernels.runtime.splitmix import Counter
from filters.kernels.runtime.work_queue import WorkQueue, claimed


class Work(NamedTuple):
    """A thread's working arrays, each with a last axis of `WIDTH`."""

    centres: Floats  # (cells,): each cell's mean by the paid view, at its particle's mean factors
    noise: Floats  # (runs × 3): κ by the paid view and by the case view, and the chance of an outlier
    factors: Floats
    case_factors: Floats
    multipliers: Floats  # (periods × 2)
    means: Floats  # (a run's cells × 2): for both sides of a pair
    parts: Floats  # (a run's cells,)
    totals: Floats  # (3 × 2): a run's mean by the paid view, the case view and both, for both sides
    views: Floats  # (2 × 2 × 2): the line's mean and variance, by view and side
    sums: Floats  # (groups × 4)
    cell_sums: Floats  # (cells,)
    view_sums: Floats  # (6,)


@inlined
def prepare_runs(runs: Runs, future: Future, errors: ErrorLanes, work: Work) -> None:
    """Turn the central log-means into means, and find each run's κ: its variance, outliers apart, is κ meanᵖ."""
    lift = exp(0.5 * errors.noise)
    if errors.lognormal:  # The log-mean is the log of the median.
        odd = errors.outlier_share * sqrt(1.0 + errors.dispersion * errors.outlier_size)
        lift *= (1.0 - errors.outlier_share) * sqrt(1.0 + errors.dispersion) + odd
    with_outliers, log_lift = 1.0 + errors.outlier_share * (errors.outlier_size - 1.0), log(lift)
    for run in range(len(runs.split)):
        mean = variance = squares = same(TINY)
        for cell in range(runs.starts[run], runs.starts[run + 1]):
            log_mean = get(work.centres, cell) + log_lift
            if runs.judged_sd[run] >= 0.0:
                log_mean = same(future.central[cell])
            centre = exp(log_mean)
            own = (
                errors.dispersion * exp(errors.power * log_mean)
                + errors.noise * centre * centre / with_outliers
            )
            put(work.centres, cell, centre)
            mean, variance, squares = mean + centre, variance + own, squares + own * own
        put(work.noise, 3 * run, variance * exp(-errors.power * log(mean)))
        case_scale = exp(-errors.power * math.log(max(runs.case_mean[run], TINY)))
        put(work.noise, 3 * run + 1, runs.case_variance[run] * case_scale / with_outliers)
        cells = larger(variance * variance / squares, 1.0)
        put(
            work.noise,
            3 * run + 2,
            cells * errors.outlier_share / (1.0 + (cells - 1.0) * errors.outlier_share),
        )


@inlined
def both_sides(deviation: Lanes) -> tuple[Lanes, Lanes]:
    """e to the deviation and to its opposite, with the upper tail damped as by `factor_draws.damp_tail`."""
    up, down = exp_both_ways(deviation)
    damped = math.e * deviation
    return where(deviation > 1.0, damped, up), where(deviation < -1.0, -damped, down)


@inlined
def find_means(
    design: Design,
    future: Future,
    runs: Runs,
    run: int,
    view: CaseView,
    judged: Lanes,
    carried: Lanes,
    work: Work,
) -> Lanes:
    """Fill `work.means` and `work.totals` for a run, and give the case view's deviation in its last cell."""
    first, trust, sd = runs.starts[run], runs.trust[run], runs.judged_sd[run]
    paid_up = paid_down = case_up = case_down = same(0.0)
    for cell in range(first, runs.starts[run + 1]):
        if sd < 0.0:
            up, down = both_sides(log_mean_of(design, cell, work.factors, 0))
        else:
            up, down = exp(sd * (judged - 0.5 * sd)), exp(-sd * (judged + 0.5 * sd))
        more, less = (
            get(work.multipliers, 2 * future.ahead[cell]),
            get(work.multipliers, 2 * future.ahead[cell] + 1),
        )
        up, down = up * more * get(work.centres, cell), down * less * get(work.centres, cell)
        paid_up, paid_down = paid_up + up, paid_down + down
        if trust > 0.0:
            carried = view.carry[cell] * carried + log_mean_of(view.design, cell, work.case_factors, 0)
            high, low = exp_both_ways(view.scale[cell] * carried)
            centre = trust * view.design.offset[cell]
            high, low = centre * more * high - trust * up, centre * less * low - trust * down
            case_up, case_down = case_up + high, case_down + low
            up, down = up + view.weight * high, down + view.weight * low
        put(work.means, 2 * (cell - first), up)
        put(work.means, 2 * (cell - first) + 1, down)
    for side in range(2):
        paid, gap = (paid_down, case_down) if side else (paid_up, case_up)
        put(work.totals, side, paid)
        put(work.totals, 2 + side, paid + gap)
        put(work.totals, 4 + side, paid + view.weight * gap)
    return carried


@inlined
def note_views(runs: Runs, run: int, recovery: float, errors: ErrorLanes, work: Work) -> None:
    """Add a run's mean and variance by each view alone to the line's."""
    with_outliers = 1.0 + errors.outlier_share * (errors.outlier_size - 1.0)
    for row in range(4):
        trust, mean = runs.trust[run] * (row // 2), get(work.totals, row)
        kappa = (1.0 - trust) * get(work.noise, 3 * run) + trust * get(work.noise, 3 * run + 1)
        variance = with_outliers * kappa * exp(errors.power * log(larger(mean, TINY)))
        add(work.views, row, mean - (1.0 - trust) * recovery)
        add(work.views, 4 + row, variance + (1.0 - trust) ** 2 * runs.recovery_variance[run])


@inlined
def pay_run(
    future: Future,
    runs: Runs,
    run: int,
    view: CaseView,
    errors: ErrorLanes,
    wanted: Lanes,
    work: Work,
    key: Counter,
) -> None:
    """Add both scenarios of each pair to their groups' sums, and their expected payments to the cells'."""
    first, last = runs.starts[run], runs.starts[run + 1]
    by_paid, recovery = 1.0 - view.weight * runs.trust[run], 0.0
    for cell in range(first, last):
        recovery += future.recovery[cell]
        both = get(work.means, 2 * (cell - first)) + get(work.means, 2 * (cell - first) + 1)
        add(work.cell_sums, cell, wanted * (both - 2.0 * by_paid * future.recovery[cell]))
    if len(view.shared):
        note_views(runs, run, recovery, errors, work)
    recovery *= by_paid
    kappa = by_paid * get(work.noise, 3 * run) + (1.0 - by_paid) * get(work.noise, 3 * run + 1)
    for side in range(2):
        mean, counter = get(work.totals, 4 + side), splitmix.start(key, side)
        precision = exp((2.0 - errors.power) * log(larger(mean, TINY))) / larger(kappa, TINY)
        outliers = get(work.noise, 3 * run + 2)
        paid, precision, counter = payments.draw_payment(mean, precision, outliers, errors, counter)
        recovered, counter = payments.draw_recovery(
            recovery, by_paid**2 * runs.recovery_variance[run], counter
        )
        is_split = False
        for row in range(len(future.groups)):
            is_split |= runs.split[run, row]
            if not runs.split[run, row]:
                payments.add_to_group(future, row, first, side, paid - recovered, mean - recovery, work.sums)
        if is_split:
            amount = Amount(paid, precision, recovered)
            payments.share_out(
                future, runs, run, side, amount, recovery, by_paid, work.means, work.parts, work.sums, counter
            )


@inlined
def deliver(places: Integers, wanted: Floats, sources: Floats, work: Work, output: Output) -> None:
    """Move a round's sums to their scenarios, and clear them."""
    for position in range(WIDTH):
        if wanted[0, position]:
            for side in range(2):
                at = 2 * places[position] + side
                for group in range(len(output.payments)):
                    output.payments[group, at] = work.sums[4 * group + side, position]
                    output.expected[group, at] = work.sums[4 * group + 2 + side, position]
                for source in range(2):
                    output.sources[source, at] = (1 - 2 * side) * sources[source, position]
    for row in range(4):
        mean, each = get(wanted, 0) * get(work.views, row), 3 * (row // 2)
        add(work.view_sums, each, mean)
        add(work.view_sums, each + 1, mean * mean)
        add(work.view_sums, each + 2, get(wanted, 0) * get(work.views, 4 + row))
    clear(work.sums, len(work.sums))
    clear(work.views, len(work.views))


@inlined
def clear(array: Floats, rows: int) -> None:
    for row in range(rows):
        put(array, row, same(0.0))


@inlined
def add_lanes(work: Floats, target: Floats) -> None:
    """Add each row's lanes to its place in `target`, and clear it."""
    for row in range(len(work)):
        for position in range(WIDTH):
            target[row] += work[row, position]
    clear(work, len(work))


@kernel
def draw_scenarios(
    queue: WorkQueue,
    posterior: Gaussians,
    new_factors: NewFactors,
    design: Design,
    error_models: ErrorModel,
    plan: Plan,
    future: Future,
    runs: Runs,
    view: CaseView,
    effects: Effects,
    output: Output,
) -> None:
    """Write the scenarios into `output`. A chunk is `WIDTH` draws; `new_factors` and `error_models` are by draw.

    factors ~ N(mean, covariance) of the draw's particle, and then the new factors
    μ = effects × ((1 − w) exp(design · factors) + w × the case view's mean), for the case view's weight w
    a run's payments ~ Tweedie(Σ μ, κ, p), less any recovery

    `forecast_arguments` gives each array's shape.
    """
    size, cells, pairs = posterior.mean.shape[1], len(design.offset), len(plan.place)
    rank, longest = size if posterior.covariance.shape[1] else 0, 1
    for run in range(len(runs.split)):
        longest = max(longest, runs.starts[run + 1] - runs.starts[run])
    work = Work(
        workspace(cells),
        workspace(3 * len(runs.split)),
        workspace(size + len(new_factors.shift)),
        workspace(len(view.shared)),
        workspace(2 * len(effects.factor)),
        workspace(2 * longest),
        workspace(longest),
        workspace(6),
        workspace(8),
        workspace(4 * len(output.payments)),
        workspace(cells),
        workspace(6),
    )
    inverses, wanted, sources = workspace(rank + rank % 2), workspace(1), workspace(2)
    root = workspace(triangle(len(inverses), 0))
    chosen, particles, places = (
        np.empty(WIDTH, np.int64),
        np.empty(WIDTH, np.int64),
        np.empty(WIDTH, np.int64),
    )
    for chunk in claimed(queue):
        for position in range(WIDTH):
            chosen[position] = min(chunk * WIDTH + position, len(plan.particle) - 1)
            particles[position] = plan.particle[chosen[position]]
        pick_rows(posterior.covariance, particles, root)
        factor_draws.factorise(root, inverses)
        pick_rows(posterior.mean, particles, work.factors)
        factor_draws.find_centres(new_factors, design, future, chosen, work.factors, work.centres)
        errors = error_model_of(error_models, chosen)
        prepare_runs(runs, future, errors, work)
        for turn in range(plan.rounds):
            for position in range(WIDTH):
                pair = (chunk * WIDTH + position) * plan.rounds + turn
                places[position], wanted[0, position] = plan.place[min(pair, pairs - 1)], pair < pairs
            # Each part has a counter of its own, so that a judgement on one moves no other's draws.
            key = splitmix.start(plan.key, chunk * plan.rounds + turn)
            clear(work.factors, size)  # From here on, the factors are deviations from the centre.
            counter = factor_draws.deviate(root, rank, work.factors, splitmix.start(key, 0))
            paid_trend, _ = factor_draws.draw_new_factors(
                new_factors, plan, chosen, places, work.factors, counter
            )
            case_trend, _ = factor_draws.draw_case_factors(
                view, plan, places, work.case_factors, splitmix.start(key, 1)
            )
            trend, systemic = factor_draws.draw_effects(
                effects, plan, places, work.multipliers, splitmix.start(key, 2)
            )
            put(sources, 0, paid_trend + case_trend + trend)
            put(sources, 1, systemic)
            carried = judged = same(0.0)
            for run in range(len(runs.split)):
                own = splitmix.start(key, 3 + run)
                if runs.judged_sd[run] >= 0.0:
                    judged, _ = simd_random.normal(own)
                carried = find_means(design, future, runs, run, view, judged, carried, work)
                pay_run(future, runs, run, view, errors, get(wanted, 0), work, own)
            deliver(places, wanted, sources, work, output)
        add_lanes(work.cell_sums, output.cell_sums[chunk])
        add_lanes(work.view_sums, output.view_sums[chunk])
