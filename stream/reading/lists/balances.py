"""Turn what a list says of each claim, its balances or its reserve transactions, into dated changes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream.reading.options import Reserves
from stream.reading.parse.labels import Indices, Mask

Floats = NDArray[np.float64]


class Changes(NamedTuple):
    """Each amount belongs to the line and origin of one of `rows`, and to the date of one of `dated_by`."""

    rows: Indices | slice
    dated_by: Indices | slice
    amounts: Floats


def as_written(chosen: Mask, amounts: Floats) -> Changes:
    rows = np.flatnonzero(chosen)
    return Changes(rows, rows, amounts[rows])


def _in_order(chosen: Mask, claims: Indices, days: Indices) -> tuple[Indices, Mask]:
    """The chosen rows by claim, date and place in the file, and which of them is its claim's first."""
    rows = np.flatnonzero(chosen)
    rows = rows[np.lexsort((days[rows], claims[rows]))]
    return rows, np.diff(claims[rows], prepend=-1) != 0


def from_balances(chosen: Mask, claims: Indices, days: Indices, balances: Floats, added: bool) -> Changes:
    """A balance holds until its claim's next date, when it is taken off again.

    A claim's rows of one date are `added`, as in a loss run with a row for each cover. Otherwise the last holds.
    """
    rows, opens = _in_order(chosen, claims, days)
    starts = np.flatnonzero(opens | (np.diff(days[rows], prepend=-1) != 0)) if added else np.arange(len(rows))
    following = np.append(starts, len(rows))[np.searchsorted(starts, np.arange(len(rows)), "right")]
    ends = ~np.append(opens, True)[following]
    return Changes(
        np.concatenate([rows, rows[ends]]),
        np.concatenate([rows, rows[following[ends]]]),
        np.concatenate([balances[rows], -balances[rows[ends]]]),
    )


def steps_of(chosen: Mask, claims: Indices, days: Indices, amounts: Floats) -> Floats:
    """By how much each claim's amount differs from its amount at the date before."""
    rows, opens = _in_order(chosen, claims, days)
    starts = np.flatnonzero(opens | (np.diff(days[rows], prepend=-1) != 0))
    totals = np.add.reduceat(np.abs(amounts[rows]), starts) if len(rows) else np.zeros(0)
    steps: Floats = np.diff(totals, prepend=0)[~opens[starts]]
    return steps


def reserve_convention(
    reserves: Mask, paid: Mask, claims: Indices | None, amounts: Floats
) -> Reserves | None:
    """What reserve transactions are, going by how they leave the claims; None if that cannot be told.

    Changes bring a settled claim's reserve back to nothing. Balances end with a zero. Estimates of the
    claim's cost do neither, since payments are meant to draw them down.
    """
    given = amounts[reserves]
    falls = bool((given < 0).any() and (given > 0).any())
    if claims is None:
        return "changes" if falls else None
    if not falls:
        return "balances" if (given == 0).any() else "estimates"
    count = int(claims.max()) + 1
    reserved, spent = (np.abs(np.bincount(claims[own], amounts[own], count)) for own in (reserves, paid))
    both = (np.bincount(claims[reserves], minlength=count) > 0) & (spent > 0)
    released, used_up = (
        (both & (np.abs(left) < 0.005 * spent)).sum() for left in (reserved, reserved - spent)
    )
    return "estimates" if used_up > released else "changes"


def from_estimates(reserves: Mask, paid: Mask, claims: Indices, days: Indices, amounts: Floats) -> Changes:
    """The case reserve is what has been set aside for the claim less what it has paid, and at least zero."""
    chosen = reserves | paid
    rows, opens = _in_order(chosen, claims, days)
    signs = [np.sign(amounts[own].sum()) or 1.0 for own in (reserves, paid)]
    millionths = np.rint(1e6 * amounts[rows] * np.where(reserves[rows], signs[0], -signs[1])).astype(np.int64)
    running = np.cumsum(millionths)  # It may wrap round, which the difference within a claim undoes.
    first = np.maximum.accumulate(np.where(opens, np.arange(len(rows)), 0))
    balances = np.zeros(len(amounts))
    balances[rows] = np.maximum(running - (running - millionths)[first], 0) / 1e6
    return from_balances(chosen, claims, days, balances, added=False)
