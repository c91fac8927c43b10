import pytest

from filters.triangle.periods import Timeline
from tests.stream.reading.cases import amounts, read

HEADER = "Accident Date,Payment Date,Amount / "
TABLE = (
    HEADER
    + "2023-11-20,2023-12-01,10 / 2023-11-20,2024-06-30,(2.5) / 2024-04-01,2024-04-01,4 / 2024-05-01,2024-06-02,1"
)


@pytest.mark.parametrize(
    ("options", "timeline", "paid", "cells"),
    [
        (
            {"grain": "quarter"},
            Timeline(3, 3, 3),
            {("2023Q4", 1): 10, ("2023Q4", 3): -2.5, ("2024Q2", 1): 5},
            6,
        ),
        ({"grain": "half"}, Timeline(6, 6, 6), {("2023H2", 1): 10, ("2023H2", 2): -2.5, ("2024H1", 1): 5}, 3),
        (
            {"development_grain": "quarter"},
            Timeline(12, 3, 3),
            {("2023", 4): 10, ("2023", 6): -2.5, ("2024", 2): 5},
            8,
        ),
        ({"year_end": 6}, Timeline(12, 12, 12, 6), {("2024", 1): 12.5}, 1),
        (
            {"year_end": 3, "grain": "quarter"},
            Timeline(3, 3, 3, 3),
            {("2024Q3", 1): 10, ("2024Q3", 3): -2.5, ("2025Q1", 1): 5},
            6,
        ),
        ({"valuation": "2024-06-30"}, Timeline(12, 12, 6), {("2023", 2): 7.5, ("2024", 1): 5}, 3),
        ({"valuation": 2023}, Timeline(), {("2023", 1): 10}, 1),
        ({"valuation": 2025}, Timeline(), {("2023", 1): 10, ("2023", 2): -2.5, ("2024", 1): 5}, 6),
    ],
)
def test_payments_are_summed_at_the_chosen_grain_with_zeros_elsewhere(options, timeline, paid, cells):
    found = amounts(TABLE, **options)
    assert read(TABLE, **options).events[0].timeline == timeline
    assert {cell: amount for cell, amount in found.items() if amount} == paid
    assert len(found) == cells


def test_equal_payments_are_each_counted():
    assert amounts(HEADER + "2020-01-05,2020-12-05,7 / 2020-01-05,2020-12-05,7") == {("2020", 1): 14}


def test_claims_with_nothing_paid_need_no_date():
    assert amounts(HEADER + "2020-01-05,2020-12-05,7 / 2020-02-05,, / 2020-03-05,,0") == {("2020", 1): 7}


def test_reserve_movements_are_not_payments():
    reading = read(
        "Transaction Type,"
        + HEADER
        + "Payment,2020-01-05,2020-12-05,7 / Case Reserve,2020-01-05,2020-12-05,90"
    )
    assert reading.events[0].cells[0].incremental == 7
    assert "the reserve transactions are left out" in reading.warnings[0]


def test_claims_by_payment_year_are_added_up():
    assert amounts("Claim ID,AY,Payment Year,Paid / a,2020,2020,1 / b,2020,2020,2") == {("2020", 1): 3}


def test_a_premium_for_each_policy_is_no_exposure():
    reading = read(
        "Premium," + HEADER + " / ".join(f"{premium},2020-01-05,2020-12-05,7" for premium in (5, 6, 7))
    )
    assert reading.events[0].cells[0].exposure is None
    assert "not used as exposure" in reading.warnings[0]
