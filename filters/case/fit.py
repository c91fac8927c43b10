"""Take a line's case reserves into its case view, one step a diagonal."""

import dataclasses

import msgspec
import numpy as np

from filters.case import adequacy, averages, checks
from filters.case.averages import Sum
from filters.case.diagonals import Diagonal, diagonals_after, spanning
from filters.case.first_diagonal import from_one_diagonal
from filters.case.model import CaseModel
from filters.case.outcome import CaseOutcome, outcome_of
from filters.case.state import Adequacy, CaseFit, CaseRecord
from filters.case.step import prior, step
from filters.triangle.judgement import Judgement
from filters.triangle.ledger import Rows


def fit_line(
    model: CaseModel, fit: CaseFit | None, rows: Rows, judgement: Judgement
) -> tuple[CaseFit | None, list[CaseOutcome]]:
    """The diagonals after those that `fit` has taken."""
    outcomes = []
    for cells in diagonals_after(model, rows, fit.record.now if fit else -1, judgement):
        if not (fit and fit.record.latest):
            fit = _start(model, cells, fit.record if fit else CaseRecord(now=0, unit=0.0))
        if fit:
            span = _span(model, fit.record, cells)
            fit, outcome = _advance(model, fit, spanning(cells, span, rows, judgement) if span > 1 else cells)
            outcomes.append(outcome)
    return fit, outcomes


def _span(model: CaseModel, record: CaseRecord, cells: Diagonal) -> int:
    """A diagonal that was wholly set aside is spanned like one that is missing."""
    used = (model.timeline.calendar(origin, j) for origin, (j, _) in record.latest.items())
    return model.span_of(cells.calendar - max(used, default=record.now))


def _start(model: CaseModel, cells: Diagonal, before: CaseRecord) -> CaseFit | None:
    """The unit is the line's first incurred amount, so that no result depends on the unit of money."""
    incurred = cells.paid + cells.case * checks.usable(model, 0.0, cells)
    unit = float(incurred[incurred > 0].mean()) if (incurred > 0).any() else before.unit
    if not unit:
        return None
    fresh = Adequacy(distrust=before.adequacy.distrust)
    record = CaseRecord(now=cells.calendar - 1, unit=unit, blank=before.blank, adequacy=fresh)
    return CaseFit(record, np.zeros((len(Sum), model.horizon)), model.grid.weights, prior(model))


def _advance(model: CaseModel, fit: CaseFit, given: Diagonal) -> tuple[CaseFit, CaseOutcome]:
    """Screen a diagonal, and take what is sound.

    One that breaks with the past is set aside. If the next does too, the view starts again from that one.
    """
    cells, blank = given._replace(case=given.case.clip(min=0.0)), checks.blank(model, fit.record, given)
    size, shift = None, adequacy.break_in(fit, cells.among(~blank))
    is_broken = bool(shift) and not fit.record.is_broken
    if shift and not is_broken:
        fit = _start(model, given, fit.record) or fit
        blank = checks.blank(model, fit.record, given)
    record = fit.record
    sound = checks.usable(model, record.largest, given) & ~blank & (not is_broken)
    if not shift:
        size, shift = adequacy.shift_in(fit, cells.among(sound))
        if shift and not shift.is_believed:
            sound &= cells.origins != shift.origin
    after, outcome = _take(model, fit, cells.among(sound))
    if not record.latest:
        after = from_one_diagonal(model, after, cells.among(sound))
    if shift and shift.is_believed and adequacy.is_explained(shift, outcome.surprise):
        shift = None
    if shift and shift.is_new_practice:
        after, _ = _take(model, adequacy.restated(model, fit, shift), cells.among(sound))
    record = msgspec.structs.replace(
        after.record,
        set_aside=tuple(
            zip(given.origins[~sound].tolist(), given.developments[~sound].tolist(), strict=True)
        ),
        blank=tuple(given.origins[blank & (given.paid > 0)].tolist()),
        is_broken=is_broken,
        adequacy=adequacy.after(model, record.adequacy, given.calendar - record.now, size, shift),
    )
    return dataclasses.replace(after, record=record), outcome._replace(shift=shift)


def _take(model: CaseModel, fit: CaseFit, cells: Diagonal) -> tuple[CaseFit, CaseOutcome]:
    record, span = fit.record, _span(model, fit.record, cells)
    cells = cells._replace(payments=cells.since_last) if span > 1 else cells
    outcome = outcome_of(model, fit, cells, span)
    seen, steps = outcome.cells, outcome.cells.steps(span)
    case, paid = seen.filled_in(outcome.opening, span)

    # Exceptional payments count only as far as they came out of case reserves, unless they come twice running.
    times = checks.exceptional_ratio(seen.payments, outcome.expected_payments)
    usual = 1.0 if record.exceptional else 1 / times
    z = np.maximum(
        outcome.actual - (1 - usual) * seen.payments.clip(min=0.0),
        np.minimum(outcome.actual, outcome.expected),
    )
    offsets = np.array(
        [
            averages.offsets(model, fit.sums, steps[k], seen.exposures).at(case[k], paid[k])
            for k in range(span)
        ]
    )
    # What comes from no case reserve says nothing of the adequacy of one.
    incurred = (paid[0] + case[0]).clip(min=0.0)
    closed = averages.is_closed(model, fit.sums, steps[0], offsets[0], incurred)
    weights, gaussians = step(
        model,
        fit.weights,
        fit.gaussians,
        cells.calendar - record.now,
        steps[:, ~closed],
        offsets[:, ~closed] / record.unit,
        (z + case[1:-1].sum(axis=0))[~closed] / record.unit,
    )

    sums = fit.sums
    for k, at in enumerate(steps):
        sums = averages.with_reopened(model, sums, at[closed], z[closed] / span, incurred[closed])
        if k:
            sums = averages.with_reserves(model, sums, at, case[k], paid[k], seen.exposures)
        if span > 1:
            sums = averages.with_payments(model, sums, at, usual * (paid[k + 1] - paid[k]), case[k + 1])
    if span == 1:  # One period's payments show their share even with no opening case reserve.
        paying = cells.among(~np.isnan(cells.payments) & (cells.developments > 1))
        sums = averages.with_payments(
            model, sums, paying.developments - 2, usual * paying.payments, paying.case
        )
    sums = averages.with_reserves(
        model, sums, cells.developments - 1, cells.case, cells.paid, cells.exposures
    )
    oldest = (cells.calendar - 2 * model.horizon) // model.timeline.periods_per_origin
    latest = {origin: each for origin, each in record.latest.items() if origin >= oldest}
    latest.update(
        zip(
            cells.origins.tolist(),
            zip(cells.developments.tolist(), cells.case.tolist(), strict=True),
            strict=True,
        )
    )
    after = CaseRecord(
        now=cells.calendar,
        unit=record.unit,
        latest=latest,
        largest=float(np.max(cells.paid + cells.case, initial=record.largest)),
        years=record.years + model.period * span * bool(steps.size),
        exceptional=times > 1,
        track=record.track.after(seen.payments, outcome.expected_payments, model.period, span),
    )
    return CaseFit(after, sums, weights, gaussians), outcome
