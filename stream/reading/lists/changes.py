"""The dated changes in paid and in case reserves that a list's rows stand for."""

import numpy as np

from filters.errors import InputError
from stream.reading.lists.balances import (
    Changes,
    Floats,
    as_written,
    from_balances,
    from_estimates,
    reserve_convention,
    steps_of,
)
from stream.reading.lists.dated_rows import DatedRows, joined
from stream.reading.lists.standing import names_undoing
from stream.reading.options import Chosen, ReadOptions
from stream.reading.parse.labels import Labels, Mask
from stream.reading.parse.vocabulary import meaning_of, names_changes, names_recoveries

_CASE_MEASURES: tuple[Chosen, ...] = ("case_reserve", "incurred")
_CONVENTIONS = {
    "changes": "changes in the case reserve",
    "balances": "each claim's new case reserve",
    "estimates": "money set aside for each claim, which its payments draw down",
}


def _with_recoveries_signed(rows: DatedRows, sign: float, warnings: list[str]) -> Floats:
    """Each type code has its own convention. A recovery goes against the payments' `sign`, and its reversal with it."""
    amounts = rows.amounts.copy()
    recovered = np.flatnonzero(rows.where("recovery") & (amounts != 0))
    numbers: dict[str, int] = {}
    parts = []
    for table in rows.tables:
        codes = table.records.labels.get("measure") or Labels.repeated("", len(table.records))
        parts.append(codes.spread([numbers.setdefault(text, len(numbers)) for text in codes.texts]))
    of_recovered = joined(parts)[recovered]
    for code, number in numbers.items():
        own = recovered[of_recovered == number]
        reverses = names_recoveries(code) and names_undoing(code)
        if len(own) and (amounts[own] * (-sign if reverses else sign) >= 0).mean() > 0.9:
            amounts[own] *= -1
            said = (
                "the other sign from the payments, and are added to"
                if reverses
                else "the same sign as the payments, and are taken off"
            )
            warnings.append(
                f"{rows.place}: the rows of {code!r} have {said} them. To add them as they stand, give "
                f"--measure {code + '=paid'!r}."
            )
    return amounts


def paid_changes(rows: DatedRows, warnings: list[str]) -> Changes:
    amounts = rows.amounts
    if rows.form == "payments" and all(table.listing.measures is None for table in rows.tables):
        return Changes(slice(None), slice(None), amounts)
    paid, recovered = rows.where("paid"), rows.where("recovery")
    if recovered.any():
        amounts = _with_recoveries_signed(rows, np.sign(amounts[paid].sum()), warnings)
    if rows.form == "payments":
        return as_written(paid | recovered, amounts)
    if rows.form == "running totals" and rows.named is None:
        raise InputError(
            f"{rows.place}: its amounts are running totals, but no column names their claims. Give --column "
            "claim=HEADER, or --incremental if each is a payment."
        )
    if rows.form == "running totals" and rows.claims.max() + 1 == len(amounts):
        warnings.append(
            f"{rows.place}: each claim has one row, so all that it has paid is put at that one date."
        )
    return from_balances(paid | recovered, rows.claims, rows.days, amounts, added=rows.form == "loss run")


def case_changes(rows: DatedRows, paid: Changes, options: ReadOptions, warnings: list[str]) -> Changes | None:
    """The changes in case reserves, or for loss runs the reserves at each valuation."""
    records, typed = rows.tables[0].records, any(table.listing.measures for table in rows.tables)
    for measure in _CASE_MEASURES:
        if typed and (chosen := rows.where(measure)).any():
            header, amounts, paying = "", rows.amounts, rows.where("paid")
        elif measure in records.case_amounts:
            header, amounts = records.header(measure), rows.column(measure)
            chosen = paying = ~np.isnan(amounts) & ~rows.where("ignore")
            if not (records.covers_payments(measure) and chosen.any()):
                continue
            if rows.form == "loss run" and names_changes(header):
                warnings.append(
                    f"{rows.place}: {header!r} is left out, as it holds changes. To use case reserves, give each "
                    "claim's balance at each valuation."
                )
                continue
        else:
            continue
        found: Changes | None
        if rows.form == "loss run":
            found, paid = as_written(chosen, amounts), as_written(paying, rows.amounts)
        elif measure == "case_reserve" and not header and rows.form == "payments":
            found = _reserve_transactions(rows, chosen, options, warnings)
        else:
            found = _beside_payments(rows, header, chosen, amounts, options, warnings)
        return _less(found, paid, len(amounts)) if found and measure == "incurred" else found
    return None


def _less(changes: Changes, others: Changes, count: int) -> Changes:
    every = np.arange(count)
    return Changes(
        np.concatenate([every[changes.rows], every[others.rows]]),
        np.concatenate([every[changes.dated_by], every[others.dated_by]]),
        np.concatenate([changes.amounts, -others.amounts]),
    )


def _reserve_transactions(
    rows: DatedRows, chosen: Mask, options: ReadOptions, warnings: list[str]
) -> Changes | None:
    paid, claims = rows.where("paid"), None if rows.named is None else rows.claims
    convention = options.reserve_amounts or reserve_convention(chosen, paid, claims, rows.amounts)
    if convention == "changes":
        return as_written(chosen, rows.amounts)
    if claims is None or convention is None:
        warnings.append(
            f"{rows.place}: the reserve transactions are left out, as they never fall and no column names their "
            "claims. Give --column claim=HEADER, or --reserve-amounts changes if that is what they are."
        )
        return None
    if not options.reserve_amounts:
        warnings.append(
            f"{rows.place}: the reserve transactions are read as {_CONVENTIONS[convention]}, since they do not "
            "add up to nothing as claims settle. If they are not, give --reserve-amounts changes, balances or "
            "estimates."
        )
    if convention == "balances":
        return from_balances(chosen, claims, rows.days, rows.amounts, added=False)
    return from_estimates(chosen, paid, claims, rows.days, rows.amounts)


def _beside_payments(
    rows: DatedRows, header: str, chosen: Mask, amounts: Floats, options: ReadOptions, warnings: list[str]
) -> Changes | None:
    """A column beside dated payments may hold changes, balances, or only today's figure on every row."""
    falls = (amounts[chosen] < 0).mean() > 0.02 or not header
    said = options.reserve_amounts or ("changes" if names_changes(header) else None)
    if said == "changes" or (not said and rows.form == "payments" and falls):
        return as_written(chosen, amounts)
    if rows.named is not None:
        moves = steps_of(chosen, rows.claims, rows.days, amounts).any()
        if said or (moves and (rows.form != "payments" or meaning_of(header).measure == "case_reserve")):
            return from_balances(chosen, rows.claims, rows.days, amounts, added=False)
    warnings.append(
        f"{rows.place}: {header!r} is left out, as it does not show what each claim's reserve was at earlier dates. "
        "If it does, give --reserve-amounts changes or --reserve-amounts balances."
    )
    return None
