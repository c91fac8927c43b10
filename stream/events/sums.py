"""Add dated amounts up by cell. Files of payments and events of payments both come through here."""

from decimal import Context, Decimal
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from filters.triangle.periods import Timeline

EXACT = Context(prec=400)
"""Sums are exact, so they do not depend on the order of arrival, and a reversed payment leaves a true zero."""

_BLOCK = 2**18
_DECIMALS = 6
_LIMB = 26
_FEW = 20_000
Months = TypeVar("Months", int, NDArray[np.int32])


def calendar_period(month: Months, timeline: Timeline) -> Months:
    """The calendar period that holds a month, which is counted on the scale of `Timeline.calendar_end`."""
    return (month + (timeline.development_months - timeline.first_age)) // timeline.development_months


def exact_sums(cells: NDArray[np.integer[Any]], amounts: NDArray[np.float64], count: int) -> list[Decimal]:
    """The sum of each cell's amounts as they are written in decimal, so that 0.1 + 0.2 is 0.3.

    Amounts with up to six decimals are added as integers, in two halves against overflow.
    """
    high, low = np.zeros(count, np.int64), np.zeros(count, np.int64)
    others = [np.zeros(0, np.intp)]
    for start in range(0, len(cells), _BLOCK):
        block, where = amounts[start : start + _BLOCK], cells[start : start + _BLOCK]
        scaled = np.rint(block * 10**_DECIMALS)
        inexact = (scaled / 10**_DECIMALS != block) | (np.abs(scaled) >= 1e15)
        others.append(start + np.flatnonzero(inexact))
        scaled[inexact] = 0
        integers = scaled.astype(np.int64)
        np.add.at(high, where, integers >> _LIMB)
        np.add.at(low, where, integers & (2**_LIMB - 1))
    sums = [
        Decimal((upper << _LIMB) + lower).scaleb(-_DECIMALS, EXACT)
        for upper, lower in zip(high.tolist(), low.tolist(), strict=True)
    ]
    rest = np.concatenate(others)
    for cell, amount in _as_decimals(cells[rest], amounts[rest]):
        sums[cell] = EXACT.add(sums[cell], amount)
    return sums


def _as_decimals(cells: NDArray[np.integer[Any]], amounts: NDArray[np.float64]) -> list[tuple[int, Decimal]]:
    """Cells with amounts or partial sums. Arrow adds a long list, as far as its decimals can hold it."""
    pairs: list[tuple[int, Decimal]] = []
    if len(cells) > _FEW:
        import pyarrow as pa

        held = (np.abs(amounts) > 1e-2) & (np.abs(amounts) < 1e10)
        decimals = pa.array(amounts[held]).cast(pa.string()).cast(pa.decimal128(38, 19))
        sums = pa.table({"cell": cells[held], "x": decimals}).group_by("cell").aggregate([("x", "sum")])
        pairs += zip(sums["cell"].to_pylist(), sums["x_sum"].to_pylist(), strict=True)
        cells, amounts = cells[~held], amounts[~held]
    return [*pairs, *zip(cells.tolist(), map(Decimal, map(repr, amounts.tolist())), strict=True)]
