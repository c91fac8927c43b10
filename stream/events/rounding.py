"""An amount that differs from the known one only by rounding is the known one, in whichever form it comes."""

import math

from msgspec.structs import replace

from filters.triangle.changes import InputCells
from filters.triangle.ledger import CaseEntry, Entry, Ledger, Row

# A spreadsheet keeps 15 digits, and sums of floats differ in their last ones.
ROUNDING = 1e-14
# The most that is taken for what rounding leaves of amounts that cancel.
LARGEST_RESIDUE = 1e-6


def without_rounding(ledger: Ledger, incoming: InputCells) -> InputCells:
    amounts, case_amounts = dict(incoming.amounts), dict(incoming.case_amounts)
    for place in amounts.keys() | case_amounts.keys():
        row, paid = ledger.get(place[0], {}).get(place[1], Row()), amounts.get(place, {})
        if known := _known_payments(row, paid):
            amounts[place] = paid | known
        if case := case_amounts.get(place):
            case_amounts[place] = case | _known_case_amounts(
                row, case, min(paid.keys() - known, default=math.inf)
            )
    return incoming._replace(amounts=amounts, case_amounts=case_amounts)


def _agree(given: float, known: float, largest: float) -> bool:
    return math.isclose(given, known, rel_tol=ROUNDING, abs_tol=min(LARGEST_RESIDUE, ROUNDING * largest))


def _known_payments(row: Row, cells: dict[int, Entry]) -> dict[int, Entry]:
    if not (row.entries and cells) or min(cells) > row.entries[-1].development:
        return {}
    largest = max(abs(each.amount) for each in row.entries)
    return {
        each.development: replace(given, amount=known)
        for each in row.increments
        if (given := cells.get(each.development))
        and _agree(given.amount, known := each.paid if given.cumulative else each.amount, largest)
    }


def _known_case_amounts(row: Row, cells: dict[int, CaseEntry], first_change: float) -> dict[int, CaseEntry]:
    """From the development of the first changed payment on, the other spelling no longer says the same."""
    if not row.case_entries or min(cells) > row.case_entries[-1].development:
        return {}
    paid, found = row.paid_to_date, {}
    for known in row.case_entries:
        j = known.development
        given = cells.get(j)
        if given and (given.incurred == known.incurred or (j in paid and j < first_change)):
            to_date = float(paid.get(j, 0))
            amount = known.amount + (given.incurred - known.incurred) * to_date
            if _agree(given.amount, amount, abs(to_date) + abs(known.amount)):
                found[j] = known
    return found
